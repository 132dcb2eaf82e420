//! Accesses that fault on purpose, as a trap or a write barrier does.
//!
//! A hook comes before its access, so one that faults is recorded although it did not happen, or not yet.

use std::ffi::c_int;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;

use libc::{FUTEX_OP, FUTEX_OP_ADD, FUTEX_OP_CMP_EQ, FUTEX_PRIVATE_FLAG, FUTEX_WAKE_OP, SIGBUS, SIGSEGV, SYS_futex};

use crate::syscall::system_call;

/// Other programs end at a fault, and are spared a system call for each pair of accesses.
static MAY_SURVIVE: AtomicBool = AtomicBool::new(false);

/// A handler of the signal has run, or has replaced another. The first is mostly std's, which only reports an overflow.
pub(super) fn note_own_handler(signal: c_int) {
    if matches!(signal, SIGSEGV | SIGBUS) {
        MAY_SURVIVE.store(true, Relaxed);
    }
}

/// Whether a write to an address would now fault, in a program that may go on after that.
pub fn is_trap(address: usize) -> bool {
    MAY_SURVIVE.load(Relaxed) && !is_writable(address)
}

/// Has the kernel add 0 there, as one atomic step.
fn is_writable(address: usize) -> bool {
    let (unused, operation) = (0_u32, FUTEX_WAKE_OP | FUTEX_PRIVATE_FLAG);
    // It would wake a waiter on a word that has this unlikely value, and any waiter must allow for that.
    let addition = FUTEX_OP(FUTEX_OP_ADD, 0, FUTEX_OP_CMP_EQ, 0x7A5);
    let arguments = [(&raw const unused).addr(), operation as usize, 0, 0, address / 4 * 4, addition as usize];
    // SAFETY: no value changes, and the kernel checks the address.
    unsafe { system_call(SYS_futex, arguments) }.is_some()
}
