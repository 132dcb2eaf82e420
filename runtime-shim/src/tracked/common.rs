//! The trait impls that every lock, and every guard, has in common.

macro_rules! lock_traits {
    ($lock:ident) => {
        impl<T: Default> Default for $lock<T> {
            #[track_caller]
            fn default() -> Self {
                Self::new(T::default())
            }
        }

        impl<T> From<T> for $lock<T> {
            #[track_caller]
            fn from(value: T) -> Self {
                Self::new(value)
            }
        }

        impl<T: ?Sized> $crate::annotate::Nameable for $lock<T> {}
        impl<T: ?Sized> $crate::annotate::sealed::Named for $lock<T> {
            fn set_name(&self, name: &str) {
                self.tag.name(self, name);
            }
        }
    };
}

macro_rules! guard_formats {
    ($guard:ident) => {
        guard_formats!($guard, Debug);
        guard_formats!($guard, Display);
    };
    ($guard:ident, $format:ident) => {
        impl<T: ?Sized + std::fmt::$format> std::fmt::$format for $guard<'_, T> {
            fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
                (**self).fmt(f)
            }
        }
    };
}
