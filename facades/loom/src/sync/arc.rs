use std::borrow::Borrow;
use std::ops::Deref;
use std::pin::Pin;
use std::sync;

use foresee_runtime::track::Signal;

use super::owners;
use crate::turns::switch;

/// std's `Arc`, with each drop published to whoever next looks at the count.
#[derive(Debug)]
pub struct Arc<T: ?Sized>(sync::Arc<T>);

impl<T> Arc<T> {
    pub fn new(value: T) -> Self {
        Self::from_std(sync::Arc::new(value))
    }

    pub fn pin(value: T) -> Pin<Self> {
        // SAFETY: the value is on the heap, and a pinned `Arc` gives no way to move it.
        unsafe { Pin::new_unchecked(Self::new(value)) }
    }

    pub fn try_unwrap(this: Self) -> Result<T, Self> {
        switch();
        let (drops, address) = (Self::drops(&this), Self::as_ptr(&this).addr());
        // Before the address can be another's.
        owners::remove(address);
        // SAFETY: the pointer is fresh from `into_raw`.
        let outcome = sync::Arc::try_unwrap(unsafe { sync::Arc::from_raw(Self::into_raw(this)) });
        drops.follow();
        outcome.map_err(Self::from_std)
    }
}

impl<T: ?Sized> Arc<T> {
    pub fn from_std(arc: sync::Arc<T>) -> Self {
        owners::first(sync::Arc::as_ptr(&arc).addr());
        Self(arc)
    }

    pub fn strong_count(this: &Self) -> usize {
        switch();
        let count = sync::Arc::strong_count(&this.0);
        Self::drops(this).follow();
        count
    }

    pub unsafe fn increment_strong_count(pointer: *const T) {
        owners::add(pointer.addr());
        // SAFETY: the caller's promise is the same.
        unsafe { sync::Arc::increment_strong_count(pointer) }
    }

    pub unsafe fn decrement_strong_count(pointer: *const T) {
        // SAFETY: the caller gives up one count.
        drop(unsafe { Self::from_raw(pointer) });
    }

    pub fn get_mut(this: &mut Self) -> Option<&mut T> {
        switch();
        let (drops, value) = (Self::drops(this), sync::Arc::get_mut(&mut this.0));
        drops.follow();
        value
    }

    pub fn ptr_eq(this: &Self, other: &Self) -> bool {
        sync::Arc::ptr_eq(&this.0, &other.0)
    }

    pub fn into_raw(this: Self) -> *const T {
        Self::as_ptr(&std::mem::ManuallyDrop::new(this))
    }

    pub fn as_ptr(this: &Self) -> *const T {
        sync::Arc::as_ptr(&this.0)
    }

    pub unsafe fn from_raw(pointer: *const T) -> Self {
        // SAFETY: the caller's promise is the same.
        Self(unsafe { sync::Arc::from_raw(pointer) })
    }

    fn drops(this: &Self) -> Signal {
        Signal::at(Self::as_ptr(this).addr())
    }
}

impl<T: ?Sized> Drop for Arc<T> {
    fn drop(&mut self) {
        switch();
        owners::remove(Self::as_ptr(self).addr());
        if sync::Arc::strong_count(&self.0) == 1 { Self::drops(self).follow() } else { Self::drops(self).publish() }
    }
}

impl<T: ?Sized> Clone for Arc<T> {
    fn clone(&self) -> Self {
        switch();
        owners::add(Self::as_ptr(self).addr());
        Self(self.0.clone())
    }
}

impl<T: ?Sized> Deref for Arc<T> {
    type Target = T;

    fn deref(&self) -> &T {
        &self.0
    }
}

impl<T: ?Sized> AsRef<T> for Arc<T> {
    fn as_ref(&self) -> &T {
        self
    }
}

impl<T: ?Sized> Borrow<T> for Arc<T> {
    fn borrow(&self) -> &T {
        self
    }
}

crate::from_values!(Arc);
