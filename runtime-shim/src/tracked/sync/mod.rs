//! Tracked twins of `std::sync`. What needs no tracking, such as `Arc`, is re-exported.

pub mod atomic;
mod barrier;
mod condvar;
pub mod mpsc;
mod mutex;
mod once;
mod poisoning;
mod rwlock;

#[doc(no_inline)]
pub use std::sync::*;

pub use barrier::{Barrier, BarrierWaitResult};
pub use condvar::Condvar;
pub use mutex::{Mutex, MutexGuard};
#[expect(deprecated)]
pub use once::ONCE_INIT;
pub use once::{LazyLock, Once, OnceLock};
pub use rwlock::{RwLock, RwLockReadGuard, RwLockWriteGuard};

/// Locks a mutex that only a primitive's own code takes, and that no panic leaves inconsistent.
fn lock_hidden<T>(mutex: &std::sync::Mutex<T>) -> std::sync::MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}
