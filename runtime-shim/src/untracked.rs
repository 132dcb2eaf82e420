//! What Foresee is without `detect`.

pub use std::{sync, thread};

#[cfg(feature = "once_cell")]
pub use ::once_cell;
#[cfg(feature = "parking_lot")]
pub use ::parking_lot;

use crate::annotate::{Nameable, sealed::Named};

/// The hooks that the cells and annotations call, doing nothing.
pub(crate) mod hooks {
    pub enum AccessKind {
        Read,
        Write,
        Modify,
    }

    pub struct CellTag;

    impl CellTag {
        #[expect(clippy::extra_unused_type_parameters, reason = "as with `detect`")]
        pub const fn new<C>() -> Self {
            Self
        }

        pub const fn claim(&mut self) {}

        pub fn access<C: ?Sized>(&self, _: &C, _: AccessKind) {}

        pub fn access_while<G>(&self, _: AccessKind, take: impl FnOnce() -> G) -> G {
            take()
        }

        pub fn amend<C: ?Sized, R>(&self, _: &C, change: impl FnOnce() -> R) -> R {
            change()
        }

        pub fn name<C: ?Sized>(&self, _: &C, _: &str) {}

        pub fn accept_races<C: ?Sized>(&self, _: &C) {}
    }

    pub struct Signal;

    impl Signal {
        pub fn keyed(_: impl std::hash::Hash) -> Self {
            Self
        }

        pub fn publish(self) {}

        pub fn follow(self) {}
    }

    pub fn declare_plain<T: ?Sized>() {}
}

macro_rules! nameable {
    ($($lock:ty),*) => {$(
        impl<T: ?Sized> Nameable for $lock {}
        impl<T: ?Sized> Named for $lock {
            fn set_name(&self, _: &str) {}
        }
    )*};
}

nameable!(sync::Mutex<T>, sync::RwLock<T>);
#[cfg(feature = "parking_lot")]
nameable!(parking_lot::Mutex<T>, parking_lot::RwLock<T>, parking_lot::ReentrantMutex<T>);
