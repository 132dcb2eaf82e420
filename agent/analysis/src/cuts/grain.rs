//! The first grain: moving the events that lead up to the first access past the rest of the witness.
//!
//! A grain is accepted only if it still runs as it did. Each rule keeps out one false race on `x`:
//!
//! ```text
//! Its locks are free at the end of the prefix.
//! T1  lock a  lock b  unlock b  write x  unlock a
//! T2                                               lock b  lock a  unlock a  write x    (T2 still holds `b`)
//!
//! The prefix overwrites nothing that it reads.
//! T1  lock  read y  write x  unlock
//! T2                                 lock  write y  unlock  write x                     (T1 would read another `y`)
//! ```
//!
//! `Timeline::read_foreign` has the third rule.

use smallvec::SmallVec;

use super::history::{History, Past, Read};
use super::marks::MarkKind;
use super::sections::Section;
use crate::clock::Clock;
use crate::engine::{KeptEvent, Schedule};
use crate::event::Position;

/// The most starts tried for one pair.
const STARTS: usize = 48;

pub(super) enum Search {
    Found(Schedule),
    Exhausted,
    CutShort,
}

/// The longest grain that ends at an access.
struct Span<'a> {
    first: &'a KeptEvent,
    sections: &'a [Section],
    reads: &'a [Read],
}

impl History {
    /// Looks for a grain that ends just before `first` and can run after a cut that includes `base`.
    pub(super) fn find_grain(&self, base: &Clock, first: &KeptEvent, past: Past) -> Search {
        let floor = past.floor(first.position);
        if floor == first.position {
            return Search::Exhausted;
        }
        // Every grain needs at least this much.
        let mut least = base.clone();
        self.include_past(&mut least, first.slot, floor, past);
        if !self.close(&mut least, |_, _| false, |cut| cut.covers(first.slot, first.position)) {
            return Search::Exhausted;
        }
        let floor = floor.max(least.get(first.slot).next());
        let timeline = &self.threads[first.slot];
        let (sections, reads) = (&timeline.sections, &timeline.reads);
        let before = |position| reads.partition_point(|read| read.position < position);
        let span = Span {
            first,
            sections: &sections.all[sections.begun_by(floor.previous())..sections.begun_by(first.position)],
            reads: &reads[before(floor)..before(first.position)],
        };
        let starts = span.starts();
        match starts.iter().take(STARTS).find_map(|&start| self.try_grain(&least, &span, start)) {
            Some(schedule) => Search::Found(schedule),
            None if starts.len() > STARTS => Search::CutShort,
            None => Search::Exhausted,
        }
    }

    fn try_grain(&self, least: &Clock, span: &Span<'_>, start: Position) -> Option<Schedule> {
        let owner = span.first.slot;
        let taken = &span.sections[span.sections.partition_point(|section| section.acquired < start)..];
        let in_the_way = |thread, open: &Section| {
            thread != owner && taken.iter().any(|mine| mine.lock == open.lock && mine.mode.excludes(open.mode))
        };
        let mut prefix = least.clone();
        prefix.raise(owner, start.previous());
        if !self.close(&mut prefix, in_the_way, |cut| cut.covers(owner, start)) {
            return None;
        }
        let mut outside = span.reads.iter().filter(|read| read.position >= start && read.own_write < start);
        if outside.any(|read| self.marks.within(&prefix, read.object, MarkKind::Write, read.position)) {
            return None;
        }
        debug_assert!(!prefix.covers(owner, start), "the prefix and the grain share no event");
        let mut grain = Clock::default();
        grain.raise(owner, span.first.position.previous());
        Some(Schedule { prefix, grain })
    }
}

impl Span<'_> {
    /// Where a grain is worth starting, likeliest first.
    ///
    /// Only an acquire, or a write that the grain reads back, gains anything by leaving the prefix.
    fn starts(&self) -> SmallVec<[Position; 8]> {
        let acquires = |open| {
            let sections = self.sections.iter().rev();
            sections.filter(move |s| (s.released > self.first.position) == open).map(|section| section.acquired)
        };
        let writes = self.reads.iter().rev().map(|read| read.own_write).filter(|&write| self.may_start_at_write(write));
        acquires(true).chain(acquires(false)).chain(writes).take(STARTS + 1).collect()
    }

    fn may_start_at_write(&self, write: Position) -> bool {
        let earlier = self.sections.partition_point(|section| section.acquired < write);
        earlier.checked_sub(1).is_some_and(|index| self.sections[index].verbatim)
    }
}
