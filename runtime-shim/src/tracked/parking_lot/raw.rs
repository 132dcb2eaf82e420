//! Tracked raw locks, on which all of lock_api works.
//!
//! A raw lock does not see what its guard is used for, so each section counts as reading and writing the data. That
//! keeps the sections of one lock in their order: a cycle is suspected, and fails a run only once all threads hang.
//! So a guard may be sent to another thread, which would make its first seem to wait for itself.

use std::cell::Cell;
use std::time::{Duration, Instant};

use ::parking_lot::lock_api::{self as api, GuardSend};
use foresee_runtime::Mode::{self, Exclusive, Shared};
use foresee_runtime::track::{LockTag, Sleep};

/// One of parking_lot's raw locks, and its tag.
pub struct Raw<R> {
    tag: LockTag,
    real: R,
}

/// A tracked `parking_lot::RawMutex`.
pub type RawMutex = Raw<::parking_lot::RawMutex>;
/// A tracked `parking_lot::RawFairMutex`.
pub type RawFairMutex = Raw<::parking_lot::RawFairMutex>;
/// A tracked `parking_lot::RawRwLock`.
pub type RawRwLock = Raw<::parking_lot::RawRwLock>;

impl<R> Raw<R> {
    fn wait(&self, mode: Mode, try_take: impl FnOnce() -> bool, take: impl FnOnce()) {
        let take = Cell::new(Some(|| {
            if !try_take() {
                let _asleep = Sleep::begin();
                take();
            }
        }));
        // As a first attempt it sends no request. A lock that is not tracked gets only the second.
        let take = || take.take().into_iter().for_each(|take| take());
        let (hold, ()) = self.tag.lock(mode, || Some(()).inspect(|()| take()), take);
        hold.write();
        std::mem::forget(hold);
    }

    /// `again` must not wait.
    fn attempt(&self, mode: Mode, first: impl FnOnce() -> bool, again: impl Fn() -> bool) -> bool {
        let taken = self.tag.try_lock(mode, || first().then_some(()), || again().then_some(()));
        taken.inspect(|(hold, ())| hold.write()).map(std::mem::forget).is_some()
    }

    /// Comes before the real operation.
    fn leave(&self, mode: Mode) {
        self.tag.resume(mode).write();
    }

    /// Goes on in a mode that the real lock grants already.
    fn stay(&self, mode: Mode) {
        self.attempt(mode, || true, || true);
    }

    fn observe(&self, mode: Mode, is_closed: bool) -> bool {
        self.tag.observe_holders(mode, is_closed);
        is_closed
    }
}

/// Defines the methods of one of lock_api's traits, each by what it does in which mode.
macro_rules! methods {
    ($($kind:ident $name:ident($($argument:ident: $type:ty)?) $($detail:ident)*;)*) => {
        $(methods!(@$kind $name($($argument: $type)?) $($detail)*);)*
    };
    (@waits $name:ident() $mode:ident $try:ident) => {
        fn $name(&self) {
            self.wait($mode, || self.real.$try(), || self.real.$name());
        }
    };
    (@tries $name:ident($($argument:ident: $type:ty)?) $mode:ident $again:ident) => {
        fn $name(&self $(, $argument: $type)?) -> bool {
            self.attempt($mode, || self.real.$name($($argument)?), || self.real.$again())
        }
    };
    (@unlocks $name:ident() $mode:ident) => {
        unsafe fn $name(&self) {
            self.leave($mode);
            // SAFETY: the caller's promise is the same.
            unsafe { self.real.$name() }
        }
    };
    (@weakens $name:ident() $from:ident) => {
        unsafe fn $name(&self) {
            self.leave($from);
            self.stay(Shared);
            // SAFETY: the caller's promise is the same.
            unsafe { self.real.$name() }
        }
    };
    (@upgrades $name:ident($($argument:ident: $type:ty)?)) => {
        unsafe fn $name(&self $(, $argument: $type)?) -> bool {
            self.leave(Shared);
            // SAFETY: the caller's promise is the same, and a try that fails changes nothing.
            let (first, again) = (|| unsafe { self.real.$name($($argument)?) }, || unsafe { self.real.try_upgrade() });
            let is_upgraded = self.attempt(Exclusive, first, again);
            if !is_upgraded {
                self.stay(Shared);
            }
            is_upgraded
        }
    };
    (@looks $name:ident() $closed_to:ident) => {
        fn $name(&self) -> bool {
            self.observe($closed_to, self.real.$name())
        }
    };
}

/// Implements lock_api's traits wherever the real lock does.
macro_rules! forward {
    ($($name:ident $(where ($($bound:tt)*))? { $($item:tt)* })*) => {$(
        // SAFETY: each method does what the real lock's does.
        unsafe impl<R: api::$name $(+ $($bound)*)?> api::$name for Raw<R> { $($item)* }
    )*};
}

forward! {
    RawMutex {
        const INIT: Self = Self { tag: LockTag::constant::<R>(), real: R::INIT };
        type GuardMarker = GuardSend;
        methods! {
            waits lock() Exclusive try_lock;
            tries try_lock() Exclusive try_lock;
            unlocks unlock() Exclusive;
            looks is_locked() Shared;
        }
    }
    RawMutexFair { methods!(unlocks unlock_fair() Exclusive;); }
    RawMutexTimed where (api::RawMutexTimed<Duration = Duration, Instant = Instant>) {
        type Duration = Duration;
        type Instant = Instant;
        methods! {
            tries try_lock_for(timeout: Duration) Exclusive try_lock;
            tries try_lock_until(deadline: Instant) Exclusive try_lock;
        }
    }
    RawRwLock {
        const INIT: Self = Self { tag: LockTag::constant::<R>(), real: R::INIT };
        type GuardMarker = GuardSend;
        methods! {
            waits lock_shared() Shared try_lock_shared;
            tries try_lock_shared() Shared try_lock_shared;
            unlocks unlock_shared() Shared;
            waits lock_exclusive() Exclusive try_lock_exclusive;
            tries try_lock_exclusive() Exclusive try_lock_exclusive;
            unlocks unlock_exclusive() Exclusive;
            looks is_locked() Exclusive;
            looks is_locked_exclusive() Shared;
        }
    }
    RawRwLockFair { methods!(unlocks unlock_shared_fair() Shared; unlocks unlock_exclusive_fair() Exclusive;); }
    RawRwLockDowngrade { methods!(weakens downgrade() Exclusive;); }
    RawRwLockTimed where (api::RawRwLockTimed<Duration = Duration, Instant = Instant>) {
        type Duration = Duration;
        type Instant = Instant;
        methods! {
            tries try_lock_shared_for(timeout: Duration) Shared try_lock_shared;
            tries try_lock_shared_until(deadline: Instant) Shared try_lock_shared;
            tries try_lock_exclusive_for(timeout: Duration) Exclusive try_lock_exclusive;
            tries try_lock_exclusive_until(deadline: Instant) Exclusive try_lock_exclusive;
        }
    }
    RawRwLockRecursive {
        methods! {
            waits lock_shared_recursive() Shared try_lock_shared_recursive;
            tries try_lock_shared_recursive() Shared try_lock_shared_recursive;
        }
    }
    RawRwLockRecursiveTimed where (api::RawRwLockTimed<Duration = Duration, Instant = Instant>) {
        methods! {
            tries try_lock_shared_recursive_for(timeout: Duration) Shared try_lock_shared_recursive;
            tries try_lock_shared_recursive_until(deadline: Instant) Shared try_lock_shared_recursive;
        }
    }
    RawRwLockUpgrade {
        methods! {
            waits lock_upgradable() Shared try_lock_upgradable;
            tries try_lock_upgradable() Shared try_lock_upgradable;
            unlocks unlock_upgradable() Shared;
            upgrades try_upgrade();
        }

        unsafe fn upgrade(&self) {
            self.leave(Shared);
            // SAFETY: the caller's promise is the same, and a try that fails changes nothing.
            self.wait(Exclusive, || unsafe { self.real.try_upgrade() }, || unsafe { self.real.upgrade() });
        }
    }
    RawRwLockUpgradeFair { methods!(unlocks unlock_upgradable_fair() Shared;); }
    RawRwLockUpgradeDowngrade {
        methods!(weakens downgrade_upgradable() Shared; weakens downgrade_to_upgradable() Exclusive;);
    }
    RawRwLockUpgradeTimed where (api::RawRwLockTimed<Duration = Duration, Instant = Instant>) {
        methods! {
            tries try_lock_upgradable_for(timeout: Duration) Shared try_lock_upgradable;
            tries try_lock_upgradable_until(deadline: Instant) Shared try_lock_upgradable;
            upgrades try_upgrade_for(timeout: Duration);
            upgrades try_upgrade_until(deadline: Instant);
        }
    }
}
