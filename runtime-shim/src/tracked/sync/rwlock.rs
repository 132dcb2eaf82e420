use std::fmt;
use std::sync::{LockResult, TryLockError, TryLockResult};

use foresee_runtime::Mode;
use foresee_runtime::track::{Hold, LockTag};

use super::poisoning::{self, Watch, guard, poisonable};

/// A tracked [`std::sync::RwLock`].
pub struct RwLock<T: ?Sized> {
    tag: LockTag,
    inner: std::sync::RwLock<T>,
}

/// A tracked [`std::sync::RwLockReadGuard`].
#[must_use = "if unused the RwLock will immediately unlock"]
#[clippy::has_significant_drop]
pub struct RwLockReadGuard<'a, T: ?Sized + 'a> {
    hold: Hold<'a>,
    inner: std::sync::RwLockReadGuard<'a, T>,
}

/// A tracked [`std::sync::RwLockWriteGuard`].
#[must_use = "if unused the RwLock will immediately unlock"]
#[clippy::has_significant_drop]
pub struct RwLockWriteGuard<'a, T: ?Sized + 'a> {
    _watch: Watch<'a>,
    hold: Hold<'a>,
    inner: std::sync::RwLockWriteGuard<'a, T>,
}

poisonable!(RwLock);
guard!(RwLockReadGuard);
guard!(mut RwLockWriteGuard);

impl<T: ?Sized> RwLock<T> {
    /// Waits until no thread writes.
    #[inline]
    #[track_caller]
    pub fn read(&self) -> LockResult<RwLockReadGuard<'_, T>> {
        reader(self.tag.lock(Mode::Shared, || poisoning::taken(self.inner.try_read()), || self.inner.read()))
    }

    /// Takes the lock for reading if that needs no wait.
    #[track_caller]
    pub fn try_read(&self) -> TryLockResult<RwLockReadGuard<'_, T>> {
        let attempt = || poisoning::taken(self.inner.try_read());
        Ok(reader(self.tag.try_lock(Mode::Shared, attempt, attempt).ok_or(TryLockError::WouldBlock)?)?)
    }

    /// Waits until no thread reads or writes.
    #[inline]
    #[track_caller]
    pub fn write(&self) -> LockResult<RwLockWriteGuard<'_, T>> {
        writer(self.tag.lock(Mode::Exclusive, || poisoning::taken(self.inner.try_write()), || self.inner.write()))
    }

    /// Takes the lock for writing if it is free.
    #[track_caller]
    pub fn try_write(&self) -> TryLockResult<RwLockWriteGuard<'_, T>> {
        let attempt = || poisoning::taken(self.inner.try_write());
        Ok(writer(self.tag.try_lock(Mode::Exclusive, attempt, attempt).ok_or(TryLockError::WouldBlock)?)?)
    }
}

#[inline]
fn reader<'a, T: ?Sized>(
    (hold, inner): (Hold<'a>, LockResult<std::sync::RwLockReadGuard<'a, T>>),
) -> LockResult<RwLockReadGuard<'a, T>> {
    poisoning::map(inner, |inner| RwLockReadGuard { hold, inner })
}

#[inline]
fn writer<'a, T: ?Sized>(
    (hold, inner): (Hold<'a>, LockResult<std::sync::RwLockWriteGuard<'a, T>>),
) -> LockResult<RwLockWriteGuard<'a, T>> {
    poisoning::map(inner, |inner| RwLockWriteGuard { _watch: Watch::new(&hold), hold, inner })
}

impl<'a, T: ?Sized> RwLockWriteGuard<'a, T> {
    /// Goes on as a reader, with no writer in between.
    #[track_caller]
    pub fn downgrade(guard: Self) -> RwLockReadGuard<'a, T> {
        let Self { _watch: watch, mut hold, inner } = guard;
        drop(watch);
        hold.downgrade();
        RwLockReadGuard { hold, inner: std::sync::RwLockWriteGuard::downgrade(inner) }
    }
}

impl<T: ?Sized + fmt::Debug> fmt::Debug for RwLock<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        poisoning::debug(f, "RwLock", self.try_read(), self.is_poisoned(), &format_args!("<locked>"))
    }
}
