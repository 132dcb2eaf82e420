use std::fmt;
use std::sync::{LockResult, TryLockError, TryLockResult};
use std::time::Duration;

use foresee_runtime::Mode;
use foresee_runtime::track::{Hold, LockTag};

use super::poisoning::{self, Watch, guard, poisonable};

/// A tracked [`std::sync::Mutex`].
pub struct Mutex<T: ?Sized> {
    tag: LockTag,
    inner: std::sync::Mutex<T>,
}

/// A tracked [`std::sync::MutexGuard`].
#[must_use = "if unused the Mutex will immediately unlock"]
#[clippy::has_significant_drop]
pub struct MutexGuard<'a, T: ?Sized + 'a> {
    // Fields drop in order, so the release is sent while the lock is still held.
    watch: Watch<'a>,
    hold: Hold<'a>,
    inner: std::sync::MutexGuard<'a, T>,
    pub(super) mutex: &'a Mutex<T>,
}

// SAFETY: as for std's guard. The reference to the mutex is not reachable through a shared guard.
unsafe impl<T: ?Sized + Sync> Sync for MutexGuard<'_, T> {}

poisonable!(Mutex);
guard!(mut MutexGuard);

impl<T: ?Sized> Mutex<T> {
    /// Waits for the lock.
    #[inline]
    #[track_caller]
    pub fn lock(&self) -> LockResult<MutexGuard<'_, T>> {
        self.guard(self.tag.lock(Mode::Exclusive, || poisoning::taken(self.inner.try_lock()), || self.inner.lock()))
    }

    /// Takes the lock if it is free.
    #[track_caller]
    pub fn try_lock(&self) -> TryLockResult<MutexGuard<'_, T>> {
        let attempt = || poisoning::taken(self.inner.try_lock());
        Ok(self.guard(self.tag.try_lock(Mode::Exclusive, attempt, attempt).ok_or(TryLockError::WouldBlock)?)?)
    }

    #[inline]
    fn guard<'a>(
        &'a self,
        taken: (Hold<'a>, LockResult<std::sync::MutexGuard<'a, T>>),
    ) -> LockResult<MutexGuard<'a, T>> {
        let (hold, inner) = taken;
        poisoning::map(inner, |inner| MutexGuard { watch: Watch::new(&hold), hold, inner, mutex: self })
    }
}

impl<T> MutexGuard<'_, T> {
    pub(super) fn would_poison(&self) -> bool {
        self.watch.would_poison()
    }

    /// Lets go of the lock for a while, through std's own condvar, which does not poison it.
    #[track_caller]
    pub(super) fn nap(self, time: Duration) -> LockResult<Self> {
        let Self { watch, hold, inner, mutex } = self;
        drop(hold);
        let inner = poisoning::map(std::sync::Condvar::new().wait_timeout(inner, time), |(inner, _)| inner);
        let (hold, ()) = mutex.tag.lock(Mode::Exclusive, || Some(()), || ());
        poisoning::map(inner, |inner| Self { watch, hold, inner, mutex })
    }
}

impl<T: ?Sized + fmt::Debug> fmt::Debug for Mutex<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        poisoning::debug(f, "Mutex", self.try_lock(), self.is_poisoned(), &"<locked>")
    }
}
