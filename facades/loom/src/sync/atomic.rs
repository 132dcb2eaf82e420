//! Foresee's atomics, with loom's two further methods.

pub use foresee::sync::atomic::{Ordering, fence};

pub use crate::hint::spin_loop as spin_loop_hint;

macro_rules! atomics {
    ($($name:ident $(<$t:ident>)?: $value:ty),*) => {$(
        #[derive(Debug)]
        pub struct $name$(<$t>)?(foresee::sync::atomic::$name$(<$t>)?);

        impl$(<$t>)? $name$(<$t>)? {
            pub fn new(value: $value) -> Self {
                Self(value.into())
            }

            pub fn into_inner(self) -> $value {
                self.0.into_inner()
            }

            pub fn with_mut<R>(&mut self, change: impl FnOnce(&mut $value) -> R) -> R {
                change(self.0.get_mut())
            }

            pub unsafe fn unsync_load(&self) -> $value {
                self.0.load(Ordering::Relaxed)
            }
        }

        impl$(<$t>)? std::ops::Deref for $name$(<$t>)? {
            type Target = foresee::sync::atomic::$name$(<$t>)?;

            fn deref(&self) -> &Self::Target {
                &self.0
            }
        }

        impl$(<$t>)? Default for $name$(<$t>)? {
            fn default() -> Self {
                Self(Default::default())
            }
        }

        impl$(<$t>)? From<$value> for $name$(<$t>)? {
            fn from(value: $value) -> Self {
                Self::new(value)
            }
        }
    )*};
}

atomics!(AtomicI8: i8, AtomicI16: i16, AtomicI32: i32, AtomicI64: i64, AtomicIsize: isize);
atomics!(AtomicU8: u8, AtomicU16: u16, AtomicU32: u32, AtomicU64: u64, AtomicUsize: usize);
atomics!(AtomicBool: bool, AtomicPtr<T>: *mut T);
