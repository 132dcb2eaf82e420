//! Foresee's atomics, with a switch before each operation.

pub use foresee::sync::atomic::{Ordering, fence};

use super::unsync::{Use, Uses};
pub use crate::hint::spin_loop as spin_loop_hint;

/// Defines operations, each of which stores if its condition holds of the atomic.
macro_rules! operations {
    ($($method:ident($($argument:ident: $type:ty),*) -> $result:ty, $stores:expr;)*) => {$(
        #[track_caller]
        #[allow(deprecated)]
        pub fn $method(&self, $($argument: $type),*) -> $result {
            crate::turns::switch();
            let stores: &dyn Fn(&Self) -> bool = &$stores;
            if stores(self) {
                self.1.note(Use::Store);
            }
            self.0.$method($($argument),*)
        }
    )*};
}

macro_rules! atomics {
    ($($name:ident $(<$t:ident>)?: $value:ty),*) => {$(
        #[derive(Debug)]
        pub struct $name$(<$t>)?(foresee::sync::atomic::$name$(<$t>)?, Uses);

        impl$(<$t>)? $name$(<$t>)? {
            pub fn new(value: $value) -> Self {
                Self(value.into(), Uses::default())
            }

            pub fn into_inner(self) -> $value {
                self.0.into_inner()
            }

            pub fn with_mut<R>(&mut self, change: impl FnOnce(&mut $value) -> R) -> R {
                change(self.0.get_mut())
            }

            #[track_caller]
            pub unsafe fn unsync_load(&self) -> $value {
                self.1.note(Use::UnsyncLoad);
                self.0.load(Ordering::Relaxed)
            }

            /// The value, unseen. No other thread of the model runs until the next switch.
            fn peek(&self) -> $value {
                // SAFETY: it is an atomic of the same layout.
                unsafe { std::sync::atomic::$name::from_ptr(self.0.as_ptr()) }.load(Ordering::Relaxed)
            }

            operations! {
                load(order: Ordering) -> $value, |_| false;
                store(value: $value, order: Ordering) -> (), |_| true;
                swap(value: $value, order: Ordering) -> $value, |_| true;
                compare_and_swap(old: $value, new: $value, order: Ordering) -> $value, |it| it.peek() == old;
                compare_exchange(old: $value, new: $value, set: Ordering, get: Ordering) -> Result<$value, $value>,
                    |it| it.peek() == old;
                compare_exchange_weak(old: $value, new: $value, set: Ordering, get: Ordering) -> Result<$value, $value>,
                    |it| it.peek() == old;
            }

            pub fn fetch_update<F>(&self, set: Ordering, get: Ordering, update: F) -> Result<$value, $value>
            where
                F: FnMut($value) -> Option<$value>,
            {
                self.try_update(set, get, update)
            }

            pub fn update(&self, set: Ordering, get: Ordering, mut update: impl FnMut($value) -> $value) -> $value {
                let (Ok(old) | Err(old)) = self.try_update(set, get, |old| Some(update(old)));
                old
            }

            pub fn try_update<F>(&self, set: Ordering, get: Ordering, mut update: F) -> Result<$value, $value>
            where
                F: FnMut($value) -> Option<$value>,
            {
                let mut seen = self.load(get);
                loop {
                    match self.compare_exchange(seen, update(seen).ok_or(seen)?, set, get) {
                        Err(newer) => seen = newer,
                        done => return done,
                    }
                }
            }
        }

        impl$(<$t>)? Default for $name$(<$t>)? {
            fn default() -> Self {
                Self(Default::default(), Uses::default())
            }
        }

        impl$(<$t>)? From<$value> for $name$(<$t>)? {
            fn from(value: $value) -> Self {
                Self::new(value)
            }
        }
    )*};
}

macro_rules! updates {
    ($name:ident: $value:ty, $($method:ident)*) => {
        impl $name {
            operations!($($method(value: $value, order: Ordering) -> $value, |_| true;)*);
        }
    };
}

macro_rules! integers {
    ($($name:ident: $value:ty),*) => {$(
        atomics!($name: $value);
        updates!($name: $value, fetch_and fetch_nand fetch_or fetch_xor fetch_add fetch_sub fetch_max fetch_min);
    )*};
}

integers!(AtomicI8: i8, AtomicI16: i16, AtomicI32: i32, AtomicI64: i64, AtomicIsize: isize);
integers!(AtomicU8: u8, AtomicU16: u16, AtomicU32: u32, AtomicU64: u64, AtomicUsize: usize);
atomics!(AtomicBool: bool, AtomicPtr<T>: *mut T);
updates!(AtomicBool: bool, fetch_and fetch_nand fetch_or fetch_xor);
