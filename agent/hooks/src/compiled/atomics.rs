//! Atomics and fences. The program makes the operation itself, between two hooks, or before one if it is a load.

use std::sync::atomic::Ordering::{Relaxed, SeqCst};
use std::sync::atomic::{AtomicU8, AtomicU16, AtomicU32, AtomicU64};

use foresee_analysis::{ContextId, Order, prefetch_to_write};
use foresee_shadow::{AtomicOp, Effect, Pending, Role};

use crate::abi;
use crate::contexts::{Key, SHADOW};
use crate::interposed::clock;
use crate::kernel::{HAS_REMOTE_FENCES, shared};
use crate::local::{Busy, caller, local};
use crate::spinning;
use crate::state::State;

/// std's `RwLock` lets a reader in while its word is less than this, and for some way beyond.
const MANY_READERS: u64 = 1 << 20;

/// What the first hook of an operation tells the second.
#[derive(Clone, Copy, PartialEq)]
#[repr(u32)]
enum Begun {
    /// The thread is not watched. A library's stub gives this too.
    No = 0,
    Yes,
    InSharedMemory,
}

/// Says what the next atomic operation on an address is for.
#[unsafe(no_mangle)]
extern "C" fn __foresee_role(address: usize, role: abi::Role) {
    let role = match role {
        abi::Role::Count => Role::Count,
        abi::Role::CountDown => Role::CountDown,
        abi::Role::MutexLock => Role::MutexLock,
        abi::Role::MutexTry => Role::MutexTry,
        abi::Role::Read => Role::RwLockRead,
        abi::Role::Write => Role::RwLockWrite,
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
extern "C" fn __foresee_atomic_begin(address: usize, size: usize, hint: abi::Hint) -> Begun {
    let caller = caller();
    // Its line then arrives together with its shadow, and not while that is locked.
    prefetch_to_write(std::ptr::without_provenance::<u8>(address));
    let Some(mut busy) = local().busy() else { return begin_unwatched(address, size, hint, caller) };
    let state = busy.state();
    state.hint = hint;
    if state.steered.is_none()
        && !SHADOW.is_stopped()
        && !shared::is_used()
        && let Some(pending) = state.thread.begin_atomic_quickly(address, size)
    {
        local().count();
        state.atomic = Some(pending);
        return Begun::Yes;
    }
    begin(address, size, caller, busy)
}

/// The thread may be one that has not been seen before.
#[inline(never)]
extern "C" fn begin_unwatched(address: usize, size: usize, hint: abi::Hint, caller: usize) -> Begun {
    let Some(mut busy) = local().is_watched().then(|| local().busy()).flatten() else {
        local().role.set((0, Role::None));
        return Begun::No;
    };
    busy.state().hint = hint;
    begin(address, size, caller, busy)
}

#[inline(never)]
extern "C" fn begin(address: usize, size: usize, caller: usize, mut busy: Busy) -> Begun {
    if SHADOW.is_stopped() {
        busy.end(false);
        return Begun::No;
    }
    local().count();
    let is_shared = shared::contains(address);
    busy.run(|state| {
        if state.steered.is_some() {
            steer(state, address, caller);
        }
        if is_shared {
            shared::send(state);
        }
        state.atomic = state.thread.begin_atomic(address, size);
    });
    if is_shared { Begun::InSharedMemory } else { Begun::Yes }
}

#[cold]
fn steer(state: &mut State, address: usize, caller: usize) {
    state.disturb();
    let is_locking =
        matches!(local().role.get(), (at, Role::MutexLock | Role::RwLockRead | Role::RwLockWrite) if at == address);
    if is_locking && state.thread.holds_a_lock() && !state.thread.wants_a_lock() {
        let context = state.context(&local().calls, Key::Atomic, caller);
        state.arrive(context, None);
    }
}

#[unsafe(no_mangle)]
extern "C" fn __foresee_atomic_end(begun: Begun, effect: abi::Effect, order: abi::Order, before: u64, after: u64) {
    match begun {
        Begun::Yes => end_any(caller(), effect, order, before, after),
        Begun::InSharedMemory => end_shared(caller(), effect, order, before, after),
        Begun::No => {}
    }
}

#[cold]
#[inline(never)]
extern "C" fn end_shared(caller: usize, effect: abi::Effect, order: abi::Order, before: u64, after: u64) {
    end_any(caller, effect, order, before, after);
    if !matches!(effect, abi::Effect::Store) {
        local().with(shared::receive);
    }
}

#[inline(always)]
fn end_any(caller: usize, effect: abi::Effect, order: abi::Order, before: u64, after: u64) {
    match effect {
        abi::Effect::Load => end_as::<{ Effect::Load as u8 }>(caller, order, before, after),
        abi::Effect::Store => end_as::<{ Effect::Store as u8 }>(caller, order, before, after),
        abi::Effect::Update => end_as::<{ Effect::Update as u8 }>(caller, order, before, after),
    }
}

/// Each effect gets a copy of the code, in which there is less to decide.
#[inline(never)]
extern "C" fn end_as<const EFFECT: u8>(caller: usize, order: abi::Order, before: u64, after: u64) {
    let effect = [Effect::Load, Effect::Store, Effect::Update][usize::from(EFFECT)];
    // SAFETY: the first hook left the thread busy.
    let mut busy = unsafe { local().still_busy() };
    busy.run(
        #[inline(always)]
        |state| {
            if effect != Effect::Store && state.hint == abi::Hint::SeqCstExchange {
                state.atomic.iter_mut().for_each(|pending| state.thread.fence_by_exchange(pending));
            }
            let context = state.context(&local().calls, Key::Atomic, caller);
            if let Some(pending) = state.atomic.take() {
                end(state, pending, effect, order, [before, after], context);
            }
        },
    );
    busy.end(false);
}

#[inline(always)]
fn end(state: &mut State, pending: Pending, effect: Effect, order: abi::Order, values: [u64; 2], context: ContextId) {
    let (address, (at, mut role)) = (pending.address(), local().role.get());
    if role != Role::None {
        if (role, effect) != (Role::RwLockTry, Effect::Load) {
            local().role.set((0, Role::None));
        }
        role = if at == address || at == abi::ANY_ADDRESS { role } else { Role::None };
    }
    let order = order_of(order);
    state.thread.end_atomic(pending, AtomicOp { effect, order, role, values, context });
    if effect == Effect::Store || effect == Effect::Update && values[0] != values[1] {
        state.spin.change();
    } else if state.spin.look(address) {
        give_way();
    }
}

/// The thread must have no word of the shadow locked, or others would wait for it.
#[cold]
extern "C" fn give_way() {
    spinning::give_way(clock::now);
}

#[inline(always)]
fn order_of(order: abi::Order) -> Order {
    match order {
        abi::Order::Relaxed => Order::Relaxed,
        abi::Order::Acquire => Order::Acquire,
        abi::Order::Release => Order::Release,
        abi::Order::AcqRel => Order::AcqRel,
    }
}

/// Defines the hooks that come after a load, which is made again unless it saw the same store as the thread's last.
///
/// They return the bits in which the two values differ, so that with no hooks to answer, the first stands.
macro_rules! loaded {
    ($($name:ident $size:literal)*) => {$(
        #[unsafe(no_mangle)]
        extern "C" fn $name(address: usize, order: abi::Order, value: u64) -> u64 {
            let (at, role) = local().role.get();
            // A thread that spins on one of std's locks learns nothing that taking it will not tell.
            // Nor does a reader that finds only readers, and so goes straight on to take it.
            let is_idle = matches!(role, Role::Unlock) || role == Role::RwLockRead && value < MANY_READERS;
            if is_idle && at == address && order == abi::Order::Relaxed {
                local().role.set((0, Role::None));
                return 0;
            }
            match shared::is_used() {
                false => reload::<$size>(address, order, value, caller()),
                true => reload_perhaps_shared::<$size>(address, order, value, caller()),
            }
        }
    )*};
}

loaded!(__foresee_atomic_loaded1 1 __foresee_atomic_loaded2 2 __foresee_atomic_loaded4 4 __foresee_atomic_loaded8 8);

#[inline(never)]
extern "C" fn reload<const SIZE: usize>(address: usize, order: abi::Order, value: u64, caller: usize) -> u64 {
    let Some((mut busy, context)) = local().busy_at(Key::Atomic, caller) else {
        return load_afresh::<SIZE>(address, order, value, caller);
    };
    let is_done = local().role.get().1.only_reads()
        && busy.state().thread.reload(address & !(SIZE - 1), SIZE, order_of(order), context);
    if !is_done {
        return load_again::<SIZE>(address, order, value, context, busy);
    }
    local().count();
    local().role.set((0, Role::None));
    if busy.state().spin.look(address) {
        return end_with_yield(busy);
    }
    busy.end(false);
    0
}

#[cold]
#[inline(never)]
extern "C" fn reload_perhaps_shared<const SIZE: usize>(
    address: usize,
    order: abi::Order,
    value: u64,
    caller: usize,
) -> u64 {
    let difference = reload::<SIZE>(address, order, value, caller);
    if shared::contains(address) {
        local().with(shared::receive);
    }
    difference
}

#[cold]
extern "C" fn end_with_yield(busy: Busy) -> u64 {
    busy.end_with(|_| give_way());
    0
}

/// The thread or the stack may be one that has not been seen before, or the run may be steered.
#[inline(never)]
extern "C" fn load_afresh<const SIZE: usize>(address: usize, order: abi::Order, value: u64, caller: usize) -> u64 {
    let Some(mut busy) = (local().is_watched() && !SHADOW.is_stopped()).then(|| local().busy()).flatten() else {
        local().role.set((0, Role::None));
        return 0;
    };
    let context = busy.run(|state| {
        if state.steered.is_some() {
            steer(state, address, caller);
        }
        state.context(&local().calls, Key::Atomic, caller)
    });
    load_again::<SIZE>(address, order, value, context, busy)
}

#[inline(never)]
extern "C" fn load_again<const SIZE: usize>(
    address: usize,
    order: abi::Order,
    value: u64,
    context: ContextId,
    busy: Busy,
) -> u64 {
    let latest = busy.end_with(
        #[inline(always)]
        |state| {
            local().count();
            let pending = state.thread.begin_atomic(address, SIZE)?;
            let place = std::ptr::with_exposed_provenance_mut::<u8>(address);
            // SAFETY: the program has just made this very load.
            let latest = unsafe {
                match SIZE {
                    1 => AtomicU8::from_ptr(place).load(SeqCst).into(),
                    2 => AtomicU16::from_ptr(place.cast()).load(SeqCst).into(),
                    4 => AtomicU32::from_ptr(place.cast()).load(SeqCst).into(),
                    _ => AtomicU64::from_ptr(place.cast()).load(SeqCst),
                }
            };
            end(state, pending, Effect::Load, order, [latest; 2], context);
            Some(latest)
        },
    );
    latest.flatten().map_or(0, |latest| latest ^ value)
}

#[unsafe(no_mangle)]
extern "C" fn __foresee_fence(order: abi::Order) {
    local().watch(|state| state.thread.fence(order_of(order)));
}

#[unsafe(no_mangle)]
extern "C" fn __foresee_compiler_fence(order: abi::Order) {
    if HAS_REMOTE_FENCES.load(Relaxed) {
        __foresee_fence(order);
    }
}
