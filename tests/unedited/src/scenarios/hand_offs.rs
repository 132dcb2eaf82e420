//! Order that comes from the kernel, the C library or assembly. The racy twin writes just after it has handed off.

use std::arch::asm;
use std::cell::UnsafeCell;
use std::fs::{self, File};
use std::hint::black_box;
use std::io::{Read, Write};
use std::os::fd::{AsRawFd, FromRawFd};
use std::os::unix::net::UnixStream;
use std::process::{Command, Stdio};
use std::sync::LazyLock;
use std::sync::atomic::{AtomicU8, Ordering};

use super::place::Place;
use crate::support::{Baton, Pointer, heap, in_turn, together};

scenarios!(
    pipe socket eventfd epoll file child raw_system_call c_mutex c_rwlock c_condvar c_once c_semaphore assembly
    c_without_atomics c11_once c11_join harmless_calls
);

pub fn hand_off(fixed: bool, send: impl FnOnce() + Send, receive: impl FnOnce() + Send) {
    let data = heap();
    let write = || store!(data); // !
    in_turn(|| if fixed { (write(), send()).0 } else { (send(), write()).0 }, || (receive(), load!(data)).0); // !
}

fn through(fixed: bool, mut writer: impl Write + Send, mut reader: impl Read + Send) {
    hand_off(fixed, || writer.write_all(&1_u64.to_ne_bytes()).unwrap(), || reader.read_exact(&mut [0; 8]).unwrap());
}

fn pipe(fixed: bool) {
    let (reader, writer) = std::io::pipe().unwrap();
    through(fixed, writer, reader);
}

fn socket(fixed: bool) {
    let (one, other) = UnixStream::pair().unwrap();
    through(fixed, one, other);
}

fn new_eventfd() -> File {
    unsafe { File::from_raw_fd(libc::eventfd(0, 0)) }
}

fn eventfd(fixed: bool) {
    let counter = new_eventfd();
    through(fixed, &counter, &counter);
}

fn epoll(fixed: bool) {
    let (counter, poller) = (new_eventfd(), unsafe { libc::epoll_create1(0) });
    let mut event = libc::epoll_event { events: libc::EPOLLIN as u32, u64: 0 };
    unsafe { libc::epoll_ctl(poller, libc::EPOLL_CTL_ADD, counter.as_raw_fd(), &mut event) };
    let wait = || assert_eq!(unsafe { libc::epoll_wait(poller, &mut event, 1, -1) }, 1);
    hand_off(fixed, || (&counter).write_all(&1_u64.to_ne_bytes()).unwrap(), wait);
}

fn file(fixed: bool) {
    let path = &Place::new("file").path;
    hand_off(fixed, || fs::write(path, "ready").unwrap(), || assert_eq!(fs::read(path).unwrap(), b"ready"));
}

fn child(fixed: bool) {
    let mut child = Command::new("cat").stdin(Stdio::piped()).stdout(Stdio::piped()).spawn().unwrap();
    through(fixed, child.stdin.take().unwrap(), child.stdout.take().unwrap());
    child.wait().unwrap();
}

/// As rustix makes them.
fn raw_system_call(fixed: bool) {
    let call = |number: libc::c_long, descriptor: i32| {
        let (mut byte, result): (u8, isize);
        byte = 0;
        unsafe {
            asm!("syscall", inlateout("rax") number => result, in("rdi") descriptor as isize, in("rsi") &raw mut byte,
                in("rdx") 1_usize, lateout("rcx") _, lateout("r11") _, options(nostack));
        }
        assert_eq!(result, 1);
    };
    let (reader, writer) = std::io::pipe().unwrap();
    hand_off(fixed, || call(libc::SYS_write, writer.as_raw_fd()), || call(libc::SYS_read, reader.as_raw_fd()));
}

/// Its calls hand nothing off, and nor does the Rust function here, whose name and atomic might be taken for C's.
fn c_without_atomics(fixed: bool) {
    unsafe extern "C" {
        safe fn twice(number: i32) -> i32;
    }
    #[unsafe(no_mangle)]
    extern "C" fn count_call() {
        static CALLS: AtomicU8 = AtomicU8::new(0);
        CALLS.fetch_add(1, Ordering::Relaxed);
    }
    let (data, call) = (heap(), || (assert_eq!(twice(2), 4), black_box(count_call as extern "C" fn())()).0);
    in_turn(|| (store!(data), call()).0, || (call(), load!(if fixed { heap() } else { data })).0); // !
}

/// One of the C library's objects.
pub struct Foreign<T>(UnsafeCell<T>);

unsafe impl<T> Sync for Foreign<T> {}

impl<T> Foreign<T> {
    pub fn new(value: T) -> Self {
        Self(UnsafeCell::new(value))
    }

    pub fn address(&self) -> *mut T {
        self.0.get()
    }

    pub fn call(&self, functions: &[unsafe extern "C" fn(*mut T) -> i32]) {
        functions.iter().for_each(|function| assert_eq!(unsafe { function(self.0.get()) }, 0));
    }
}

fn c_mutex(fixed: bool) {
    let mutex = Foreign::new(libc::PTHREAD_MUTEX_INITIALIZER);
    let section = || mutex.call(&[libc::pthread_mutex_lock, libc::pthread_mutex_unlock]);
    hand_off(fixed, section, section);
}

fn c_rwlock(fixed: bool) {
    let lock = Foreign::new(libc::PTHREAD_RWLOCK_INITIALIZER);
    let section = |take| lock.call(&[take, libc::pthread_rwlock_unlock]);
    hand_off(fixed, || section(libc::pthread_rwlock_rdlock), || section(libc::pthread_rwlock_wrlock));
}

fn c_condvar(fixed: bool) {
    let (mutex, condvar) =
        (Foreign::new(libc::PTHREAD_MUTEX_INITIALIZER), Foreign::new(libc::PTHREAD_COND_INITIALIZER));
    let (data, waits, written) = (heap(), Baton::default(), Baton::default());
    let wake = || {
        mutex.call(&[libc::pthread_mutex_lock]);
        condvar.call(&[libc::pthread_cond_signal]);
        mutex.call(&[libc::pthread_mutex_unlock]);
    };
    let write = || store!(data); // !
    let waiter = || {
        mutex.call(&[libc::pthread_mutex_lock]);
        waits.pass();
        unsafe { libc::pthread_cond_wait({ &condvar }.0.get(), { &mutex }.0.get()) };
        written.wait();
        load!(data); // !
        mutex.call(&[libc::pthread_mutex_unlock]);
    };
    together(|| _ = (waits.wait(), if fixed { (write(), wake()) } else { (wake(), write()) }, written.pass()), waiter);
}

fn c_once(fixed: bool) {
    extern "C" fn initialise() {}
    let once = Foreign::new(libc::PTHREAD_ONCE_INIT);
    let call = || _ = unsafe { libc::pthread_once({ &once }.0.get(), initialise) };
    hand_off(fixed, call, call);
}

unsafe extern "C" {
    fn call_once(once: *mut i32, initialise: extern "C" fn());
    fn thrd_create(thread: *mut libc::pthread_t, routine: extern "C" fn(*mut u64) -> i32, argument: *mut u64) -> i32;
    fn thrd_join(thread: libc::pthread_t, result: *mut i32) -> i32;
}

fn c11_once(fixed: bool) {
    extern "C" fn initialise() {}
    let once = Foreign::new(0);
    let call = || unsafe { call_once(once.address(), initialise) };
    hand_off(fixed, call, call);
}

fn c11_join(fixed: bool) {
    static WRITTEN: LazyLock<Baton> = LazyLock::new(Baton::default);
    extern "C" fn routine(data: *mut u64) -> i32 {
        store!(Pointer(data)); // !
        WRITTEN.pass();
        -7
    }
    let (data, written, mut thread, mut result) = (heap(), &*WRITTEN, 0, 0);
    let read = || load!(data); // !
    assert_eq!(unsafe { thrd_create(&raw mut thread, routine, data.0) }, 0);
    written.wait();
    let mut join = || assert_eq!((unsafe { thrd_join(thread, &raw mut result) }, result), (0, -7));
    _ = if fixed { (join(), read()) } else { (read(), join()) };
}

/// They are known to order nothing.
fn harmless_calls(fixed: bool) {
    let call = || unsafe {
        assert!(libc::syscall(libc::SYS_gettid) > 0 && libc::syscall(libc::SYS_sched_yield) == 0);
        assert!(libc::open(c"/dev/null".as_ptr(), libc::O_RDONLY) >= 0 && libc::puts(c"".as_ptr()) >= 0);
    };
    let data = heap();
    in_turn(|| (store!(data), call()).0, || (call(), load!(if fixed { heap() } else { data })).1); // !
}

fn c_semaphore(fixed: bool) {
    let semaphore = Foreign::new(unsafe { std::mem::zeroed() });
    unsafe { libc::sem_init(semaphore.address(), 0, 0) };
    hand_off(fixed, || semaphore.call(&[libc::sem_post]), || semaphore.call(&[libc::sem_wait]));
}

fn assembly(fixed: bool) {
    let flag = heap();
    let swap =
        |flag: Pointer| unsafe { asm!("xchg [{}], {}", in(reg) flag.0, inout(reg) 1_u64 => _, options(nostack)) };
    hand_off(fixed, || swap(flag), || swap(flag));
}
