//! One critical section of a raw lock, in any of its modes.

use std::marker::PhantomData;
use std::mem::ManuallyDrop;
use std::time::{Duration, Instant};

use ::parking_lot::lock_api::{
    RawMutex as _, RawMutexFair as _, RawMutexTimed as _, RawRwLock as _, RawRwLockFair as _, RawRwLockRecursive as _,
    RawRwLockRecursiveTimed as _, RawRwLockTimed as _,
};
use ::parking_lot::{RawMutex, RawRwLock};
use foresee_runtime::Mode;
use foresee_runtime::track::{Hold, LockTag};

/// A way of holding a raw lock.
pub(super) struct Way<R> {
    pub mode: Mode,
    pub lock: fn(&R),
    pub try_lock: fn(&R) -> bool,
    pub try_lock_until: fn(&R, Instant) -> bool,
    pub unlock: unsafe fn(&R),
    pub unlock_fair: unsafe fn(&R),
}

pub(super) const MUTEX: Way<RawMutex> = Way {
    mode: Mode::Exclusive,
    lock: RawMutex::lock,
    try_lock: RawMutex::try_lock,
    try_lock_until: RawMutex::try_lock_until,
    unlock: RawMutex::unlock,
    unlock_fair: RawMutex::unlock_fair,
};

pub(super) const WRITE: Way<RawRwLock> = Way {
    mode: Mode::Exclusive,
    lock: RawRwLock::lock_exclusive,
    try_lock: RawRwLock::try_lock_exclusive,
    try_lock_until: RawRwLock::try_lock_exclusive_until,
    unlock: RawRwLock::unlock_exclusive,
    unlock_fair: RawRwLock::unlock_exclusive_fair,
};

pub(super) const READ: Way<RawRwLock> = Way {
    mode: Mode::Shared,
    lock: RawRwLock::lock_shared,
    try_lock: RawRwLock::try_lock_shared,
    try_lock_until: RawRwLock::try_lock_shared_until,
    unlock: RawRwLock::unlock_shared,
    unlock_fair: RawRwLock::unlock_shared_fair,
};

pub(super) const READ_RECURSIVE: Way<RawRwLock> = Way {
    lock: RawRwLock::lock_shared_recursive,
    try_lock: RawRwLock::try_lock_shared_recursive,
    try_lock_until: RawRwLock::try_lock_shared_recursive_until,
    ..READ
};

/// When an attempt gives up.
#[derive(Clone, Copy)]
pub(super) enum Deadline {
    Now,
    At(Instant),
    Never,
}

impl From<Instant> for Deadline {
    fn from(deadline: Instant) -> Self {
        Self::At(deadline)
    }
}

impl From<Duration> for Deadline {
    fn from(timeout: Duration) -> Self {
        Instant::now().checked_add(timeout).map_or(Self::Never, Self::At)
    }
}

impl<R> Way<R> {
    #[inline]
    #[track_caller]
    pub fn take<'a>(&self, tag: &'a LockTag, raw: &R) -> Hold<'a> {
        tag.lock(self.mode, || (self.try_lock)(raw).then_some(()), || (self.lock)(raw)).0
    }

    #[track_caller]
    pub fn try_take<'a>(&self, tag: &'a LockTag, raw: &R, deadline: Deadline) -> Option<Hold<'a>> {
        let now = || (self.try_lock)(raw).then_some(());
        let taken = match deadline {
            Deadline::Now => tag.try_lock(self.mode, now, now),
            Deadline::At(deadline) => {
                tag.try_lock(self.mode, || (self.try_lock_until)(raw, deadline).then_some(()), now)
            }
            Deadline::Never => return Some(self.take(tag, raw)),
        };
        taken.map(|(hold, ())| hold)
    }
}

/// Unlocks when dropped. Like parking_lot's guards, it stays on its thread.
pub(super) struct Section<'a, R: 'static> {
    hold: ManuallyDrop<Hold<'a>>,
    /// A second tag that is shown as held for as long.
    gate: Option<Hold<'a>>,
    raw: &'a R,
    way: &'static Way<R>,
    stays: PhantomData<std::sync::MutexGuard<'a, ()>>,
}

impl<'a, R> Section<'a, R> {
    /// The thread must hold `raw` in this way.
    pub fn new(way: &'static Way<R>, raw: &'a R, hold: Hold<'a>) -> Self {
        Self { hold: ManuallyDrop::new(hold), gate: None, raw, way, stays: PhantomData }
    }

    pub fn with_gate(mut self, gate: &'a LockTag) -> Self {
        self.gate = gate.assume();
        self
    }

    #[inline]
    #[track_caller]
    pub fn lock(way: &'static Way<R>, tag: &'a LockTag, raw: &'a R) -> Self {
        Self::new(way, raw, way.take(tag, raw))
    }

    #[track_caller]
    pub fn try_lock(way: &'static Way<R>, tag: &'a LockTag, raw: &'a R, deadline: Deadline) -> Option<Self> {
        Some(Self::new(way, raw, way.try_take(tag, raw, deadline)?))
    }

    pub fn hold(&self) -> &Hold<'a> {
        &self.hold
    }

    /// Leaves the raw lock held.
    pub fn into_hold(mut self) -> Hold<'a> {
        self.gate = None;
        // SAFETY: the section is never dropped.
        unsafe { ManuallyDrop::take(&mut ManuallyDrop::new(self).hold) }
    }

    pub fn unlock_fair(self) {
        let (raw, unlock) = (self.raw, self.way.unlock_fair);
        drop(self.into_hold());
        // SAFETY: the section held the lock.
        unsafe { unlock(raw) }
    }

    /// Runs `action` with the lock released, and takes it again even if that panics.
    #[track_caller]
    pub fn unlocked<U>(&mut self, fair: bool, action: impl FnOnce() -> U) -> U {
        struct Relock<'s, 'a, R: 'static>(&'s mut Section<'a, R>, &'a LockTag, Option<&'a LockTag>);
        impl<R> Relock<'_, '_, R> {
            #[track_caller]
            fn now(&mut self) {
                self.0.hold = ManuallyDrop::new(self.0.way.take(self.1, self.0.raw));
                self.0.gate = self.2.and_then(LockTag::assume);
            }
        }
        impl<R> Drop for Relock<'_, '_, R> {
            fn drop(&mut self) {
                self.now();
            }
        }

        let (tag, unlock) = (self.hold.tag(), if fair { self.way.unlock_fair } else { self.way.unlock });
        let gate = self.gate.take().map(|gate| gate.tag());
        // SAFETY: the section holds the lock, and `Relock` restores both before it can be used again.
        unsafe {
            ManuallyDrop::drop(&mut self.hold);
            unlock(self.raw);
        }
        let relock = Relock(self, tag, gate);
        let result = action();
        // Not by dropping it, which would lose the caller's site.
        ManuallyDrop::new(relock).now();
        result
    }
}

impl<R> Drop for Section<'_, R> {
    #[inline]
    fn drop(&mut self) {
        self.gate = None;
        // SAFETY: the section holds the lock, and is not used again.
        unsafe {
            ManuallyDrop::drop(&mut self.hold);
            (self.way.unlock)(self.raw);
        }
    }
}
