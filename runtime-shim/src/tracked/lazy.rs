//! What std's and once_cell's one-time types have in common.

use foresee_runtime::Order;
use foresee_runtime::track::{Effect, Sleep, State};

/// Whether something has been initialised, as an atomic that its initialiser releases.
pub(super) struct Progress(State);

impl Progress {
    pub const fn new() -> Self {
        Self(State::new())
    }

    /// Runs an initialiser. It follows those that failed before it, and is published even if it panics.
    pub fn initialise<R>(&self, initialiser: impl FnOnce() -> R) -> R {
        struct Publish<'a>(&'a State);
        impl Drop for Publish<'_> {
            fn drop(&mut self) {
                self.0.note(Effect::Update(Order::Release));
            }
        }

        self.0.note(Effect::Update(Order::Acquire));
        let (_publish, _awake) = (Publish(&self.0), Sleep::interrupt());
        initialiser()
    }

    /// Runs an operation that ends only after some initialiser has, perhaps by passing on its panic.
    ///
    /// It may wait, unless `is_done`.
    #[inline]
    pub fn after<R>(&self, is_done: impl FnOnce() -> bool, operation: impl FnOnce() -> R) -> R {
        struct Observe<'a>(&'a Progress);
        impl Drop for Observe<'_> {
            fn drop(&mut self) {
                self.0.saw(true);
            }
        }

        let (_observe, _asleep) = (Observe(self), Sleep::begin_unless(is_done));
        operation()
    }

    #[inline]
    pub fn saw(&self, initialised: bool) -> bool {
        if initialised {
            self.0.note(Effect::Load(Order::Acquire))
        } else {
            self.0.note_old_value()
        }
        initialised
    }

    /// An initialiser shows as running before it can report.
    #[cfg(feature = "parking_lot")]
    pub fn saw_initialiser(&self) {
        self.0.note_unreported_change();
    }
}

/// Defines a cell that is set once, over `$inner`, which has the API of std's `OnceLock`.
macro_rules! once_cell {
    ($(#[$doc:meta])* $name:ident over $inner:ty) => {
        $(#[$doc])*
        pub struct $name<T> {
            progress: $crate::backend::lazy::Progress,
            inner: $inner,
        }

        impl<T> $name<T> {
            /// An empty cell.
            pub const fn new() -> Self {
                Self { progress: $crate::backend::lazy::Progress::new(), inner: <$inner>::new() }
            }

            /// The value, if there is one yet.
            #[inline]
            pub fn get(&self) -> Option<&T> {
                let value = self.inner.get();
                self.progress.saw(value.is_some());
                value
            }

            /// The value, if there is one yet.
            pub fn get_mut(&mut self) -> Option<&mut T> {
                self.progress.saw(true);
                self.inner.get_mut()
            }

            /// Waits until there is a value.
            pub fn wait(&self) -> &T {
                self.progress.after(|| self.inner.get().is_some(), || self.inner.wait())
            }

            /// Sets the value, or gives it back if the cell has one.
            pub fn set(&self, value: T) -> Result<(), T> {
                let mut value = Some(value);
                self.get_or_init(|| value.take().expect("an initialiser runs once"));
                value.map_or(Ok(()), Err)
            }

            /// The value, which `make` provides if there is none.
            #[inline]
            pub fn get_or_init<F: FnOnce() -> T>(&self, make: F) -> &T {
                self.progress.after(|| self.inner.get().is_some(), || self.inner.get_or_init(|| self.progress.initialise(make)))
            }

            /// Unwraps the value.
            pub fn into_inner(mut self) -> Option<T> {
                self.take()
            }

            /// Takes the value, and leaves the cell empty.
            pub fn take(&mut self) -> Option<T> {
                self.progress.saw(true);
                self.inner.take()
            }
        }

        impl<T> Default for $name<T> {
            fn default() -> Self {
                Self::new()
            }
        }

        impl<T> From<T> for $name<T> {
            fn from(value: T) -> Self {
                Self { inner: value.into(), ..Self::new() }
            }
        }

        impl<T: Clone> Clone for $name<T> {
            fn clone(&self) -> Self {
                self.get().cloned().map_or_else(Self::new, Self::from)
            }
        }

        impl<T: PartialEq> PartialEq for $name<T> {
            fn eq(&self, other: &Self) -> bool {
                self.get() == other.get()
            }
        }

        impl<T: Eq> Eq for $name<T> {}

        impl<T: std::fmt::Debug> std::fmt::Debug for $name<T> {
            fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
                match self.get() {
                    Some(value) => f.debug_tuple(stringify!($name)).field(value).finish(),
                    None => <$inner>::new().fmt(f),
                }
            }
        }
    };
}

/// Defines a value that is made at its first use, over a cell from `once_cell!`.
macro_rules! lazy {
    ($(#[$doc:meta])* $name:ident over $cell:ident) => {
        $(#[$doc])*
        pub struct $name<T, F = fn() -> T> {
            cell: $cell<T>,
            make: std::cell::Cell<Option<F>>,
        }

        // SAFETY: only the cell's initialiser touches `make`, and one runs at a time.
        unsafe impl<T: Sync + Send, F: Send> Sync for $name<T, F> {}

        impl<T, F> std::panic::RefUnwindSafe for $name<T, F>
        where
            T: std::panic::RefUnwindSafe + std::panic::UnwindSafe,
            F: std::panic::UnwindSafe,
        {
        }

        impl<T, F> $name<T, F> {
            /// A value that `make` will provide.
            pub const fn new(make: F) -> Self {
                Self { cell: $cell::new(), make: std::cell::Cell::new(Some(make)) }
            }

            /// The value, if it has been made.
            pub fn get(this: &Self) -> Option<&T> {
                this.cell.get()
            }

            /// The value, if it has been made.
            pub fn get_mut(this: &mut Self) -> Option<&mut T> {
                this.cell.get_mut()
            }
        }

        impl<T, F: FnOnce() -> T> $name<T, F> {
            /// The value, made now if need be.
            #[inline]
            pub fn force(this: &Self) -> &T {
                let poisoned = concat!(stringify!($name), " instance has previously been poisoned");
                this.cell.get_or_init(|| this.make.take().expect(poisoned)())
            }

            /// The value, made now if need be.
            pub fn force_mut(this: &mut Self) -> &mut T {
                Self::force(this);
                this.cell.get_mut().expect("it was just made")
            }
        }

        impl<T, F: FnOnce() -> T> std::ops::Deref for $name<T, F> {
            type Target = T;

            #[inline]
            fn deref(&self) -> &T {
                Self::force(self)
            }
        }

        impl<T, F: FnOnce() -> T> std::ops::DerefMut for $name<T, F> {
            fn deref_mut(&mut self) -> &mut T {
                Self::force_mut(self)
            }
        }

        impl<T: Default> Default for $name<T> {
            fn default() -> Self {
                Self::new(T::default)
            }
        }

        impl<T: std::fmt::Debug, F> std::fmt::Debug for $name<T, F> {
            fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
                let mut tuple = f.debug_tuple(stringify!($name));
                match Self::get(self) {
                    Some(value) => tuple.field(value).finish(),
                    None => tuple.field(&format_args!("<uninit>")).finish(),
                }
            }
        }
    };
}
