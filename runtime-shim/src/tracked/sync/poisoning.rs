//! Carrying std's poisoning through the wrappers.

use std::fmt;
use std::ops::Deref;
use std::sync::{LockResult, PoisonError, TryLockError, TryLockResult};
use std::thread;

use foresee_runtime::track::Hold;

/// Notices when a panic is about to poison a lock. It must be dropped before the hold.
pub(super) struct Watch<'a> {
    tag: &'a foresee_runtime::track::LockTag,
    was_panicking: bool,
}

impl<'a> Watch<'a> {
    #[inline]
    pub fn new(hold: &Hold<'a>) -> Self {
        Self { tag: hold.tag(), was_panicking: thread::panicking() }
    }

    #[inline]
    pub fn would_poison(&self) -> bool {
        !self.was_panicking && thread::panicking()
    }
}

impl Drop for Watch<'_> {
    #[inline]
    fn drop(&mut self) {
        if self.would_poison() {
            self.tag.change_poison();
        }
    }
}

#[inline]
pub(super) fn map<A, B>(result: LockResult<A>, wrap: impl FnOnce(A) -> B) -> LockResult<B> {
    match result {
        Ok(guard) => Ok(wrap(guard)),
        Err(poisoned) => Err(PoisonError::new(wrap(poisoned.into_inner()))),
    }
}

/// `None` if the lock was not taken.
#[inline]
pub(super) fn taken<G>(result: TryLockResult<G>) -> Option<LockResult<G>> {
    match result {
        Ok(guard) => Some(Ok(guard)),
        Err(TryLockError::Poisoned(poisoned)) => Some(Err(poisoned)),
        Err(TryLockError::WouldBlock) => None,
    }
}

/// Shows a lock as std does.
pub(super) fn debug<G: Deref<Target: fmt::Debug>>(
    f: &mut fmt::Formatter<'_>,
    name: &str,
    attempt: TryLockResult<G>,
    poisoned: bool,
    locked: &dyn fmt::Debug,
) -> fmt::Result {
    let mut fields = f.debug_struct(name);
    match taken(attempt) {
        Some(guard) => fields.field("data", &&*guard.unwrap_or_else(PoisonError::into_inner)),
        None => fields.field("data", locked),
    };
    fields.field("poisoned", &poisoned).finish_non_exhaustive()
}

/// Defines the methods that `Mutex` and `RwLock` share.
macro_rules! poisonable {
    ($lock:ident) => {
        impl<T> $lock<T> {
            /// An unlocked lock around `value`.
            #[track_caller]
            pub const fn new(value: T) -> Self {
                Self { tag: LockTag::new::<Self>(), inner: std::sync::$lock::new(value) }
            }
        }

        impl<T: ?Sized> $lock<T> {
            /// Whether a thread panicked while it could write the value.
            pub fn is_poisoned(&self) -> bool {
                let poisoned = self.inner.is_poisoned();
                self.tag.observe_poison();
                poisoned
            }

            /// Marks the lock as no longer poisoned.
            pub fn clear_poison(&self) {
                self.tag.change_poison();
                self.inner.clear_poison();
            }

            /// Unwraps the value.
            pub fn into_inner(self) -> LockResult<T>
            where
                T: Sized,
            {
                self.tag.claim();
                self.inner.into_inner()
            }

            /// The value, which no other thread can be using.
            pub fn get_mut(&mut self) -> LockResult<&mut T> {
                self.tag.claim();
                self.inner.get_mut()
            }
        }

        lock_traits!($lock);
    };
}

/// Defines the traits of a guard with the fields `hold` and `inner`.
macro_rules! guard {
    ($guard:ident) => {
        impl<T: ?Sized> std::ops::Deref for $guard<'_, T> {
            type Target = T;

            #[inline]
            fn deref(&self) -> &T {
                self.hold.borrow::<T>();
                &self.inner
            }
        }

        guard_formats!($guard);
    };
    (mut $guard:ident) => {
        guard!($guard);

        impl<T: ?Sized> std::ops::DerefMut for $guard<'_, T> {
            #[inline]
            fn deref_mut(&mut self) -> &mut T {
                self.hold.write();
                &mut self.inner
            }
        }
    };
}

pub(super) use {guard, poisonable};
