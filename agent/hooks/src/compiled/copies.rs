//! The copies that the optimiser has made of one access, which must have one context.

use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;

use crate::local::caller;

/// What they have in common: the return address of the first that ran, or zero.
#[repr(transparent)]
pub struct SharedSite(AtomicUsize);

impl SharedSite {
    /// Takes the place of [`caller`].
    #[inline(always)]
    pub fn caller(&self) -> usize {
        match self.0.load(Relaxed) {
            0 => {
                std::hint::cold_path();
                // If two threads are first, either's will do.
                self.0.store(caller(), Relaxed);
                caller()
            }
            first => first,
        }
    }
}
