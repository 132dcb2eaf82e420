//! Tracked twins of the locks of `parking_lot` 0.12.
//!
//! These see what each guard is used for, so their cycles can be predicted. For the rest of parking_lot's API, such as
//! `lock_arc`, use [`lock_api`]'s locks over [`RawMutex`] and [`RawRwLock`], whose cycles are only suspected.

#[macro_use]
mod guard;

mod condvar;
mod mutex;
mod raw;
mod reentrant;
mod rwlock;
mod section;
mod upgradable;

#[doc(no_inline)]
pub use ::parking_lot::{OnceState, RawThreadId, WaitTimeoutResult, lock_api};

pub use condvar::{Condvar, Once};
pub use mutex::{MappedMutexGuard, Mutex, MutexGuard, const_mutex};
pub use raw::{RawFairMutex, RawMutex, RawRwLock};
pub use reentrant::{MappedReentrantMutexGuard, ReentrantMutex, ReentrantMutexGuard, const_reentrant_mutex};
pub use rwlock::{
    MappedRwLockReadGuard, MappedRwLockWriteGuard, RwLock, RwLockReadGuard, RwLockWriteGuard, const_rwlock,
};
pub use upgradable::RwLockUpgradableReadGuard;

/// A tracked `parking_lot::FairMutex`.
pub type FairMutex<T> = lock_api::Mutex<RawFairMutex, T>;
/// A tracked `parking_lot::FairMutexGuard`.
pub type FairMutexGuard<'a, T> = lock_api::MutexGuard<'a, RawFairMutex, T>;
/// A tracked `parking_lot::MappedFairMutexGuard`.
pub type MappedFairMutexGuard<'a, T> = lock_api::MappedMutexGuard<'a, RawFairMutex, T>;

/// The same as `FairMutex::new`.
pub const fn const_fair_mutex<T>(value: T) -> FairMutex<T> {
    FairMutex::new(value)
}
