//! The accesses to a cell that no later one makes redundant.
//!
//! An access is dropped only for a later one that follows it, so whatever races with the first is found by the second.

use crate::clock::Clock;
use crate::engine::{KeptEvent, Latest};
use crate::event::Position;
use crate::slots::{ClockSlot, ThreadSlot, heap_bytes, push_tight};

/// Whatever races with an access that was dropped also races with one that is here.
#[derive(Default)]
#[repr(align(64))]
pub(super) struct Frontier {
    pub latest: Latest,
    /// What the thread of the latest write knew.
    pub write_clock: ClockSlot,
    /// Whether the latest read is part of it. A write takes that read's place.
    ends_in_read: bool,
    /// Those that the latest of their kind do not follow, oldest first. A cell that is handed around has none.
    others: Vec<KeptEvent>,
}

impl Frontier {
    /// Adds an access, in place of those that [`Self::set_aside`] has not copied.
    #[inline(always)]
    pub fn add(&mut self, new: &KeptEvent, writes: bool) {
        self.ends_in_read = !writes;
        self.latest.set(new, writes);
    }

    /// The latest write, and the latest read since.
    #[inline(always)]
    fn ends(&self) -> [Option<&KeptEvent>; 2] {
        [self.latest.write.as_ref(), if self.ends_in_read { self.latest.read.as_ref() } else { None }]
    }

    /// Whether an access that follows `clock` follows all that are here.
    #[inline(always)]
    pub fn is_behind(&self, new: &KeptEvent, clock: &Clock) -> bool {
        let follows = |earlier: Option<&KeptEvent>| earlier.is_none_or(|it| it.precedes(new, clock));
        let [write, read] = self.ends();
        self.others.is_empty() && follows(write) && follows(read)
    }

    /// The latest write and read, if there are no others and one lock keeps all other threads from both.
    pub fn guarded(&self) -> Option<[Option<&KeptEvent>; 2]> {
        let latest = self.ends();
        let (first, last) = (latest[0].or(latest[1])?, latest[1].or(latest[0])?);
        (self.others.is_empty() && first.locks.excludes(&last.locks)).then_some(latest)
    }

    /// The thread and position of the latest write.
    pub fn written(&self) -> Option<(ThreadSlot, Position)> {
        self.latest.write.as_ref().map(|write| (write.slot, write.position))
    }

    /// Shows `race` each access that a new one races with, and copies what that would replace but does not follow.
    pub fn set_aside(&mut self, new: &KeptEvent, clock: &Clock, race: impl FnMut(&KeptEvent)) {
        let is_unordered = |earlier: &KeptEvent| !earlier.precedes(new, clock);
        let mut may_race = new.writes();
        self.others.retain(|earlier| {
            may_race |= earlier.writes();
            is_unordered(earlier) || earlier.writes() && !new.writes()
        });
        let [write, read] = self.ends().map(|end| end.filter(|it| is_unordered(it)));
        // Among readers that run together, there is nothing to look for.
        if may_race || write.is_some() {
            let all = read.into_iter().chain(write).chain(self.others.iter().rev());
            all.filter(|earlier| earlier.conflicts(new) && is_unordered(earlier)).for_each(race);
        }
        let (write, read) = (write.filter(|_| new.writes()).cloned(), read.cloned());
        if let Some(write) = write {
            push_tight(&mut self.others, write);
        }
        if let Some(read) = read {
            push_tight(&mut self.others, read);
        }
    }

    #[inline(always)]
    pub fn others(&self) -> &[KeptEvent] {
        &self.others
    }

    pub fn bytes(&self) -> usize {
        heap_bytes(&self.others)
    }
}
