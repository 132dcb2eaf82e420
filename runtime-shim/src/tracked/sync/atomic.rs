//! Tracked twins of `std::sync::atomic`, with the same layout.

use std::fmt;
use std::sync::atomic as real;

#[doc(no_inline)]
pub use std::sync::atomic::*;

use foresee_runtime::Order;
use foresee_runtime::track::{self, Effect};

fn order(ordering: Ordering) -> Order {
    match ordering {
        Ordering::Relaxed => Order::Relaxed,
        Ordering::Acquire => Order::Acquire,
        Ordering::Release => Order::Release,
        _ => Order::AcqRel,
    }
}

/// A tracked [`std::sync::atomic::fence`].
#[inline]
pub fn fence(ordering: Ordering) {
    real::fence(ordering);
    track::fence(order(ordering));
}

/// Defines methods that read and write in one step.
macro_rules! updates {
    ($value:ty; $($method:ident($operand:ty)),*) => {$(
        #[doc = concat!("A tracked `", stringify!($method), "`.")]
        #[inline]
        pub fn $method(&self, operand: $operand, ordering: Ordering) -> $value {
            self.track(|| (self.0.$method(operand, ordering), Effect::Update(order(ordering))))
        }
    )*};
}

macro_rules! exchanges {
    ($value:ty; $($method:ident),*) => {$(
        /// Stores `new` if the value is `current`. A failure is only a load.
        #[inline]
        pub fn $method(&self, current: $value, new: $value, success: Ordering, failure: Ordering) -> Result<$value, $value> {
            self.track(|| {
                let outcome = self.0.$method(current, new, success, failure);
                (outcome, if outcome.is_ok() { Effect::Update(order(success)) } else { Effect::Load(order(failure)) })
            })
        }
    )*};
}

macro_rules! atomic {
    ($name:ident $(<$t:ident>)?, $value:ty) => {
        #[doc = concat!("A tracked [`std::sync::atomic::", stringify!($name), "`].")]
        #[repr(transparent)]
        pub struct $name$(<$t>)?(real::$name$(<$t>)?);

        impl$(<$t>)? $name$(<$t>)? {
            /// An atomic holding `value`.
            pub const fn new(value: $value) -> Self {
                Self(real::$name::new(value))
            }

            /// Views memory as an atomic.
            ///
            /// # Safety
            /// As for std's.
            pub const unsafe fn from_ptr<'a>(pointer: *mut $value) -> &'a Self {
                // SAFETY: the layout is std's, and the caller promises the rest.
                unsafe { &*pointer.cast() }
            }

            /// A pointer to the value. What is done through it is not tracked.
            pub const fn as_ptr(&self) -> *mut $value {
                self.0.as_ptr()
            }

            /// The value, which no other thread can be using.
            pub fn get_mut(&mut self) -> &mut $value {
                self.0.get_mut()
            }

            /// Unwraps the value.
            pub const fn into_inner(self) -> $value {
                self.0.into_inner()
            }

            /// Reads the value.
            #[inline]
            pub fn load(&self, ordering: Ordering) -> $value {
                self.track(|| (self.0.load(ordering), Effect::Load(order(ordering))))
            }

            /// Writes the value.
            #[inline]
            pub fn store(&self, value: $value, ordering: Ordering) {
                self.track(|| (self.0.store(value, ordering), Effect::Store(order(ordering))));
            }

            updates!($value; swap($value));
            exchanges!($value; compare_exchange, compare_exchange_weak);

            /// Stores `new` if the value is `current`, and returns what it was.
            #[deprecated = "use `compare_exchange` or `compare_exchange_weak` instead"]
            pub fn compare_and_swap(&self, current: $value, new: $value, ordering: Ordering) -> $value {
                let failure = match ordering {
                    Ordering::Release => Ordering::Relaxed,
                    Ordering::AcqRel => Ordering::Acquire,
                    same => same,
                };
                self.compare_exchange(current, new, ordering, failure).unwrap_or_else(|seen| seen)
            }

            /// The same as [`Self::try_update`].
            pub fn fetch_update<F>(&self, set: Ordering, fetch: Ordering, change: F) -> Result<$value, $value>
            where
                F: FnMut($value) -> Option<$value>,
            {
                self.try_update(set, fetch, change)
            }

            /// Stores what `change` makes of the value, until that succeeds or it gives `None`.
            pub fn try_update(
                &self,
                set: Ordering,
                fetch: Ordering,
                mut change: impl FnMut($value) -> Option<$value>,
            ) -> Result<$value, $value> {
                let mut seen = self.load(fetch);
                loop {
                    match self.compare_exchange_weak(seen, change(seen).ok_or(seen)?, set, fetch) {
                        Err(other) => seen = other,
                        stored => return stored,
                    }
                }
            }

            /// Stores what `change` makes of the value, and returns what it was.
            pub fn update(&self, set: Ordering, fetch: Ordering, mut change: impl FnMut($value) -> $value) -> $value {
                self.try_update(set, fetch, |value| Some(change(value))).unwrap_or_else(|seen| seen)
            }

            #[inline]
            fn track<R>(&self, operation: impl FnOnce() -> (R, Effect)) -> R {
                track::atomic(self.as_ptr().addr(), operation)
            }
        }

        impl$(<$t>)? Default for $name$(<$t>)? {
            fn default() -> Self {
                Self(real::$name::default())
            }
        }

        impl$(<$t>)? From<$value> for $name$(<$t>)? {
            fn from(value: $value) -> Self {
                Self::new(value)
            }
        }

        impl$(<$t>)? fmt::Debug for $name$(<$t>)? {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                fmt::Debug::fmt(&self.load(Ordering::Relaxed), f)
            }
        }
    };
}

macro_rules! integers {
    ($($name:ident($int:ty)),*) => {$(
        atomic!($name, $int);

        impl $name {
            updates!($int; fetch_add($int), fetch_sub($int), fetch_max($int), fetch_min($int));
            updates!($int; fetch_and($int), fetch_nand($int), fetch_or($int), fetch_xor($int));
        }
    )*};
}

integers!(AtomicI8(i8), AtomicI16(i16), AtomicI32(i32), AtomicI64(i64), AtomicIsize(isize));
integers!(AtomicU8(u8), AtomicU16(u16), AtomicU32(u32), AtomicU64(u64), AtomicUsize(usize));
atomic!(AtomicBool, bool);
atomic!(AtomicPtr<T>, *mut T);

impl AtomicBool {
    updates!(bool; fetch_and(bool), fetch_nand(bool), fetch_or(bool), fetch_xor(bool));

    /// A tracked `fetch_not`.
    pub fn fetch_not(&self, ordering: Ordering) -> bool {
        self.fetch_xor(true, ordering)
    }
}

impl<T> AtomicPtr<T> {
    updates!(*mut T; fetch_ptr_add(usize), fetch_ptr_sub(usize), fetch_byte_add(usize), fetch_byte_sub(usize));
    updates!(*mut T; fetch_and(usize), fetch_or(usize), fetch_xor(usize));
}

impl<T> fmt::Pointer for AtomicPtr<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Pointer::fmt(&self.load(Ordering::Relaxed), f)
    }
}

macro_rules! initialisers {
    ($($constant:ident: $name:ident = $value:expr),*) => {$(
        #[doc = concat!("An [`", stringify!($name), "`] holding `", stringify!($value), "`.")]
        #[deprecated = "the `new` function is now preferred"]
        #[expect(clippy::declare_interior_mutable_const, reason = "as in std")]
        pub const $constant: $name = $name::new($value);
    )*};
}

initialisers!(ATOMIC_BOOL_INIT: AtomicBool = false, ATOMIC_ISIZE_INIT: AtomicIsize = 0, ATOMIC_USIZE_INIT: AtomicUsize = 0);
