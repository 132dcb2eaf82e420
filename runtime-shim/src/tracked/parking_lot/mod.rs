//! Tracked twins of the locks of `parking_lot` 0.12.

#[macro_use]
mod guard;

mod condvar;
mod mutex;
mod reentrant;
mod rwlock;
mod section;
mod upgradable;

#[doc(no_inline)]
pub use ::parking_lot::{RawFairMutex, RawMutex, RawRwLock, RawThreadId, WaitTimeoutResult, lock_api};
// These are not tracked.
#[doc(no_inline)]
pub use ::parking_lot::{FairMutex, FairMutexGuard, MappedFairMutexGuard, OnceState, const_fair_mutex};

pub use condvar::{Condvar, Once};
pub use mutex::{MappedMutexGuard, Mutex, MutexGuard, const_mutex};
pub use reentrant::{MappedReentrantMutexGuard, ReentrantMutex, ReentrantMutexGuard, const_reentrant_mutex};
pub use rwlock::{
    MappedRwLockReadGuard, MappedRwLockWriteGuard, RwLock, RwLockReadGuard, RwLockWriteGuard, const_rwlock,
};
pub use upgradable::RwLockUpgradableReadGuard;
