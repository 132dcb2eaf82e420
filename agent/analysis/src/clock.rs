//! Vector clocks.
//!
//! A clock is short until it needs more threads: a missing component is [`Position::START`].

use crate::event::Position;
use crate::slots::{Slot, ThreadSlot, heap_bytes};

/// For each thread, the position up to which its events are included. Read as a set of events, it is a cut.
#[derive(Debug, Default, PartialEq, Eq)]
pub(crate) struct Clock(Vec<Position>);

impl Clone for Clock {
    fn clone(&self) -> Self {
        Self(self.0.clone())
    }

    #[inline]
    fn clone_from(&mut self, source: &Self) {
        self.0.clone_from(&source.0);
    }
}

impl Clock {
    pub const EMPTY: Self = Self(Vec::new());

    #[inline]
    pub fn get(&self, thread: ThreadSlot) -> Position {
        self.0.get(thread.index()).copied().unwrap_or_default()
    }

    #[inline]
    pub fn covers(&self, thread: ThreadSlot, position: Position) -> bool {
        self.get(thread) >= position
    }

    /// Includes a thread's events through `position`.
    #[inline(always)]
    pub fn raise(&mut self, thread: ThreadSlot, position: Position) {
        match self.0.get_mut(thread.index()) {
            Some(time) => *time = position.max(*time),
            None => self.widen(thread.index() + 1)[thread.index()] = position,
        }
    }

    /// Includes everything that `other` does.
    #[inline]
    pub fn join(&mut self, other: &[Position]) {
        let times = if self.0.len() < other.len() { self.widen(other.len()) } else { &mut self.0 };
        for (mine, theirs) in times.iter_mut().zip(other) {
            debug_assert!((mine.0 | theirs.0).cast_signed() >= 0, "no clock holds `Position::NEVER`");
            // The greater of two numbers below 2^63, in a form that vectorises without a 64-bit comparison.
            let lead = mine.0.wrapping_sub(theirs.0).cast_signed();
            mine.0 = mine.0.wrapping_sub((lead & lead >> 63).cast_unsigned());
        }
    }

    pub fn clear(&mut self) {
        self.0.clear();
    }

    #[inline]
    pub fn times(&self) -> &[Position] {
        &self.0
    }

    pub fn bytes(&self) -> usize {
        heap_bytes(&self.0)
    }

    #[cold]
    fn widen(&mut self, len: usize) -> &mut [Position] {
        self.0.resize(len, Position::START);
        &mut self.0
    }
}

/// The threads that have events in a clock, each with its time.
pub(crate) fn points(times: &[Position]) -> impl Iterator<Item = (ThreadSlot, Position)> {
    times.iter().enumerate().filter(|(_, time)| **time != Position::START).map(|(i, &time)| (ThreadSlot::new(i), time))
}
