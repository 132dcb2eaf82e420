//! Making an atomic operation and its event one step.

use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};

use super::primitives::{AtomicBool, yield_now};

/// A lock for some atomics, alone on its cache line. It starts as `false`.
#[repr(align(128))]
pub struct Stamp(pub AtomicBool);

impl Stamp {
    /// Runs `step` while no other thread runs one.
    #[inline]
    pub fn exclusively<R>(&self, step: impl FnOnce() -> R) -> R {
        struct Unlock<'a>(&'a AtomicBool);
        impl Drop for Unlock<'_> {
            fn drop(&mut self) {
                self.0.store(false, Release);
            }
        }

        // The holder may be waiting for the agent, which needs a core more than this thread does.
        while self.0.compare_exchange(false, true, Acquire, Relaxed).is_err() {
            yield_now();
        }
        // An invalid ordering makes std's atomics panic.
        let _unlock = Unlock(&self.0);
        step()
    }
}
