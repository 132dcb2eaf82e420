//! Fetching the rows of cells before they are needed.
//!
//! With many cells, most of the time would go in waiting for memory. None of this changes a result.

use smallvec::SmallVec;

use crate::event::{Event, Op, Position};
use crate::intake::Intake;
use crate::lineup::Usual;
use crate::slots::ObjectSlot;

/// The events that are analysed between two rounds of fetching.
pub(crate) const STRIDE: usize = 32;
/// About how many objects stay in the processor's cache unaided.
pub(crate) const CACHED_OBJECTS: usize = 1024;
const CACHE_LINE: usize = 64;

/// Asks for the cache lines of a value that is aligned to straddle no more than it must, and does not wait for them.
#[inline(always)]
pub(crate) fn prefetch<T>(value: &T) {
    prefetch_lines(std::ptr::from_ref(value).cast(), size_of::<T>().div_ceil(CACHE_LINE));
}

/// Asks for the start of a slice. The processor fetches the rest of a long one unasked.
#[inline(always)]
pub(crate) fn prefetch_start<T>(values: &[T]) {
    if !values.is_empty() {
        prefetch_lines(values.as_ptr().cast(), 2);
    }
}

/// Asks for memory a little past the end of a log. A store that misses holds up all the stores after it.
#[inline(always)]
pub(crate) fn prefetch_beyond<T>(log: &[T]) {
    prefetch_lines(log.as_ptr_range().end.cast::<u8>().wrapping_add(3 * CACHE_LINE), 1);
}

#[inline(always)]
fn prefetch_lines(start: *const u8, lines: usize) {
    (0..lines).for_each(|line| prefetch_line(start.wrapping_add(line * CACHE_LINE)));
}

#[inline(always)]
#[allow(unsafe_code, reason = "std has no safe prefetch")]
fn prefetch_line(_line: *const u8) {
    // SAFETY: every x86-64 has the instruction, and it accepts any address.
    #[cfg(target_arch = "x86_64")]
    unsafe {
        std::arch::x86_64::_mm_prefetch::<{ std::arch::x86_64::_MM_HINT_T0 }>(_line.cast());
    }
}

/// The cells whose rows were asked for in the last round.
#[derive(Default)]
pub(crate) struct Lookahead(SmallVec<[ObjectSlot; STRIDE]>);

impl Lookahead {
    /// Asks for what the last round's rows point to, and for the rows that the events two strides ahead need.
    pub fn advance(&mut self, upcoming: &[(Position, Event)], intake: &Intake, engines: &Usual) {
        for &cell in &self.0 {
            engines.observed.prefetch_owned(cell);
            engines.cuts.iter().for_each(|cuts| cuts.prefetch_owned(cell));
        }
        self.0.clear();
        let mut previous = None;
        if let Some(later) = upcoming.get(3 * STRIDE..).and_then(<[_]>::first_chunk::<STRIDE>) {
            prefetch(later);
        }
        for (_, event) in &upcoming[upcoming.len().min(2 * STRIDE)..upcoming.len().min(3 * STRIDE)] {
            if let Op::Access(cell, _) = event.op
                && previous.replace(cell) != Some(cell)
            {
                let cell = intake.guess_slot(cell);
                engines.observed.prefetch_row(cell);
                engines.cuts.iter().for_each(|cuts| cuts.prefetch_row(cell));
                self.0.push(cell);
            }
        }
    }
}
