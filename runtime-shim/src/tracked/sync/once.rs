use std::fmt;
use std::sync::OnceState;

use crate::backend::lazy::Progress;

/// A tracked [`std::sync::Once`].
pub struct Once {
    progress: Progress,
    inner: std::sync::Once,
}

/// A new [`Once`].
#[deprecated = "the `Once::new()` function is now preferred"]
#[expect(clippy::declare_interior_mutable_const, reason = "as in std")]
pub const ONCE_INIT: Once = Once::new();

impl Once {
    /// One that has not run.
    #[expect(clippy::new_without_default, reason = "as in std")]
    pub const fn new() -> Self {
        Self { progress: Progress::new(), inner: std::sync::Once::new() }
    }

    /// Runs `action` if no call has, and returns once one has finished.
    #[inline]
    #[track_caller]
    pub fn call_once<F: FnOnce()>(&self, action: F) {
        self.after(|| self.inner.call_once(|| self.progress.initialise(action)));
    }

    /// The same, even after an earlier call panicked.
    pub fn call_once_force<F: FnOnce(&OnceState)>(&self, action: F) {
        self.after(|| self.inner.call_once_force(|state| self.progress.initialise(|| action(state))));
    }

    /// Whether a call has finished.
    pub fn is_completed(&self) -> bool {
        self.progress.saw(self.inner.is_completed())
    }

    /// Waits until a call has finished.
    pub fn wait(&self) {
        self.after(|| self.inner.wait());
    }

    /// The same, even after an earlier call panicked.
    pub fn wait_force(&self) {
        self.after(|| self.inner.wait_force());
    }

    #[inline]
    fn after(&self, operation: impl FnOnce()) {
        self.progress.after(|| self.inner.is_completed(), operation);
    }
}

impl fmt::Debug for Once {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.inner.fmt(f)
    }
}

once_cell! {
    /// A tracked [`std::sync::OnceLock`].
    OnceLock over std::sync::OnceLock<T>
}

lazy! {
    /// A tracked [`std::sync::LazyLock`].
    LazyLock over OnceLock
}
