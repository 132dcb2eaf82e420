//! Meeting points: whoever waits follows every signal so far.

use std::hash::{BuildHasher, Hash};
use std::panic::Location;

use foresee_analysis::{Class, ContextId, ObjectId, Op};
use rustc_hash::FxBuildHasher;

use super::identity::{Identity, Space};
use crate::program::local::{Hook, emit};

/// A meeting point that belongs to some object, and ends with it.
pub struct Beacon(Identity);

impl Beacon {
    /// One that nobody has signalled.
    #[expect(clippy::new_without_default, reason = "it is always made in a `const fn`")]
    pub const fn new() -> Self {
        Self(Identity::new(Class::Signal))
    }

    /// See [`Signal::publish`].
    #[inline]
    #[track_caller]
    pub fn publish(&self) {
        Signal(self.0.get(|_| ())).publish();
    }

    /// See [`Signal::follow`].
    #[inline]
    pub fn follow(&self) {
        if self.0.is_used() {
            Signal(self.0.get(|_| ())).follow();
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
