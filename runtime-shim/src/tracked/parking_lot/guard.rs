//! What parking_lot's locks and guards have in common.

/// Defines what every lock with the fields `tag` and `data` has. `$peek` is its attempt that does not wait.
///
/// `is_locked` asks whether it is `$closed_to` a mode.
macro_rules! lock {
    ($lock:ident, $constructor:ident, $peek:ident, $closed_to:ident) => {
        #[doc = concat!("The same as [`", stringify!($lock), "::new`].")]
        #[track_caller]
        pub const fn $constructor<T>(value: T) -> $lock<T> {
            $lock::new(value)
        }

        impl<T: ?Sized> $lock<T> {
            /// Unwraps the value.
            pub fn into_inner(self) -> T
            where
                T: Sized,
            {
                self.tag.claim();
                self.data.into_inner()
            }

            /// The value, which no other thread can be using.
            pub fn get_mut(&mut self) -> &mut T {
                self.tag.claim();
                self.data.get_mut()
            }

            /// A pointer to the value. What is done through it is not tracked.
            pub fn data_ptr(&self) -> *mut T {
                self.data.get()
            }

            /// Whether some thread holds the lock.
            pub fn is_locked(&self) -> bool {
                let locked = self.raw.is_locked();
                self.tag.observe_holders(foresee_runtime::Mode::$closed_to, locked);
                locked
            }
        }

        impl<T: ?Sized + std::fmt::Debug> std::fmt::Debug for $lock<T> {
            fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
                let mut fields = f.debug_struct(stringify!($lock));
                match self.$peek() {
                    Some(guard) => fields.field("data", &&*guard).finish(),
                    None => fields.field("data", &format_args!("<locked>")).finish(),
                }
            }
        }

        lock_traits!($lock);
    };
}

/// Defines a blocking method and its three attempts, over `$attempt(deadline)`.
macro_rules! locking {
    ($guard:ident by $attempt:ident($($argument:expr)?): $lock:ident, $try:ident, $for:ident, $until:ident) => {
        /// Waits for the lock.
        #[inline]
        #[track_caller]
        pub fn $lock(&self) -> $guard<'_, T> {
            self.$attempt($($argument,)? Deadline::Never).expect("it waits until it has the lock")
        }

        /// Takes the lock if that needs no wait.
        #[track_caller]
        pub fn $try(&self) -> Option<$guard<'_, T>> {
            self.$attempt($($argument,)? Deadline::Now)
        }

        /// Waits for the lock for at most `timeout`.
        #[track_caller]
        pub fn $for(&self, timeout: std::time::Duration) -> Option<$guard<'_, T>> {
            self.$attempt($($argument,)? timeout.into())
        }

        /// Waits for the lock until `deadline`.
        #[track_caller]
        pub fn $until(&self, deadline: std::time::Instant) -> Option<$guard<'_, T>> {
            self.$attempt($($argument,)? deadline.into())
        }
    };
}

/// Defines a guard and its mapped form. The section has `hold` and `unlock_fair`.
macro_rules! guards {
    ($guard:ident and $mapped:ident of $lock:ident as $accessor:ident in $section:ty $(, $mut:tt)?) => {
        #[doc = concat!("A tracked `parking_lot::", stringify!($guard), "`.")]
        #[must_use = "if unused the lock will immediately unlock"]
        #[clippy::has_significant_drop]
        pub struct $guard<'a, T: ?Sized> {
            pub(super) section: $section,
            pub(super) lock: &'a $lock<T>,
        }

        #[doc = concat!("A tracked `parking_lot::", stringify!($mapped), "`.")]
        #[must_use = "if unused the lock will immediately unlock"]
        #[clippy::has_significant_drop]
        pub struct $mapped<'a, T: ?Sized> {
            section: $section,
            data: *const T,
            borrow: std::marker::PhantomData<&'a $($mut)? T>,
        }

        // SAFETY: a shared guard gives only `&T`.
        unsafe impl<T: ?Sized + Sync> Sync for $mapped<'_, T> {}

        impl<'a, T: ?Sized> $guard<'a, T> {
            /// The lock.
            pub fn $accessor(guard: &Self) -> &'a $lock<T> {
                guard.lock
            }

            fn data(&self) -> *mut T {
                self.lock.data_ptr()
            }
        }

        impl<T: ?Sized> $mapped<'_, T> {
            fn data(&self) -> *mut T {
                self.data.cast_mut()
            }
        }

        // Whether a part can be changed through `&` is not remembered for the lock, so it counts as written.
        guards!(@methods $guard, $mapped, |hold| hold.borrow::<T>() $(, $mut)?);
        guards!(@methods $mapped, $mapped, |hold| hold.write() $(, $mut)?);
    };
    (@methods $guard:ident, $mapped:ident, |$hold:ident| $borrow:expr $(, $mut:tt)?) => {
        impl<'a, T: ?Sized> $guard<'a, T> {
            /// Narrows the guard to a part of the value.
            pub fn map<U: ?Sized, F>(guard: Self, part: F) -> $mapped<'a, U>
            where
                F: FnOnce(&$($mut)? T) -> &$($mut)? U,
            {
                Self::try_map(guard, |value| Some(part(value))).unwrap_or_else(|_| unreachable!("there is a part"))
            }

            /// Narrows the guard to a part of the value, or gives it back if there is none.
            pub fn try_map<U: ?Sized, F>($($mut)? guard: Self, part: F) -> Result<$mapped<'a, U>, Self>
            where
                F: FnOnce(&$($mut)? T) -> Option<&$($mut)? U>,
            {
                match part(&$($mut)? guard).map(|part| guards!(@pointer part $($mut)?)) {
                    Some(data) => Ok($mapped { section: guard.section, data, borrow: std::marker::PhantomData }),
                    None => Err(guard),
                }
            }

            /// Unlocks, and hands the lock to a waiter if there is one.
            pub fn unlock_fair(guard: Self) {
                guard.section.unlock_fair();
            }
        }

        impl<T: ?Sized> std::ops::Deref for $guard<'_, T> {
            type Target = T;

            #[inline]
            fn deref(&self) -> &T {
                let $hold = self.section.hold();
                $borrow;
                // SAFETY: the section keeps writers out.
                unsafe { &*self.data() }
            }
        }

        $(impl<T: ?Sized> std::ops::DerefMut for $guard<'_, T> {
            #[inline]
            fn deref_mut(&mut self) -> &$mut T {
                self.section.hold().write();
                // SAFETY: the section keeps every other thread out.
                unsafe { &mut *self.data() }
            }
        })?

        guard_formats!($guard);
    };
    (@pointer $part:ident) => {
        std::ptr::from_ref($part)
    };
    (@pointer $part:ident mut) => {
        std::ptr::from_mut($part).cast_const()
    };
}

/// Defines the methods that let go of a guard's lock for a while.
macro_rules! unlocking {
    ($($guard:ident),*) => {$(
        impl<T: ?Sized> $guard<'_, T> {
            /// Runs `action` with the lock released.
            #[track_caller]
            pub fn unlocked<F: FnOnce() -> U, U>(guard: &mut Self, action: F) -> U {
                guard.section.unlocked(false, action)
            }

            /// Runs `action` with the lock released, and handed to a waiter if there is one.
            #[track_caller]
            pub fn unlocked_fair<F: FnOnce() -> U, U>(guard: &mut Self, action: F) -> U {
                guard.section.unlocked(true, action)
            }

            /// Lets a waiter have the lock first.
            #[track_caller]
            pub fn bump(guard: &mut Self) {
                guard.section.unlocked(true, || ());
            }
        }
    )*};
}
