//! Hand-offs through memory that shows at a second address, or that the kernel writes.

use std::ffi::c_int;
use std::ptr::null_mut;
use std::sync::atomic::AtomicU32;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use std::thread;

use libc::*;

use crate::support::{Pointer, heap, in_turn};

scenarios!(
    two_views moved_view updated_view through_a_child semaphores_through_a_child shared_no_more inherited_priority
    owner_died
);

const SIZE: usize = 4096;

fn map(wish: *mut u32, kind: c_int, file: c_int) -> Pointer<u32> {
    let start = unsafe { mmap(wish.cast(), SIZE, PROT_READ | PROT_WRITE, kind, file, 0) };
    assert_ne!(start, MAP_FAILED);
    Pointer(start.cast())
}

fn views() -> [Pointer<u32>; 2] {
    let file = unsafe { syscall(SYS_memfd_create, c"views".as_ptr(), 0) } as c_int;
    assert_eq!(unsafe { ftruncate(file, SIZE as i64) }, 0);
    [(); 2].map(|()| map(null_mut(), MAP_SHARED, file))
}

fn flag(memory: Pointer<u32>, index: usize) -> &'static AtomicU32 {
    unsafe { AtomicU32::from_ptr(memory.0.add(index)) }
}

/// One thread writes and sends. The other reads: after it has received in the repaired twin, and otherwise before.
fn hand_off(fixed: bool, send: impl FnOnce() + Send, receive: impl Fn() + Send) {
    let data = heap();
    let read = move || {
        fixed.then(&receive);
        load!(data); // !
        (!fixed).then(&receive);
    };
    in_turn(|| (store!(data), send()).0, read); // !
}

fn through(fixed: bool, [one, other]: [Pointer<u32>; 2]) {
    hand_off(fixed, || flag(one, 0).store(1, Release), || assert_eq!(flag(other, 0).load(Acquire), 1));
}

fn two_views(fixed: bool) {
    through(fixed, views());
}

fn moved_view(fixed: bool) {
    let ([one, other], place) = (views(), map(null_mut(), MAP_PRIVATE | MAP_ANONYMOUS, -1));
    assert_eq!(unsafe { mremap(other.0.cast(), SIZE, SIZE, MREMAP_MAYMOVE | MREMAP_FIXED, place.0) }, place.0.cast());
    through(fixed, [one, place]);
}

fn updated_view(fixed: bool) {
    let [one, other] = views();
    hand_off(fixed, || _ = flag(one, 0).fetch_add(1, Release), || assert_eq!(flag(other, 0).swap(0, Acquire), 1));
}

/// A child waits for the first of two things in shared memory, and then signals the second.
fn relay(fixed: bool, memory: Pointer<u32>, signal: fn(Pointer<u32>, usize), wait: fn(Pointer<u32>, usize)) {
    if unsafe { fork() } == 0 {
        wait(memory, 0);
        signal(memory, 1);
        unsafe { _exit(0) };
    }
    hand_off(fixed, || signal(memory, 0), || wait(memory, 1));
}

fn through_a_child(fixed: bool) {
    let wait = |memory, index| {
        while flag(memory, index).load(Acquire) == 0 {
            thread::yield_now();
        }
    };
    relay(fixed, views()[0], |memory, index| flag(memory, index).store(1, Release), wait);
}

fn semaphores_through_a_child(fixed: bool) {
    fn semaphore(memory: Pointer<u32>, index: usize) -> *mut sem_t {
        memory.0.cast::<sem_t>().wrapping_add(index)
    }
    let memory = map(null_mut(), MAP_SHARED | MAP_ANONYMOUS, -1);
    (0..2).for_each(|index| assert_eq!(unsafe { sem_init(semaphore(memory, index), 1, 0) }, 0));
    let post = |memory, index| _ = unsafe { sem_post(semaphore(memory, index)) };
    relay(fixed, memory, post, |memory, index| _ = unsafe { sem_wait(semaphore(memory, index)) });
}

/// Private memory has taken a shared mapping's place, so its atomics order no more than they say.
fn shared_no_more(fixed: bool) {
    let memory = map(views()[0].0, MAP_PRIVATE | MAP_ANONYMOUS | MAP_FIXED, -1);
    let receive = || assert_eq!(flag(memory, 0).load(if fixed { Acquire } else { Relaxed }), 1);
    hand_off(true, || flag(memory, 0).store(1, Release), receive);
}

/// A lock that is taken and left through the kernel alone.
fn inherited_priority(fixed: bool) {
    let word = AtomicU32::new(0);
    let call = |it: c_int| assert_eq!(unsafe { syscall(SYS_futex, word.as_ptr(), it | FUTEX_PRIVATE_FLAG, 0, 0) }, 0);
    let section = || [FUTEX_LOCK_PI, FUTEX_UNLOCK_PI].into_iter().for_each(call);
    hand_off(fixed, section, section);
}

/// The first thread ends with a robust mutex taken, and the kernel passes that on.
fn owner_died(fixed: bool) {
    let mutex = Pointer(Box::into_raw(Box::new(PTHREAD_MUTEX_INITIALIZER)));
    unsafe {
        let mut attributes = std::mem::zeroed();
        pthread_mutexattr_init(&mut attributes);
        pthread_mutexattr_setrobust(&mut attributes, PTHREAD_MUTEX_ROBUST);
        pthread_mutex_init(mutex.0, &attributes);
    }
    let lock = |status| assert_eq!(unsafe { pthread_mutex_lock({ mutex }.0) }, status);
    hand_off(fixed, || lock(0), || lock(EOWNERDEAD));
}
