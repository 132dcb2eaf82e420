//! What is known of a page of the shadow without looking at it, which would make the system map it.

use std::sync::atomic::AtomicU16;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};

const USED: u16 = 1;
/// The rest is one more than the slot of the thread that [defers](crate::deferred) its accesses there, or 0.
const OWNER_SHIFT: u32 = 1;

/// Zero is a page that holds nothing.
pub(crate) struct PageState(AtomicU16);

impl PageState {
    /// Whether it may hold anything.
    #[inline(always)]
    pub fn is_used(&self) -> bool {
        self.0.load(Relaxed) & USED != 0
    }

    /// Whether any thread can record an access in it straight away.
    #[inline(always)]
    pub fn is_open(&self) -> bool {
        self.0.load(Acquire) == USED
    }

    /// Whether the thread in a slot can, if the access is plain.
    #[inline(always)]
    pub fn is_open_to(&self, slot: usize) -> bool {
        let state = self.0.load(Acquire);
        state == USED || state == USED | owned_by(slot)
    }

    #[inline(always)]
    pub fn owner(&self) -> Option<usize> {
        usize::from(self.0.load(Acquire) >> OWNER_SHIFT).checked_sub(1)
    }

    pub fn mark_used(&self) {
        self.0.fetch_or(USED, Relaxed);
    }

    /// It must have no owner.
    #[inline(always)]
    pub fn mark_unused(&self) {
        self.0.store(0, Relaxed);
    }

    /// Gives it an owner, if it holds nothing and has none.
    pub fn claim(&self, slot: usize) {
        _ = self.0.compare_exchange(0, owned_by(slot), Relaxed, Relaxed);
    }

    pub fn disown(&self) {
        self.0.fetch_and(USED, Release);
    }
}

#[inline(always)]
fn owned_by(slot: usize) -> u16 {
    (slot as u16 + 1) << OWNER_SHIFT
}
