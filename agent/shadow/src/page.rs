//! What is known of a page of the shadow without looking at it, which would make the system map it.

use std::sync::atomic::AtomicU16;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};

const USED: u16 = 1;
/// It changes only while the page's [coarse](crate::coarse) word is locked. Such a page has no owner.
const COARSE: u16 = 2;
/// The rest is one more than the slot of the thread that [defers](crate::deferred) its accesses there, or 0.
const OWNER_SHIFT: u32 = 2;

/// Zero is a page that holds nothing.
pub(crate) struct PageState(AtomicU16);

impl PageState {
    /// Whether its words may hold anything.
    #[inline(always)]
    pub fn is_used(&self) -> bool {
        self.0.load(Relaxed) & USED != 0
    }

    #[inline(always)]
    pub fn is_coarse(&self) -> bool {
        self.0.load(Relaxed) & COARSE != 0
    }

    /// Whether it is used, and not coarse.
    #[inline(always)]
    pub fn is_fine(&self) -> bool {
        self.0.load(Acquire) & (USED | COARSE) == USED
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

    /// Fails if it is coarse.
    pub fn mark_used(&self) -> bool {
        self.0.fetch_update(Acquire, Acquire, |state| (state & COARSE == 0).then_some(state | USED)).is_ok()
    }

    #[inline(always)]
    pub fn mark_unused(&self) {
        self.0.fetch_and(!USED, Relaxed);
    }

    /// Returns whether it is used, or `None` if it has an owner.
    pub fn mark_coarse(&self) -> Option<bool> {
        let marked = |state| (state >> OWNER_SHIFT == 0).then_some(state | COARSE);
        // A store would take the cache line from every other core.
        let state =
            if self.is_coarse() { self.0.load(Acquire) } else { self.0.fetch_update(Acquire, Acquire, marked).ok()? };
        Some(state & USED != 0)
    }

    pub fn unmark_coarse(&self) {
        self.0.fetch_and(!COARSE, Release);
    }

    pub fn mark_fine(&self) {
        _ = self.0.fetch_update(Release, Relaxed, |state| Some(state & !COARSE | USED));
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
