//! Keeping the runtime from tracking itself.

use std::cell::Cell;

thread_local! {
    /// Above zero, the thread's operations are not tracked: it is within the runtime, or holds a lock that is.
    static DEPTH: Cell<u32> = const { Cell::new(0) };
}

#[cfg(feature = "library")]
#[inline]
pub(crate) fn is_muted() -> bool {
    DEPTH.get() > 0
}

#[inline]
pub(crate) fn mute() {
    DEPTH.set(DEPTH.get() + 1);
}

#[inline]
pub(crate) fn unmute() {
    DEPTH.set(DEPTH.get().saturating_sub(1));
}

/// While this lives, the current thread's operations are not tracked.
pub(crate) struct Muted(());

impl Muted {
    #[inline]
    pub fn new() -> Self {
        mute();
        Self(())
    }
}

impl Drop for Muted {
    #[inline]
    fn drop(&mut self) {
        unmute();
    }
}
