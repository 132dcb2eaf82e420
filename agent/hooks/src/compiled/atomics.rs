//! Atomics and fences. The program makes the operation itself, between two hooks, or before one if it is a load.

use std::sync::atomic::Ordering::{Relaxed, SeqCst};
use std::sync::atomic::{AtomicU8, AtomicU16, AtomicU32, AtomicU64};

use foresee_analysis::{Mode, Order};
use foresee_shadow::{AtomicOp, Effect, Role};

use crate::abi;
use crate::contexts::{Key, SHADOW};
use crate::kernel::HAS_REMOTE_FENCES;
use crate::local::{Status, caller, local};
use crate::state::{self, State};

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
    begin(address, size, hint, caller()).into()
}

#[inline(always)]
fn begin(address: usize, size: usize, hint: abi::Hint, caller: usize) -> bool {
    let local = local();
    // A thread that spins on one of std's locks learns nothing that taking it will not tell.
    let is_spin = hint == abi::Hint::RelaxedLoad && matches!(local.role.get(), (at, Role::Unlock) if at == address);
    if is_spin || !local.is_watched() || SHADOW.is_stopped() {
        local.role.set((0, Role::None));
        return false;
    }
    local.count();
    local.set_status(Status::Busy);
    // SAFETY: the thread was watched, and is busy now.
    unsafe {
        local.resume(
            #[inline(always)]
            |state| {
                if state.steered.is_some() {
                    steer(state, address, caller);
                }
                state.atomic = state.thread.begin_atomic(address, size);
                if let Some(pending) = state.atomic.as_mut().filter(|_| hint == abi::Hint::SeqCstExchange) {
                    state.thread.fence_by_exchange(pending);
                }
            },
        );
    }
    true
}

#[cold]
fn steer(state: &mut State, address: usize, caller: usize) {
    state.disturb();
    let is_locking = matches!(local().role.get(), (at, Role::MutexLock | Role::RwLock(_)) if at == address);
    if is_locking && state.thread.holds_a_lock() && !state.thread.wants_a_lock() {
        let context = state.context(&local().calls, Key::Atomic, caller);
        state.arrive(context, None);
    }
}

#[unsafe(no_mangle)]
extern "C" fn __foresee_atomic_end(begun: u32, effect: abi::Effect, order: abi::Order, before: u64, after: u64) {
    if begun != 0 {
        end([Effect::Load, Effect::Store, Effect::Update][effect as usize], order, [before, after], caller());
    }
}

#[inline(always)]
fn end(effect: Effect, order: abi::Order, values: [u64; 2], caller: usize) {
    let local = local();
    // SAFETY: the first hook left the thread busy.
    unsafe {
        local.resume(
            #[inline(always)]
            |state| {
                let Some(pending) = state.atomic.take() else { return };
                let (address, role) = local.role.get();
                if !matches!((role, effect), (Role::RwLockTry, Effect::Load)) {
                    local.role.set((0, Role::None));
                }
                let role = if address == pending.address() || address == abi::ANY_ADDRESS { role } else { Role::None };
                let (order, context) = (Order::ALL[order as usize], state.context(&local.calls, Key::Atomic, caller));
                state.thread.end_atomic(pending, AtomicOp { effect, order, role, values, context });
            },
        );
    }
    local.leave(Status::Watched);
}

/// Comes after a load of up to 8 bytes, which is made again unless it saw the same store as the thread's last.
///
/// Returns the bits in which the two values differ, so that with no hooks to answer, the first stands.
#[unsafe(no_mangle)]
extern "C" fn __foresee_atomic_loaded(address: usize, size: usize, order: abi::Order, value: u64) -> u64 {
    let (local, caller) = (local(), caller());
    let is_known = local.role.get().1.only_reads()
        && local.with(|state| {
            let context = || state::context(&mut state.stacks, &local.calls, Key::Atomic, caller);
            state.steered.is_none() && state.thread.reload(address, size, Order::ALL[order as usize], context)
        }) == Some(true);
    if is_known {
        local.count();
        local.role.set((0, Role::None));
        return 0;
    }
    load_again(address, size, order, caller).map_or(0, |latest| latest ^ value)
}

#[inline(never)]
fn load_again(address: usize, size: usize, order: abi::Order, caller: usize) -> Option<u64> {
    let hint = if order == abi::Order::Relaxed { abi::Hint::RelaxedLoad } else { abi::Hint::None };
    begin(address, size, hint, caller).then(|| {
        let place = std::ptr::with_exposed_provenance_mut::<u8>(address);
        // SAFETY: the program has just made this very load.
        let value = unsafe {
            match size {
                1 => AtomicU8::from_ptr(place).load(SeqCst).into(),
                2 => AtomicU16::from_ptr(place.cast()).load(SeqCst).into(),
                4 => AtomicU32::from_ptr(place.cast()).load(SeqCst).into(),
                _ => AtomicU64::from_ptr(place.cast()).load(SeqCst),
            }
        };
        end(Effect::Load, order, [value; 2], caller);
        value
    })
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
