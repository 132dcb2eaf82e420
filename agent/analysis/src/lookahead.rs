//! Fetching the rows of cells before their events come.
//!
//! With many cells, most of the time would go in waiting for memory. None of this changes a result.

use smallvec::SmallVec;

use crate::event::{Event, Op, Position};
use crate::intake::Intake;
use crate::prefetch::prefetch;
use crate::selection::DefaultEngines;
use crate::slots::ObjectSlot;

/// The events that are analysed between two rounds of fetching.
pub(crate) const STRIDE: usize = 32;
/// Below about this many bytes of rows, so many stay in the processor's cache that fetching costs more than it saves.
pub(crate) const CACHED_ROWS: usize = 2 << 20;

/// The cells whose rows were asked for in the last round.
#[derive(Default)]
pub(crate) struct Lookahead(SmallVec<[ObjectSlot; STRIDE]>);

impl Lookahead {
    /// Asks for what the last round's rows point to, and for the rows that the events two strides ahead need.
    pub fn advance(&mut self, upcoming: &[(Position, Event)], intake: &Intake, engines: &DefaultEngines) {
        for &cell in &self.0 {
            engines.observed.prefetch_owned(cell);
            engines.predictor.iter().for_each(|predictor| predictor.prefetch_owned(cell));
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
                engines.predictor.iter().for_each(|predictor| predictor.prefetch_row(cell));
                self.0.push(cell);
            }
        }
    }
}
