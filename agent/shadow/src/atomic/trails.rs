//! Where a thread last found the parts of an atomic's shadow.
//!
//! A word leads to its annex, that to the atomic, and that to a wide clock. If another core has used them since, each
//! is a cache miss that waits for the one before. A thread that remembers the *trail* can ask for them all at once.

use std::num::NonZeroUsize;
use std::ptr::{from_ref, without_provenance};

use foresee_analysis::prefetch_to_write;

use crate::annex::{Annex, Atomic, INLINE_ENTRIES};
use crate::calls::line_of;
use crate::clock::Line;
use crate::record::Entry;

const TRAILS: usize = 256;

/// By a hash of the atomic's address. They are only fetched by, so they may be out of date.
pub(crate) struct Trails(Box<[Trail; TRAILS]>);

/// The addresses of an atomic and of its shadow's parts.
#[derive(Clone, Copy, Default)]
struct Trail {
    address: usize,
    annex: usize,
    atomic: usize,
    spill: Option<NonZeroUsize>,
    wide_clock: Option<NonZeroUsize>,
}

impl Default for Trails {
    fn default() -> Self {
        Self(vec![Trail::default(); TRAILS].try_into().ok().expect("the length is right"))
    }
}

impl Trails {
    #[inline(always)]
    pub fn prefetch(&self, address: usize) {
        let trail = &self.0[line_of(address, TRAILS)];
        if trail.address == address {
            fetch::<Annex>(trail.annex);
            fetch::<Atomic>(trail.atomic);
            trail.spill.into_iter().for_each(|it| fetch::<[Entry; 2 * INLINE_ENTRIES]>(it.get()));
            trail.wide_clock.into_iter().for_each(|it| fetch::<[Line; 2]>(it.get()));
        }
    }

    /// Finds the atomic at an address in its word's annex, and remembers the way.
    #[inline(always)]
    pub fn follow<'a>(&mut self, address: usize, annex: &'a mut Annex, bytes: u8) -> &'a mut Atomic {
        let (start, spill) = (from_ref(annex).addr(), annex.entries.spill_address().and_then(NonZeroUsize::new));
        let atomic = annex.atomics.find(bytes);
        let wide_clock = atomic.released.rest_address();
        self.0[line_of(address, TRAILS)] =
            Trail { address, annex: start, atomic: from_ref(atomic).addr(), spill, wide_clock };
        atomic
    }
}

#[inline(always)]
fn fetch<T>(address: usize) {
    prefetch_to_write::<T>(without_provenance(address));
}
