//! The ways to end a process, or to make one, that go round the C library's handlers, as a crash does.

use std::arch::asm;
use std::ffi::{c_int, c_long, c_void};
use std::hint::black_box;
use std::ptr::{dangling_mut, null_mut};
use std::sync::Mutex;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicI32, AtomicU64};
use std::thread;

use libc::*;

use super::process::race;
use crate::support::{Pointer, together};

scenarios!(
    exit_at_once exit_as_in_c exit_quickly exit_by_number fork_by_number cloned cloned_to_share segfaults traps
    divides_by_zero faults_in_an_atomic faults_before_exit
);

unsafe extern "C" {
    safe fn _Exit(status: c_int) -> !;
    safe fn quick_exit(status: c_int) -> !;
}

fn exit_at_once(fixed: bool) {
    race(fixed);
    unsafe { _exit(0) }
}

fn exit_as_in_c(fixed: bool) {
    race(fixed);
    _Exit(0)
}

fn exit_quickly(fixed: bool) {
    race(fixed);
    quick_exit(0)
}

fn exit_by_number(fixed: bool) {
    race(fixed);
    unsafe { syscall(SYS_exit_group, 0) };
}

fn segfaults(fixed: bool) {
    race(fixed);
    store!(Pointer(dangling_mut::<u64>()));
}

/// That is between two hooks, with a word of the shadow locked.
fn faults_in_an_atomic(fixed: bool) {
    race(fixed);
    unsafe { AtomicU64::from_ptr(black_box(dangling_mut())) }.fetch_add(1, Relaxed);
}

/// The first thread is ready to exit while the other still waits for the report.
fn faults_before_exit(fixed: bool) {
    static ID: AtomicI32 = AtomicI32::new(0);
    thread::spawn(move || {
        race(fixed);
        ID.store(unsafe { syscall(SYS_gettid) } as i32, Relaxed);
        store!(Pointer(dangling_mut::<u64>()));
    });
    let state = || std::fs::read_to_string(format!("/proc/self/task/{}/wchan", ID.load(Relaxed))).unwrap_or_default();
    while !state().contains("sleep") {
        thread::yield_now();
    }
}

fn traps(fixed: bool) {
    race(fixed);
    unsafe { asm!("ud2") };
}

fn divides_by_zero(fixed: bool) {
    race(fixed);
    unsafe { asm!("div {0:e}", in(reg) 0, inout("eax") 1 => _, inout("edx") 0 => _) };
}

/// Sends more events than the channel holds, and leaves with a code of its own.
extern "C" fn child(_: *mut c_void) -> c_int {
    let count = Mutex::new(0);
    (0..100_000).for_each(|_| *black_box(&count).lock().unwrap() += 1);
    unsafe { _exit(7) }
}

/// The agent runs before the child starts, and must still do so once that has ended.
fn after_child(fixed: bool, start: impl FnOnce() -> c_long) {
    together(|| (), || ());
    let (id, mut status) = (start() as pid_t, 0);
    if id == 0 {
        child(null_mut());
    }
    assert_eq!((unsafe { waitpid(id, &mut status, 0) }, WEXITSTATUS(status)), (id, 7));
    race(fixed);
}

fn fork_by_number(fixed: bool) {
    after_child(true, || unsafe { syscall(SYS_fork) });
    after_child(fixed, || unsafe { syscall(SYS_clone, SIGCHLD, 0, 0, 0, 0) });
}

fn clone_with(fixed: bool, flags: c_int) {
    let mut stack = vec![0_u128; 1 << 16];
    let top = stack.as_mut_ptr_range().end.cast();
    after_child(fixed, || unsafe { clone(child, top, flags | SIGCHLD, null_mut()) }.into());
}

fn cloned(fixed: bool) {
    clone_with(fixed, 0);
}

/// As with `vfork`.
fn cloned_to_share(fixed: bool) {
    clone_with(fixed, CLONE_VM | CLONE_VFORK);
}
