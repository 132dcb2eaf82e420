//! Saved clocks, end to end in one vector.
//!
//! A saved clock never changes, and its slot holds until the next [`Arena::compact`].

use crate::clock::Clock;
use crate::event::Position;
use crate::prefetch::prefetch_beyond;
use crate::slots::{ClockSlot, Slot, ThreadSlot, heap_bytes};

/// In bytes: what a sweep pays for each row that it visits, and the most that it waits for just to be cheaper.
const ROW_PRICE: usize = 48;
const SLACK: usize = 12 << 20;

/// How much may be saved before the next sweep: enough to pay for it, many times over where that takes little memory.
pub(crate) fn allowance(live_bytes: usize, rows: usize) -> usize {
    live_bytes + (8 * live_bytes).min(SLACK) + rows * ROW_PRICE
}

/// The default slot is the empty clock.
pub(crate) struct Arena {
    times: Vec<Position>,
    /// Clock `i` is `times[bounds[i]..bounds[i + 1]]`.
    bounds: Vec<usize>,
    scratch: Clock,
}

impl Default for Arena {
    fn default() -> Self {
        Self { times: Vec::new(), bounds: vec![0, 0], scratch: Clock::default() }
    }
}

impl Arena {
    #[inline(never)]
    pub fn save(&mut self, times: &[Position]) -> ClockSlot {
        prefetch_beyond(&self.times);
        self.times.extend_from_slice(times);
        prefetch_beyond(&self.times);
        self.bounds.push(self.times.len());
        ClockSlot::new(self.len() - 1)
    }

    /// Saves the union of a saved clock, another clock and one more point.
    pub fn save_joined(&mut self, saved: ClockSlot, other: &Clock, point: (ThreadSlot, Position)) -> ClockSlot {
        let mut union = std::mem::take(&mut self.scratch);
        union.clone_from(other);
        union.join(self.get(saved));
        union.raise(point.0, point.1);
        let slot = self.save(union.times());
        self.scratch = union;
        slot
    }

    #[inline]
    pub fn get(&self, clock: ClockSlot) -> &[Position] {
        &self.times[self.bounds[clock.index()]..self.bounds[clock.index() + 1]]
    }

    pub fn len(&self) -> usize {
        self.bounds.len() - 1
    }

    pub fn bytes(&self) -> usize {
        size_of_val(&*self.times) + size_of_val(&*self.bounds)
    }

    /// What it has taken from the heap, whether it uses that or not.
    pub fn room(&self) -> usize {
        heap_bytes(&self.times) + heap_bytes(&self.bounds)
    }

    pub fn shrink(&mut self) {
        self.times.shrink_to_fit();
        self.bounds.shrink_to_fit();
    }

    /// Drops the clocks that are not `live`, and returns the new slot of each that is.
    pub fn compact(&mut self, live: &[bool]) -> Vec<ClockSlot> {
        debug_assert_eq!(live.len(), self.len(), "every clock is either live or not");
        let mut moved = vec![ClockSlot::default(); live.len()];
        let (mut kept, mut end, mut start) = (1, 0, 0);
        for index in 1..live.len() {
            let stop = self.bounds[index + 1];
            if live[index] {
                self.times.copy_within(start..stop, end);
                end += stop - start;
                moved[index] = ClockSlot::new(kept);
                kept += 1;
                self.bounds[kept] = end;
            }
            start = stop;
        }
        self.times.truncate(end);
        self.bounds.truncate(kept + 1);
        moved
    }
}
