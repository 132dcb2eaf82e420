//! Atomics and fences. Nothing here allocates, since signal handlers and allocators use atomics.

use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;

use foresee_analysis::{Class, ContextId, ObjectId, Op, Order};

use super::identity::{Identity, Space};
use crate::program::local::{Hook, emit};
use crate::program::stamp::Stamp;

/// What an atomic operation turned out to do.
#[derive(Clone, Copy)]
#[expect(missing_docs, reason = "as in `Op`")]
pub enum Effect {
    Load(Order),
    Store(Order),
    Update(Order),
}

impl Effect {
    fn on(self, atomic: ObjectId) -> Op {
        match self {
            Self::Load(order) => Op::Load(atomic, order),
            Self::Store(order) => Op::Store(atomic, order),
            Self::Update(order) => Op::Update(atomic, order),
        }
    }
}

pub(super) fn stamp(address: usize) -> &'static Stamp {
    static STAMPS: [Stamp; 64] = [const { Stamp(AtomicBool::new(false)) }; 64];
    &STAMPS[((address as u64).wrapping_mul(0x9E37_79B9_7F4A_7C15) >> 58) as usize]
}

/// Runs an operation on the atomic at `address` and sends its event, as one step.
///
/// An atomic has no room for a tag. One that takes over an address seems to continue the last, which only adds order.
#[inline]
pub fn atomic<R>(address: usize, operation: impl FnOnce() -> (R, Effect)) -> R {
    let Some(hook) = Hook::enter() else { return operation().0 };
    hook.disturb();
    stamp(address).exclusively(|| {
        let (result, effect) = operation();
        hook.send(effect.on(Space::Address.id(Class::Atomic, address as u64)), ContextId::NONE);
        result
    })
}

/// Reports a fence.
#[inline]
pub fn fence(order: Order) {
    emit(Op::Fence(order));
}

/// The state of a primitive such as a channel, which acts as an atomic.
pub struct State {
    identity: Identity,
    /// Set before its first change is sent.
    has_changed: AtomicBool,
}

impl State {
    /// State that nobody has changed.
    #[expect(clippy::new_without_default, reason = "it is always made in a `const fn`")]
    pub const fn new() -> Self {
        Self { identity: Identity::new(Class::Atomic), has_changed: AtomicBool::new(false) }
    }

    /// Reports a change before it shows, or an observation after it is made.
    #[inline]
    pub fn note(&self, effect: Effect) {
        if let Some(hook) = Hook::enter() {
            if !matches!(effect, Effect::Load(_)) {
                self.has_changed.store(true, Relaxed);
            }
            hook.send(effect.on(self.identity.get(|_| ())), ContextId::NONE);
        }
    }

    /// Reports an observation that may have missed a change, which the stream then has before it.
    ///
    /// ```text
    /// T1  lock  looks: not yet set                reports that  write x  unlock
    /// T2                            reports, sets                                lock  unlock  write x
    /// ```
    ///
    /// T1 seems to have seen the change, so its section could run last, where it would not write. A pin prevents that.
    #[inline]
    pub fn note_old_value(&self) {
        self.note(Effect::Load(Order::Relaxed));
        if self.has_changed.load(Relaxed) {
            emit(Op::Pin);
        }
    }

    /// Reports an observation of a change that its thread may not have reported yet.
    pub fn note_unreported_change(&self) {
        emit(Op::SawAnyThread);
    }
}
