//! The accesses to a cell that no later one makes redundant.

use crate::clock::Clock;
use crate::engine::{Sighting, Step};
use crate::event::{AccessKind, Position};
use crate::slots::{heap_bytes, push_tight};

/// Whatever races with an access that was dropped also races with one that is here.
#[derive(Default)]
pub(super) struct Frontier {
    read: Option<Sighting>,
    write: Option<Sighting>,
    /// Those that the latest of their kind do not follow, oldest first. A cell that is handed around has none.
    others: Vec<Sighting>,
}

impl Frontier {
    /// Adds an access that follows `clock`, and shows `race` each earlier one that it races with.
    #[inline]
    pub fn add(&mut self, step: &Step<'_>, kind: AccessKind, clock: &Clock, race: impl FnMut(&Sighting)) {
        let follows = |earlier: &Option<Sighting>| earlier.as_ref().is_none_or(|it| precedes(it, step, clock));
        if !(self.others.is_empty() && follows(&self.write) && follows(&self.read)) {
            self.set_aside(step, kind, clock, race);
        }
        if kind.writes() {
            self.read = None;
        }
        *if kind.writes() { &mut self.write } else { &mut self.read } = Some(Sighting::of(step, kind.into()));
    }

    /// Finds the races, and moves what the access would replace but does not follow.
    #[inline(never)]
    fn set_aside(&mut self, step: &Step<'_>, kind: AccessKind, clock: &Clock, race: impl FnMut(&Sighting)) {
        let all = self.read.iter().chain(&self.write).chain(self.others.iter().rev());
        all.filter(|earlier| earlier.conflicts(step, kind) && !precedes(earlier, step, clock)).for_each(race);
        self.others.retain(|earlier| !precedes(earlier, step, clock) || earlier.writes() && !kind.writes());
        for replaced in [self.write.take_if(|_| kind.writes()), self.read.take()].into_iter().flatten() {
            if !precedes(&replaced, step, clock) {
                push_tight(&mut self.others, replaced);
            }
        }
    }

    /// A word from each cache line of the value itself.
    #[inline]
    pub fn outline(&self) -> (bool, bool, usize) {
        (self.read.is_some(), self.write.is_some(), self.others.len())
    }

    #[inline]
    pub fn oldest(&self) -> Option<Position> {
        self.others.first().map(|access| access.position)
    }

    pub fn bytes(&self) -> usize {
        heap_bytes(&self.others)
    }
}

#[inline]
fn precedes(earlier: &Sighting, step: &Step<'_>, clock: &Clock) -> bool {
    earlier.slot == step.slot || clock.covers(earlier.slot, earlier.position)
}
