//! A tracked twin of the `once_cell` crate.

#[doc(no_inline)]
pub use ::once_cell::unsync;

/// The thread-safe cells.
pub mod sync {
    use crate::backend::lazy::Progress;

    once_cell! {
        /// A tracked [`::once_cell::sync::OnceCell`].
        OnceCell over ::once_cell::sync::OnceCell<T>
    }

    lazy! {
        /// A tracked [`::once_cell::sync::Lazy`].
        Lazy over OnceCell
    }

    impl<T> OnceCell<T> {
        /// A cell that is already set.
        pub const fn with_value(value: T) -> Self {
            Self { progress: Progress::new(), inner: ::once_cell::sync::OnceCell::with_value(value) }
        }

        /// Sets the value, or gives it back beside the one that the cell has.
        pub fn try_insert(&self, value: T) -> Result<&T, (&T, T)> {
            let refused = self.set(value).err();
            refused.map_or(Ok(self.wait()), |value| Err((self.wait(), value)))
        }

        /// The value, which `make` tries to provide if there is none.
        pub fn get_or_try_init<F: FnOnce() -> Result<T, E>, E>(&self, make: F) -> Result<&T, E> {
            let is_done = || self.inner.get().is_some();
            self.progress.after(is_done, || self.inner.get_or_try_init(|| self.progress.initialise(make)))
        }

        /// The value.
        ///
        /// # Safety
        /// The cell must be set, and the caller ordered after that.
        pub unsafe fn get_unchecked(&self) -> &T {
            // SAFETY: the caller's promise is the same.
            unsafe { self.inner.get_unchecked() }
        }
    }

    impl<T, F> Lazy<T, F> {
        /// The value, or what would have made it.
        pub fn into_value(this: Self) -> Result<T, F> {
            this.cell.into_inner().ok_or_else(|| this.make.take().expect("Lazy instance has previously been poisoned"))
        }
    }
}
