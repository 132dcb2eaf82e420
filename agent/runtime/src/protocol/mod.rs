//! The runtime's own synchronisation. `tests/loom.rs` compiles these files against loom's atomics.

mod flush;
mod gate;
mod ring;
mod stamp;

use std::sync::atomic::{AtomicBool, AtomicU8, AtomicU64};
use std::thread::yield_now;

pub(crate) use flush::Tickets;
pub(crate) use gate::Gate;
pub(crate) use ring::{Receiver, Ring};
pub(crate) use stamp::Stamp;

/// std's cell behind loom's interface.
struct UnsafeCell<T>(std::cell::UnsafeCell<T>);

impl<T> UnsafeCell<T> {
    fn new(value: T) -> Self {
        Self(value.into())
    }

    #[inline(always)]
    fn with_mut<R>(&self, access: impl FnOnce(*mut T) -> R) -> R {
        access(self.0.get())
    }
}
