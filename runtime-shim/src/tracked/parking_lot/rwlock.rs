use std::cell::UnsafeCell;

use ::parking_lot::RawRwLock;
use ::parking_lot::lock_api::{RawRwLock as _, RawRwLockDowngrade as _};
use foresee_runtime::Mode;
use foresee_runtime::track::LockTag;

use super::section::{Deadline, READ, READ_RECURSIVE, Section, WRITE, Way};

/// A tracked `parking_lot::RwLock`.
pub struct RwLock<T: ?Sized> {
    pub(super) tag: LockTag,
    /// Upgradable readers and writers all exclude each other, so each is also shown as holding this.
    pub(super) upgrader: LockTag,
    pub(super) raw: RawRwLock,
    data: UnsafeCell<T>,
}

// SAFETY: the lock gives `&mut T` to one thread, or `&T` to several.
unsafe impl<T: ?Sized + Send + Sync> Sync for RwLock<T> {}

impl<T> RwLock<T> {
    /// An unlocked lock around `value`.
    #[track_caller]
    pub const fn new(value: T) -> Self {
        Self {
            tag: LockTag::new::<Self>(),
            upgrader: LockTag::new::<Self>(),
            raw: RawRwLock::INIT,
            data: UnsafeCell::new(value),
        }
    }
}

impl<T: ?Sized> RwLock<T> {
    locking!(RwLockReadGuard by share(&READ): read, try_read, try_read_for, try_read_until);
    locking!(
        RwLockReadGuard by share(&READ_RECURSIVE):
        read_recursive, try_read_recursive, try_read_recursive_for, try_read_recursive_until
    );
    locking!(RwLockWriteGuard by exclude(): write, try_write, try_write_for, try_write_until);

    /// Whether some thread holds the lock for writing.
    pub fn is_locked_exclusive(&self) -> bool {
        let locked = self.raw.is_locked_exclusive();
        self.tag.observe_holders(Mode::Shared, locked);
        locked
    }

    #[inline]
    #[track_caller]
    fn share(&self, way: &'static Way<RawRwLock>, deadline: Deadline) -> Option<RwLockReadGuard<'_, T>> {
        Some(RwLockReadGuard { section: Section::try_lock(way, &self.tag, &self.raw, deadline)?, lock: self })
    }

    #[inline]
    #[track_caller]
    fn exclude(&self, deadline: Deadline) -> Option<RwLockWriteGuard<'_, T>> {
        let section = Section::try_lock(&WRITE, &self.tag, &self.raw, deadline)?.with_gate(&self.upgrader);
        Some(RwLockWriteGuard { section, lock: self })
    }
}

lock!(RwLock, const_rwlock, try_read, Exclusive);
guards!(RwLockReadGuard and MappedRwLockReadGuard of RwLock as rwlock in Section<'a, RawRwLock>);
guards!(RwLockWriteGuard and MappedRwLockWriteGuard of RwLock as rwlock in Section<'a, RawRwLock>, mut);
unlocking!(RwLockReadGuard, RwLockWriteGuard);

impl<'a, T: ?Sized> RwLockWriteGuard<'a, T> {
    /// Goes on as a reader, with no writer in between.
    #[track_caller]
    pub fn downgrade(guard: Self) -> RwLockReadGuard<'a, T> {
        let (lock, mut hold) = (guard.lock, guard.section.into_hold());
        hold.downgrade();
        // SAFETY: the guard held the lock for writing.
        unsafe { lock.raw.downgrade() };
        RwLockReadGuard { section: Section::new(&READ, &lock.raw, hold), lock }
    }
}
