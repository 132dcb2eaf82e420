//! Hand-offs through `mailbox.c`, whose atomics have no hooks. The racy twin writes just after it has handed off.

use std::ffi::c_int;
use std::hint::black_box;
use std::io::{self, Read, Write};
use std::mem::transmute;
use std::os::fd::AsRawFd;
use std::panic;
use std::ptr::null_mut;
use std::sync::Mutex;
use std::sync::atomic::{AtomicU8, Ordering};
use std::thread;

use crate::support::{Baton, Pointer, heap, in_turn, together};

type Routine = extern "C" fn(*mut u64) -> *mut u64;
type UnwindingRoutine = extern "C-unwind" fn(*mut u64) -> *mut u64;

unsafe extern "C" {
    safe fn post(letter: *mut u64);
    safe fn take() -> *mut u64;
    safe fn take_and_call(routine: Routine) -> *mut u64;
    fn take_and_free();
    safe fn call_and_post(routine: Routine, letter: *mut u64);
    safe fn take_and_start(routine: Routine);
    safe fn take_and_write(descriptor: c_int);
    safe fn read_and_post(descriptor: c_int, letter: *mut u64);
    safe fn take_and_call_at_exit(routine: Routine);
    safe fn give_job(routine: Routine);
}

unsafe extern "C-unwind" {
    safe fn take_and_unwind(routine: UnwindingRoutine);
}

scenarios!(
    library_call library_pointer library_callback library_callback_returns library_unwinds library_frees
    library_starts_a_thread library_writes library_reads library_under_a_lock own_function
    unwinding_pointer unwinding_callback unwinding_callback_returns library_destructor
    early_worker early_worker_by_pipe early_worker_under_a_lock code_in_a_gap
);

extern "C" fn read(letter: *mut u64) -> *mut u64 {
    load!(Pointer(letter)); // !
    letter
}

extern "C" fn write(letter: *mut u64) -> *mut u64 {
    store!(Pointer(letter)); // !
    letter
}

/// A function that is compiled as Rust's own are, with nothing to say that C may call it.
fn unmarked(routine: UnwindingRoutine) -> Routine {
    unsafe { transmute(routine) }
}

fn write_and_send(fixed: bool, data: Pointer, send: impl FnOnce(*mut u64)) {
    if fixed {
        store!(data); // !
    }
    send(data.0);
    if !fixed {
        store!(data); // !
    }
}

fn through_mail(fixed: bool, receive: impl FnOnce() + Send) {
    let data = Pointer(unsafe { libc::malloc(8) }.cast());
    in_turn(|| write_and_send(fixed, data, |letter| post(letter)), receive);
}

fn library_call(fixed: bool) {
    through_mail(fixed, || load!(Pointer(take()))); // !
}

fn library_pointer(fixed: bool) {
    let (post, take) = black_box((post as extern "C" fn(_), take as extern "C" fn() -> *mut u64));
    let data = heap();
    in_turn(|| write_and_send(fixed, data, |letter| post(letter)), || load!(Pointer(take()))); // !
}

fn library_callback(fixed: bool) {
    through_mail(fixed, || _ = take_and_call(read));
}

fn library_callback_returns(fixed: bool) {
    post_from_callback(fixed, write);
}

fn post_from_callback(fixed: bool, write: Routine) {
    let data = heap();
    let first = || {
        call_and_post(write, { data }.0);
        if !fixed {
            store!(data); // !
        }
    };
    in_turn(first, || load!(Pointer(take()))); // !
}

fn unwinding_pointer(fixed: bool) {
    let post = black_box(unsafe { transmute::<*const (), extern "C-unwind" fn(*mut u64)>(post as _) });
    let take = black_box(unsafe { transmute::<*const (), extern "C-unwind" fn() -> *mut u64>(take as _) });
    let data = heap();
    in_turn(|| write_and_send(fixed, data, |letter| post(letter)), || load!(Pointer(take()))); // !
}

fn unwinding_callback(fixed: bool) {
    extern "C-unwind" fn read(letter: *mut u64) -> *mut u64 {
        (load!(Pointer(letter)), letter).1 // !
    }
    through_mail(fixed, || _ = take_and_call(unmarked(read)));
}

fn unwinding_callback_returns(fixed: bool) {
    extern "C-unwind" fn write(letter: *mut u64) -> *mut u64 {
        (store!(Pointer(letter)), letter).1 // !
    }
    post_from_callback(fixed, unmarked(write));
}

/// The other thread's only call of the library comes before the write. It is the C library that takes it there again.
fn library_destructor(fixed: bool) {
    let (data, [is_ready, is_sent]) = (heap(), &*Box::leak(Box::<[Baton; 2]>::default()));
    // A scope would not wait for its destructors.
    let other = thread::spawn(|| (take_and_call_at_exit(read), is_ready.pass(), is_sent.wait()).0);
    is_ready.wait();
    write_and_send(fixed, data, |letter| post(letter));
    is_sent.pass();
    other.join().unwrap();
}

fn library_unwinds(fixed: bool) {
    extern "C-unwind" fn throw(letter: *mut u64) -> *mut u64 {
        panic::resume_unwind(Box::new(Pointer(letter)))
    }
    through_mail(fixed, || {
        let thrown = panic::catch_unwind(|| take_and_unwind(throw)).unwrap_err();
        load!(*thrown.downcast::<Pointer>().unwrap()); // !
    });
}

fn library_frees(fixed: bool) {
    through_mail(fixed, || unsafe { take_and_free() }); // !
}

fn library_starts_a_thread(fixed: bool) {
    // It does not ask who calls it, as an `extern "C"` function does.
    extern "C-unwind" fn start(letter: *mut u64) -> *mut u64 {
        load!(Pointer(letter)); // !
        null_mut()
    }
    through_mail(fixed, || take_and_start(unmarked(start)));
}

/// The reader never calls the library.
fn library_writes(fixed: bool) {
    let (data, (mut reader, writer)) = (heap(), io::pipe().unwrap());
    let last = || (reader.read_exact(&mut [0]).unwrap(), load!(data)).0; // !
    let first = || write_and_send(fixed, data, |letter| post(letter));
    together(|| in_turn(first, || take_and_write(writer.as_raw_fd())), last);
}

/// Nor does this writer.
fn library_reads(fixed: bool) {
    let (data, (reader, mut writer)) = (heap(), io::pipe().unwrap());
    let first = || write_and_send(fixed, data, |_| writer.write_all(&[0]).unwrap());
    together(|| read_and_post(reader.as_raw_fd(), { data }.0), || in_turn(first, || load!(Pointer(take())))); // !
}

/// A lock orders the two in this run, so only a prediction could be wrong.
fn library_under_a_lock(fixed: bool) {
    let (data, lock) = (heap(), Mutex::new(()));
    let first = || (write_and_send(fixed, data, |letter| post(letter)), drop(lock.lock())).0;
    in_turn(first, || (drop(lock.lock()), load!(Pointer(take()))).0); // !
}

/// It has C's name and convention, and an atomic, but it is no library's.
fn own_function(fixed: bool) {
    #[unsafe(no_mangle)]
    extern "C" fn swap_flag(orders: bool) {
        static FLAG: AtomicU8 = AtomicU8::new(0);
        FLAG.swap(1, if orders { Ordering::AcqRel } else { Ordering::Relaxed });
    }
    let (data, swap) = (heap(), black_box(swap_flag as extern "C" fn(bool)));
    in_turn(|| (store!(data), swap(fixed)).0, || (swap(fixed), load!(data)).0); // !
}

/// Has the library's worker run `job` after `meanwhile`, and waits for it by a means that orders nothing.
fn on_worker(job: impl FnOnce() + Send, meanwhile: impl FnOnce()) {
    type Job<'a> = (&'a mut (dyn FnMut() + Send), &'a [Baton; 3]);
    extern "C" fn run(letter: *mut u64) -> *mut u64 {
        let (job, [has_begun, may_go_on, is_done]) = unsafe { letter.cast::<Job<'_>>().read() };
        (has_begun.pass(), may_go_on.wait(), job(), is_done.pass(), letter).4
    }
    // They are never freed or used again, which would race with the worker.
    let (mut job, batons @ [has_begun, may_go_on, is_done]) = (Some(job), &*Box::leak(Box::<[Baton; 3]>::default()));
    let job: Job<'_> = (Box::leak(Box::new(move || job.take().unwrap()())), batons);
    give_job(run);
    post(Box::into_raw(Box::new(job)).cast());
    (has_begun.wait(), meanwhile(), may_go_on.pass(), is_done.wait()).0
}

/// The worker is the only other thread. It is first seen before the write, so that is not taken to precede it.
fn early_worker(fixed: bool) {
    let data = heap();
    on_worker(|| (), || ());
    store!(data); // !
    on_worker(move || load!(data), || ()); // !
    if !fixed {
        // The library is not called again, so nothing orders this after the worker.
        store!(data); // !
    }
}

fn early_worker_by_pipe(fixed: bool) {
    let (data, (reader, mut writer)) = (heap(), io::pipe().unwrap());
    let job = move || ((&reader).read_exact(&mut [0]).unwrap(), load!(data)).0; // !
    on_worker(job, || write_and_send(fixed, data, |_| writer.write_all(&[0]).unwrap()));
}

/// The first thread is in a section when it ceases to be alone.
fn early_worker_under_a_lock(fixed: bool) {
    static FLAG: Mutex<bool> = Mutex::new(false);
    let (data, guard) = (heap(), FLAG.lock());
    on_worker(|| (), || ());
    drop(guard);
    on_worker(move || (store!(data), *FLAG.lock().unwrap() = true).0, || ()); // !
    let flag = FLAG.lock().unwrap();
    assert!(!fixed || *flag);
    drop(flag);
    load!(data); // !
}

/// Code is made at run time, between two segments of the executable. A library can be loaded into such a gap too.
fn code_in_a_gap(fixed: bool) {
    use libc::{MAP_ANONYMOUS, MAP_FIXED_NOREPLACE, MAP_PRIVATE, PROT_EXEC, PROT_READ, PROT_WRITE};
    /// `xchg [rdi], rax` and `ret`.
    const SWAP: [u8; 4] = [0x48, 0x87, 0x07, 0xC3];
    static WRITABLE: AtomicU8 = AtomicU8::new(0);
    const PAGE: usize = 4096;
    let (access, flags) = (PROT_READ | PROT_WRITE | PROT_EXEC, MAP_PRIVATE | MAP_ANONYMOUS | MAP_FIXED_NOREPLACE);
    let map = |at| Some(unsafe { libc::mmap(at as _, PAGE, access, flags, -1, 0) }).filter(|page| page.addr() == at);
    let (start, end) = (code_in_a_gap as *const () as usize, (&raw const WRITABLE).addr());
    let page = (start / PAGE * PAGE..end).step_by(PAGE).find_map(map).expect("the linker has left a gap");
    unsafe { page.cast::<[u8; 4]>().write(SWAP) };
    let (swap, flag) = (unsafe { transmute::<*mut libc::c_void, extern "C" fn(*mut u64)>(page) }, heap());
    let (data, call) = (heap(), || swap({ flag }.0));
    let write = || store!(data); // !
    in_turn(|| if fixed { (write(), call()).0 } else { (call(), write()).0 }, || (call(), load!(data)).0); // !
}
