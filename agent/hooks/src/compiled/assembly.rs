//! Inline assembly, of which only the operands are known.
//!
//! It is taken to be an `AcqRel` update of each address that it is given. That is the most order that it could make,
//! so what only it orders cannot fail a run. Its own accesses are never reported.

use std::ffi::c_long;

use foresee_analysis::Order;
use foresee_shadow::Effect;

use crate::contexts::{Key, SHADOW};
use crate::kernel;
use crate::local::{caller, local};

#[unsafe(no_mangle)]
extern "C" fn __foresee_asm_before(address: usize) {
    guess(address, Effect::Update, Order::Release, caller());
}

#[unsafe(no_mangle)]
extern "C" fn __foresee_asm_after(address: usize) {
    guess(address, Effect::Load, Order::Acquire, caller());
}

fn guess(address: usize, effect: Effect, order: Order, caller: usize) {
    let local = local();
    local.watch(|state| {
        if state.thread.is_announced() && (SHADOW.is_shadowed(address) || is_mapped(address)) {
            let context = state.context(&local.calls, Key::Atomic, caller);
            state.thread.run_unseen();
            state.thread.guess_atomic(address, effect, order, context);
        }
    });
}

/// An operand may be any number, and must not get a shadow for that.
fn is_mapped(address: usize) -> bool {
    // SAFETY: the page is only asked about, and the answer is one byte.
    unsafe { libc::mincore(std::ptr::without_provenance_mut(address & !4095), 1, &mut 0) == 0 }
}

#[unsafe(no_mangle)]
extern "C" fn __foresee_syscall_before(number: c_long, a: usize, b: usize, c: usize, d: usize) {
    kernel::before(number, [a, b, c, d], caller());
}

#[unsafe(no_mangle)]
extern "C" fn __foresee_syscall_after(number: c_long, a: usize, b: usize, c: usize, d: usize, result: isize) {
    kernel::after(number, [a, b, c, d], result, caller());
}
