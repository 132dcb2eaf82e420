//! The second grain: the reads with which a thread comes to its access.
//!
//! ```text
//! T1  lock  write y  write x  unlock
//! T2                                  lock  unlock  read y  read x
//! ```
//!
//! T2's section must run before T1's, yet its read of `y` needs T1's write. So that read leaves the prefix too, and runs
//! after the first grain. Only reads do: they take no lock, and change nothing that the first grain could see.

use super::grain::Search;
use super::history::{History, Past, Timeline};
use super::sources::Source;
use crate::arena::Arena;
use crate::clock::Clock;
use crate::engine::{KeptEvent, Step};
use crate::event::Position;
use crate::slots::{ClockSlot, ThreadSlot};

/// A thread's latest run of reads in which it has learnt from one other thread alone.
#[derive(Clone, Copy)]
pub(super) struct Tail {
    pub writer: ThreadSlot,
    /// The first read, which taught it something, and the latest.
    pub start: Position,
    end: Position,
    /// The thread's clock before the first.
    pub clock: ClockSlot,
    /// The latest write of any other thread that they saw. A grain that began earlier might overwrite that.
    other_write: Position,
}

impl Timeline {
    /// Notes a read, before the thread follows its write. `previous` was the thread's step before.
    #[inline(always)]
    pub fn extend_tail(&mut self, step: Step, previous: Position, source: &Source, arena: &mut Arena) {
        let is_news = source.writer != step.slot && !self.clock.covers(source.writer, source.position);
        let tail = self.tail.as_mut().filter(|tail| tail.end == previous);
        match tail {
            // It would depend on more than one write.
            _ if source.is_amended => {}
            Some(tail) if tail.writer == source.writer => tail.end = step.position,
            Some(tail) if !is_news => {
                (tail.end, tail.other_write) = (step.position, tail.other_write.max(source.position))
            }
            // Under the write's own lock, it follows the whole of that section.
            _ if is_news && !source.section_end.is_some_and(|end| self.sections.keeps_out(end.lock, end.mode)) => {
                let (writer, start, clock) = (source.writer, step.position, self.save(arena));
                self.tail = Some(Tail { writer, start, end: start, clock, other_write: Position::START });
            }
            _ => {}
        }
    }

    /// The tail, if the thread has done nothing else since.
    pub fn current_tail(&self) -> Option<Tail> {
        self.tail.filter(|tail| tail.end == self.last)
    }
}

impl History {
    /// Looks for a grain that ends just before `first`, after which the second thread's tail can run.
    ///
    /// The second thread's clock must not cover `first`.
    pub(super) fn find_two_grains(&self, first: &KeptEvent, past: Past, second: &KeptEvent) -> Search {
        let is_usable = |tail: &Tail| tail.writer == first.slot && tail.start > first.position;
        let Some(tail) = self.threads[second.slot].current_tail().filter(is_usable) else { return Search::Exhausted };
        let mut base = Clock::default();
        base.join(self.arena.get(tail.clock));
        base.raise(second.slot, tail.start.previous());
        base.raise(first.slot, tail.other_write.min(first.position));
        match self.find_grain(&base, first, past) {
            // A later write in the prefix could replace what the tail read.
            Search::Found(mut schedule) if schedule.prefix.times().iter().all(|&time| time < tail.start) => {
                schedule.grain.raise(second.slot, second.position.previous());
                Search::Found(schedule)
            }
            Search::Found(_) => Search::Exhausted,
            failure => failure,
        }
    }
}
