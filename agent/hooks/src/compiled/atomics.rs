//! Atomics and fences. The program makes the operation itself, between two hooks.

use std::sync::atomic::Ordering::Relaxed;

use foresee_analysis::{Mode, Order};
use foresee_shadow::{AtomicOp, Effect, Role};

use crate::abi;
use crate::contexts::{Key, SHADOW};
use crate::kernel::HAS_REMOTE_FENCES;
use crate::local::{Status, caller, local};

/// Says what the next atomic operation on an address is for.
#[unsafe(no_mangle)]
extern "C" fn __foresee_role(address: usize, role: abi::Role) {
    let role = match role {
        abi::Role::Count => Role::Count,
        abi::Role::CountDown => Role::CountDown,
        abi::Role::MutexLock => Role::MutexLock,
        abi::Role::MutexTry => Role::MutexTry,
        abi::Role::Read => Role::RwLock(Mode::Shared),
        abi::Role::Write => Role::RwLock(Mode::Exclusive),
        abi::Role::RwLockTry => Role::RwLockTry,
        abi::Role::Unlock => Role::Unlock,
        abi::Role::OnceUse => Role::OnceUse,
        abi::Role::OnceCall => Role::OnceCall,
        abi::Role::OnceDone => Role::OnceDone,
    };
    local().role.set((address, role));
}

/// Returns what the second hook must be given. The thread stays busy until then.
#[unsafe(no_mangle)]
extern "C" fn __foresee_atomic_begin(address: usize, size: usize, hint: abi::Hint) -> u32 {
    let (local, caller) = (local(), caller());
    // A thread that spins on one of std's locks learns nothing that taking it will not tell.
    let is_spin = hint == abi::Hint::RelaxedLoad && local.role.get() == (address, Role::Unlock);
    if is_spin || !local.is_watched() || SHADOW.is_stopped() {
        local.role.set((0, Role::None));
        return 0;
    }
    local.count();
    local.set_status(Status::Busy);
    // SAFETY: the thread was watched, and is busy now.
    unsafe {
        local.resume(|state| {
            if state.steered.is_some() {
                state.disturb();
                let is_locking = matches!(local.role.get(), (at, Role::MutexLock | Role::RwLock(_)) if at == address);
                if is_locking && state.thread.holds_a_lock() && !state.thread.wants_a_lock() {
                    let context = state.context(&local.calls, Key::Atomic, caller);
                    state.arrive(context, None);
                }
            }
            state.atomic = state.thread.begin_atomic(address, size);
            if let Some(pending) = state.atomic.as_mut().filter(|_| hint == abi::Hint::SeqCstExchange) {
                state.thread.fence_by_exchange(pending);
            }
        });
    }
    1
}

#[unsafe(no_mangle)]
extern "C" fn __foresee_atomic_end(begun: u32, effect: abi::Effect, order: abi::Order, before: u64, after: u64) {
    if begun == 0 {
        return;
    }
    let (local, caller) = (local(), caller());
    let effect = [Effect::Load, Effect::Store, Effect::Update][effect as usize];
    // SAFETY: the first hook left the thread busy.
    unsafe {
        local.resume(|state| {
            let Some(pending) = state.atomic.take() else { return };
            let (address, role) = local.role.get();
            if (role, effect) != (Role::RwLockTry, Effect::Load) {
                local.role.set((0, Role::None));
            }
            let role = if [pending.address(), abi::ANY_ADDRESS].contains(&address) { role } else { Role::None };
            let (order, context) = (Order::ALL[order as usize], state.context(&local.calls, Key::Atomic, caller));
            state.thread.end_atomic(pending, AtomicOp { effect, order, role, values: [before, after], context });
        });
    }
    local.leave(Status::Watched);
}

#[unsafe(no_mangle)]
extern "C" fn __foresee_fence(order: abi::Order) {
    local().watch(|state| state.thread.fence(Order::ALL[order as usize]));
}

#[unsafe(no_mangle)]
extern "C" fn __foresee_compiler_fence(order: abi::Order) {
    if HAS_REMOTE_FENCES.load(Relaxed) {
        __foresee_fence(order);
    }
}
