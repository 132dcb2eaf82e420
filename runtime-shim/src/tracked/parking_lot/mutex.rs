use std::cell::UnsafeCell;

use ::parking_lot::RawMutex;
use ::parking_lot::lock_api::RawMutex as _;
use foresee_runtime::track::LockTag;

use super::section::{Deadline, MUTEX, Section};

/// A tracked `parking_lot::Mutex`.
pub struct Mutex<T: ?Sized> {
    tag: LockTag,
    raw: RawMutex,
    data: UnsafeCell<T>,
}

// SAFETY: the lock gives the value to one thread at a time.
unsafe impl<T: ?Sized + Send> Sync for Mutex<T> {}
// SAFETY: a shared guard gives `&T`, and the lock, which another thread can use if `T` may move to it.
unsafe impl<T: ?Sized + Send + Sync> Sync for MutexGuard<'_, T> {}

impl<T> Mutex<T> {
    /// An unlocked mutex around `value`.
    #[track_caller]
    pub const fn new(value: T) -> Self {
        Self { tag: LockTag::new::<Self>(), raw: RawMutex::INIT, data: UnsafeCell::new(value) }
    }
}

impl<T: ?Sized> Mutex<T> {
    locking!(MutexGuard by attempt(): lock, try_lock, try_lock_for, try_lock_until);

    #[inline]
    #[track_caller]
    fn attempt(&self, deadline: Deadline) -> Option<MutexGuard<'_, T>> {
        Some(MutexGuard { section: Section::try_lock(&MUTEX, &self.tag, &self.raw, deadline)?, lock: self })
    }
}

lock!(Mutex, const_mutex, try_lock, Shared);
guards!(MutexGuard and MappedMutexGuard of Mutex as mutex in Section<'a, RawMutex>, mut);
unlocking!(MutexGuard);

impl<'a, T: ?Sized> MutexGuard<'a, T> {
    /// Keeps the mutex locked for good.
    pub fn leak(mut guard: Self) -> &'a mut T {
        let data: *mut T = &mut *guard;
        std::mem::forget(guard);
        // SAFETY: the lock is never released.
        unsafe { &mut *data }
    }
}
