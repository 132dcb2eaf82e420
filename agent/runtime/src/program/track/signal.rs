//! Meeting points: whoever waits follows every signal so far.

use std::hash::{BuildHasher, Hash};
use std::panic::Location;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;

use foresee_analysis::{Class, ContextId, ObjectId, Op};
use rustc_hash::FxBuildHasher;

use super::identity::{Identity, Space};
use crate::program::local::{Hook, emit};

/// A meeting point that belongs to some object, and ends with it.
pub struct OwnedSignal {
    identity: Identity,
    /// The last `Arc`'s destructor signalled it, so whoever follows it may follow any other owner.
    is_after_all: AtomicBool,
}

impl OwnedSignal {
    /// One that nobody has signalled.
    #[expect(clippy::new_without_default, reason = "it is always made in a `const fn`")]
    pub const fn new() -> Self {
        Self { identity: Identity::new(Class::Signal), is_after_all: AtomicBool::new(false) }
    }

    /// See [`Signal::publish`].
    #[inline]
    #[track_caller]
    pub fn publish(&self) {
        let Some(hook) = Hook::enter() else { return };
        hook.disturb();
        // The order is left to the followers, since most channels that an `Arc` drops have none.
        let place = hook.place(Some(Location::caller()), None);
        if place.traits.in_last_arc_drop {
            self.is_after_all.store(true, Relaxed);
        }
        hook.send(Op::Signal(self.identity.get(|_| ())), place.context);
    }

    /// See [`Signal::follow`].
    #[inline]
    pub fn follow(&self) {
        if self.is_after_all.load(Relaxed) {
            emit(Op::MaybeAfterAll);
        }
        if self.identity.is_used() {
            Signal(self.identity.get(|_| ())).follow();
        }
    }
}

/// A meeting point known by a key. Two that share a key share their signals, which only adds order.
#[derive(Clone, Copy)]
pub struct Signal(ObjectId);

impl Signal {
    /// The one for whatever is at an address.
    pub fn at(address: usize) -> Self {
        Self(Space::Address.id(Class::Signal, address as u64))
    }

    /// The one for a key of the user's.
    pub fn keyed(key: impl Hash) -> Self {
        Self(Space::User.id(Class::Signal, FxBuildHasher.hash_one(key)))
    }

    /// The one through which a thread is unparked. Nothing frees these, so there are only so many.
    pub fn unpark(thread: std::thread::ThreadId) -> Self {
        Self(Space::Thread.id(Class::Signal, FxBuildHasher.hash_one(thread) % (1 << 14)))
    }

    /// Publishes all that the caller has done. It must come before the real operation.
    #[inline]
    #[track_caller]
    pub fn publish(self) {
        if let Some(hook) = Hook::enter() {
            hook.disturb();
            hook.send(Op::Signal(self.0), hook.plain_context(Location::caller()));
        }
    }

    /// Orders the caller after every signal so far. It must come after the real operation.
    #[inline]
    pub fn follow(self) {
        if let Some(hook) = Hook::enter() {
            hook.send(Op::Await(self.0), ContextId::NONE);
            hook.disturb();
        }
    }

    /// Forgets the signals so far.
    pub fn free(self) {
        emit(Op::Free(self.0));
    }
}
