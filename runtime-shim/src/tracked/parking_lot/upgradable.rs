//! Upgradable reads. The stream shows one as an exclusive section of the lock's `upgrader`, around a shared one.
//!
//! Writers hold the `upgrader` too, so an upgrade is on no cycle with one: no writer can have entered before it.

use std::ops::Deref;
use std::time::{Duration, Instant};

use ::parking_lot::RawRwLock;
use ::parking_lot::lock_api::{
    RawRwLockUpgrade as _, RawRwLockUpgradeDowngrade as _, RawRwLockUpgradeFair as _, RawRwLockUpgradeTimed as _,
};
use foresee_runtime::Mode;
use foresee_runtime::track::{Hold, LockTag};

use super::section::{Deadline, READ, Section, WRITE, Way};
use super::{RwLock, RwLockReadGuard, RwLockWriteGuard};

const UPGRADABLE: Way<RawRwLock> = Way {
    mode: Mode::Exclusive,
    lock: RawRwLock::lock_upgradable,
    try_lock: RawRwLock::try_lock_upgradable,
    try_lock_until: RawRwLock::try_lock_upgradable_until,
    unlock: RawRwLock::unlock_upgradable,
    unlock_fair: RawRwLock::unlock_upgradable_fair,
};

const UPGRADE: Way<RawRwLock> = Way {
    // SAFETY: this way is taken only by a thread that holds an upgradable read.
    lock: |raw| unsafe { raw.upgrade() },
    // SAFETY: as above.
    try_lock: |raw| unsafe { raw.try_upgrade() },
    // SAFETY: as above.
    try_lock_until: |raw, deadline| unsafe { raw.try_upgrade_until(deadline) },
    ..WRITE
};

/// A tracked `parking_lot::RwLockUpgradableReadGuard`.
#[must_use = "if unused the lock will immediately unlock"]
#[clippy::has_significant_drop]
pub struct RwLockUpgradableReadGuard<'a, T: ?Sized> {
    /// `None` only during an upgrade.
    reading: Option<Hold<'a>>,
    section: Section<'a, RawRwLock>,
    lock: &'a RwLock<T>,
}

/// Shows a lock as taken that the thread has got in some other way.
#[track_caller]
fn assume(tag: &LockTag, mode: Mode) -> Hold<'_> {
    tag.try_lock(mode, || Some(()), || Some(())).expect("the attempt succeeds").0
}

impl<T: ?Sized> RwLock<T> {
    locking!(
        RwLockUpgradableReadGuard by reserve():
        upgradable_read, try_upgradable_read, try_upgradable_read_for, try_upgradable_read_until
    );

    #[track_caller]
    fn reserve(&self, deadline: Deadline) -> Option<RwLockUpgradableReadGuard<'_, T>> {
        let section = match deadline {
            Deadline::Never => Section::lock(&UPGRADABLE, &self.upgrader, &self.raw),
            _ => self.try_reserve(deadline)?,
        };
        let reading = match deadline {
            Deadline::Never => self.tag.lock(Mode::Shared, || Some(()), || ()).0,
            _ => assume(&self.tag, Mode::Shared),
        };
        Some(RwLockUpgradableReadGuard { reading: Some(reading), section, lock: self })
    }

    /// A writer or another upgrader may be in the way. Both show as holders of the main tag.
    #[track_caller]
    fn try_reserve(&self, deadline: Deadline) -> Option<Section<'_, RawRwLock>> {
        drop(Way { mode: Mode::Shared, ..UPGRADABLE }.try_take(&self.tag, &self.raw, deadline)?);
        Some(Section::new(&UPGRADABLE, &self.raw, assume(&self.upgrader, Mode::Exclusive)))
    }
}

impl<'a, T: ?Sized> RwLockUpgradableReadGuard<'a, T> {
    /// The lock.
    pub fn rwlock(guard: &Self) -> &'a RwLock<T> {
        guard.lock
    }

    /// Waits for the other readers to leave, and goes on as the writer.
    #[track_caller]
    pub fn upgrade(guard: Self) -> RwLockWriteGuard<'a, T> {
        guard.upgrade_by(Deadline::Never).unwrap_or_else(|_| unreachable!("it waits until it has the lock"))
    }

    /// Upgrades if that needs no wait.
    #[track_caller]
    pub fn try_upgrade(guard: Self) -> Result<RwLockWriteGuard<'a, T>, Self> {
        guard.upgrade_by(Deadline::Now)
    }

    /// Waits to upgrade for at most `timeout`.
    #[track_caller]
    pub fn try_upgrade_for(guard: Self, timeout: Duration) -> Result<RwLockWriteGuard<'a, T>, Self> {
        guard.upgrade_by(timeout.into())
    }

    /// Waits to upgrade until `deadline`.
    #[track_caller]
    pub fn try_upgrade_until(guard: Self, deadline: Instant) -> Result<RwLockWriteGuard<'a, T>, Self> {
        guard.upgrade_by(deadline.into())
    }

    /// Runs `change` as the writer, and then goes on as before.
    #[track_caller]
    pub fn with_upgraded<Ret, F: FnOnce(&mut T) -> Ret>(&mut self, change: F) -> Ret {
        struct Restore<'g, 'a, T: ?Sized>(&'g mut RwLockUpgradableReadGuard<'a, T>);
        impl<T: ?Sized> Drop for Restore<'_, '_, T> {
            fn drop(&mut self) {
                self.0.reading.iter_mut().for_each(|hold| hold.downgrade());
                // SAFETY: the thread holds the lock for writing.
                unsafe { self.0.lock.raw.downgrade_to_upgradable() };
            }
        }

        self.reading = self.exclude_readers(Deadline::Never);
        let restore = Restore(self);
        // SAFETY: the thread holds the lock for writing until `restore` is dropped.
        change(unsafe { &mut *restore.0.lock.data_ptr() })
    }

    /// Goes on as an ordinary reader.
    pub fn downgrade(guard: Self) -> RwLockReadGuard<'a, T> {
        let Self { reading, section, lock } = guard;
        drop(section.into_hold());
        // SAFETY: the guard held an upgradable read.
        unsafe { lock.raw.downgrade_upgradable() };
        RwLockReadGuard { section: Section::new(&READ, &lock.raw, reading.expect("no upgrade is under way")), lock }
    }

    /// Unlocks, and hands the lock to a waiter if there is one.
    pub fn unlock_fair(guard: Self) {
        drop(guard.reading);
        guard.section.unlock_fair();
    }

    #[track_caller]
    fn upgrade_by(mut self, deadline: Deadline) -> Result<RwLockWriteGuard<'a, T>, Self> {
        let Some(writing) = self.exclude_readers(deadline) else { return Err(self) };
        drop(self.section.into_hold());
        let section = Section::new(&WRITE, &self.lock.raw, writing).with_gate(&self.lock.upgrader);
        Ok(RwLockWriteGuard { section, lock: self.lock })
    }

    /// The stream shows a gap between the two sections. Their writes keep other writers out of it.
    #[track_caller]
    fn exclude_readers(&mut self, deadline: Deadline) -> Option<Hold<'a>> {
        self.reading.take().into_iter().for_each(|reading| reading.write());
        let writing = UPGRADE.try_take(&self.lock.tag, &self.lock.raw, deadline);
        match &writing {
            Some(writing) => writing.write(),
            None => self.reading.insert(assume(&self.lock.tag, Mode::Shared)).write(),
        }
        writing
    }
}

impl<'a, T: ?Sized> RwLockWriteGuard<'a, T> {
    /// Goes on as an upgradable reader, with no writer in between.
    #[track_caller]
    pub fn downgrade_to_upgradable(guard: Self) -> RwLockUpgradableReadGuard<'a, T> {
        let (lock, mut reading) = (guard.lock, guard.section.into_hold());
        let section = Section::new(&UPGRADABLE, &lock.raw, assume(&lock.upgrader, Mode::Exclusive));
        reading.downgrade();
        // SAFETY: the guard held the lock for writing.
        unsafe { lock.raw.downgrade_to_upgradable() };
        RwLockUpgradableReadGuard { reading: Some(reading), section, lock }
    }
}

impl<T: ?Sized> Deref for RwLockUpgradableReadGuard<'_, T> {
    type Target = T;

    fn deref(&self) -> &T {
        self.reading.iter().for_each(|hold| hold.borrow::<T>());
        // SAFETY: the section keeps writers out.
        unsafe { &*self.lock.data_ptr() }
    }
}

guard_formats!(RwLockUpgradableReadGuard);
