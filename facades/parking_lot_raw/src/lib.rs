//! parking_lot 0.12, as lock_api's types over Foresee's raw locks. It has the whole API, and predicts less.

#![expect(missing_docs, reason = "parking_lot's own documentation applies")]

mod condvar;

pub use condvar::Condvar;
pub use foresee::parking_lot::{
    FairMutex, FairMutexGuard, MappedFairMutexGuard, Once, OnceState, RawFairMutex, RawMutex, RawRwLock, RawThreadId,
    WaitTimeoutResult, const_fair_mutex,
};
pub use lock_api::{
    self, ArcMutexGuard, ArcReentrantMutexGuard, ArcRwLockReadGuard, ArcRwLockUpgradableReadGuard, ArcRwLockWriteGuard,
};

/// Defines a lock, its constructor and its guards, over these parameters of lock_api's.
macro_rules! lock {
    ($lock:ident, $constructor:ident over $raw:tt: $($guard:ident)*) => {
        lock!(@alias $lock<> $raw);
        $(lock!(@alias $guard<'a> $raw);)*

        pub const fn $constructor<T>(value: T) -> $lock<T> {
            $lock::new(value)
        }
    };
    (@alias $name:ident<$($life:lifetime)?> [$($raw:ty),*]) => {
        pub type $name<$($life,)? T> = lock_api::$name<$($life,)? $($raw,)* T>;
    };
}

lock!(Mutex, const_mutex over [RawMutex]: MutexGuard MappedMutexGuard);
lock!(ReentrantMutex, const_reentrant_mutex over [RawMutex, RawThreadId]: ReentrantMutexGuard MappedReentrantMutexGuard);
lock!(RwLock, const_rwlock over [RawRwLock]:
    RwLockReadGuard RwLockWriteGuard RwLockUpgradableReadGuard MappedRwLockReadGuard MappedRwLockWriteGuard);
