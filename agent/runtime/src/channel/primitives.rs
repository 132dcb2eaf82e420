//! What the channel is built from. `tests/loom.rs` puts loom's in their place.

pub(super) use std::sync::atomic::{AtomicU8, AtomicU64};
pub(super) use std::thread::yield_now;

/// std's cell behind loom's interface.
pub(super) struct UnsafeCell<T>(std::cell::UnsafeCell<T>);

impl<T> UnsafeCell<T> {
    pub fn new(value: T) -> Self {
        Self(value.into())
    }

    #[inline(always)]
    pub fn with_mut<R>(&self, access: impl FnOnce(*mut T) -> R) -> R {
        access(self.0.get())
    }
}
