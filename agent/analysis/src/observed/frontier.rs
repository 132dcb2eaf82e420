//! The accesses to a cell that no later one makes redundant.
//!
//! An access is dropped only for a later one that follows it, so whatever races with the first is found by the second.

use crate::clock::Clock;
use crate::engine::KeptEvent;
use crate::event::Position;
use crate::slots::{ThreadSlot, heap_bytes, push_tight};

/// Whatever races with an access that was dropped also races with one that is here.
#[derive(Default)]
pub(super) struct Frontier {
    read: Option<KeptEvent>,
    write: Option<KeptEvent>,
    /// Those that the latest of their kind do not follow, oldest first. A cell that is handed around has none.
    others: Vec<KeptEvent>,
}

impl Frontier {
    /// Adds an access, in place of those that [`Self::set_aside`] has not moved.
    #[inline(always)]
    pub fn add(&mut self, new: &KeptEvent) {
        if new.writes() && self.read.is_some() {
            self.read = None;
        }
        match if new.writes() { &mut self.write } else { &mut self.read } {
            Some(latest) => latest.renew(new),
            latest => *latest = Some(new.clone()),
        }
    }

    /// Whether an access that follows `clock` follows all that are here.
    #[inline(always)]
    pub fn is_behind(&self, new: &KeptEvent, clock: &Clock) -> bool {
        let follows = |earlier: &Option<KeptEvent>| earlier.as_ref().is_none_or(|it| it.precedes(new, clock));
        self.others.is_empty() && follows(&self.write) && follows(&self.read)
    }

    /// The latest write and read, if there are no others and one lock keeps all other threads from both.
    pub fn guarded(&self) -> Option<[Option<&KeptEvent>; 2]> {
        let latest = [self.write.as_ref(), self.read.as_ref()];
        let (first, last) = (latest[0].or(latest[1])?, latest[1].or(latest[0])?);
        (self.others.is_empty() && first.locks.excludes(&last.locks)).then_some(latest)
    }

    /// The thread and position of the latest write.
    pub fn written(&self) -> Option<(ThreadSlot, Position)> {
        self.write.as_ref().map(|write| (write.slot, write.position))
    }

    /// Shows `race` each access that a new one races with, and moves what that would replace but does not follow.
    pub fn set_aside(&mut self, new: &KeptEvent, clock: &Clock, race: impl FnMut(&KeptEvent)) {
        let all = self.read.iter().chain(&self.write).chain(self.others.iter().rev());
        all.filter(|earlier| earlier.conflicts(new) && !earlier.precedes(new, clock)).for_each(race);
        self.others.retain(|earlier| !earlier.precedes(new, clock) || earlier.writes() && !new.writes());
        for replaced in [self.write.take_if(|_| new.writes()), self.read.take()].into_iter().flatten() {
            if !replaced.precedes(new, clock) {
                push_tight(&mut self.others, replaced);
            }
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
