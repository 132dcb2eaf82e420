//! What a read depends on: each object's latest write. A cut that holds a read always holds the write that it saw.
//!
//! ```text
//! T1  write x  write flag
//! T2                       read flag  read x
//! ```
//!
//! Without that rule a witness could leave out T1's write of `flag`, and `x` would seem to race.
//!
//! A read under the same lock as its write follows the end of the writer's section at once:
//!
//! ```text
//! T1  lock  write y  unlock
//! T2                         lock  read y  unlock
//! ```
//!
//! A cut with T2's read has both acquires, so it needs T1's `unlock` in any case. With that in T2's clock already, no
//! clock points into T1's section, and the sweep can drop it.

use super::history::{Read, Timeline};
use crate::arena::Arena;
use crate::clock::{Clock, points};
use crate::engine::{Object, Step};
use crate::event::{Mode, ObjectId, Position};
use crate::prefetch::prefetch_beyond;
use crate::slots::{ClockSlot, ObjectSlot, Table, ThreadSlot};

/// The most writes of a thread that wait for their section to end. One more is only slower to sweep.
const OPEN_WRITES_LIMIT: usize = 256;

#[derive(Clone, Copy, Default)]
#[repr(align(64))]
pub(super) struct Source {
    pub writer: ThreadSlot,
    pub position: Position,
    pub clock: ClockSlot,
    pub section_end: Option<SectionEnd>,
    /// `clock` holds earlier writes that the writer itself does not follow.
    merged: bool,
    /// The write changed the value in place.
    pub is_amended: bool,
    /// The latest logged read, whatever write it saw. Until there is one, nobody asks about overwrites.
    reader: ThreadSlot,
    read_at: Position,
    /// That read does not follow some other that was logged since the write.
    has_unordered_reads: bool,
}

/// The first section around a write to end.
#[derive(Clone, Copy)]
pub(super) struct SectionEnd {
    pub lock: ObjectId,
    pub mode: Mode,
    /// Its release, or the last of the releases that came straight after. Those cost a cut nothing.
    pub exit: Position,
    pub clock: ClockSlot,
}

/// One thread's writes inside sections, oldest first.
#[derive(Default)]
pub(super) struct OpenWrites {
    writes: Vec<(ObjectSlot, Position)>,
    /// How many of the last are in a section that has ended, and at which release. They stay in case another is next.
    ended: (usize, Position),
}

impl Source {
    /// Whether an overwrite needs a mark, by a thread that follows `known`.
    ///
    /// A grain asks whether a cut that leaves out one of its reads has a later write. No such cut has a write that
    /// follows the read. And a write that follows the one before can leave the reads before that to it.
    ///
    /// ```text
    /// T1  lock  read x  write x  unlock
    /// T2                                 lock  read x  write x  unlock
    /// ```
    ///
    /// So neither write has a mark. Without its read, T2's would.
    #[inline(always)]
    pub fn may_be_asked_about(&self, thread: ThreadSlot, known: &Clock) -> bool {
        let follows_write = self.writer == thread || known.covers(self.writer, self.position);
        self.read_at != Position::START
            && !(follows_write && !self.has_unordered_reads && self.is_read_behind(thread, known))
    }

    /// Whether the latest logged read came before the write, or the thread follows it.
    #[inline(always)]
    fn is_read_behind(&self, thread: ThreadSlot, known: &Clock) -> bool {
        self.reader == thread || self.read_at <= self.position || known.covers(self.reader, self.read_at)
    }

    /// Gives `end` to the write at `position`, unless another has replaced that.
    #[inline(always)]
    fn end_section(&mut self, position: Position, end: SectionEnd) {
        if self.position == position {
            let first = self.section_end.get_or_insert(end);
            (first.exit, first.clock) = (end.exit, end.clock);
        }
    }
}

impl OpenWrites {
    #[inline(always)]
    fn settle(&mut self) {
        if self.ended.0 > 0 {
            self.writes.truncate(self.writes.len() - std::mem::take(&mut self.ended.0));
        }
    }

    /// The same as [`Self::end_section`] for a thread's last open section, which has all the writes that are left.
    #[inline(always)]
    pub fn end_all(&mut self, sources: &mut Table<ObjectSlot, Source>, end: SectionEnd, previous: Position) {
        if self.ended.1 != previous {
            self.settle();
        }
        for &(object, position) in &self.writes {
            sources[object].end_section(position, end);
        }
        self.writes.clear();
        self.ended.0 = 0;
    }

    /// Gives `end` to the writes since `acquired`. The step before the release was at `previous`.
    #[inline(never)]
    pub fn end_section(
        &mut self,
        sources: &mut Table<ObjectSlot, Source>,
        end: SectionEnd,
        acquired: Position,
        previous: Position,
    ) {
        if self.ended.1 != previous {
            self.settle();
        }
        let mut count = 0;
        for &(object, position) in self.writes.iter().rev() {
            if position <= acquired && count >= self.ended.0 {
                break;
            }
            count += 1;
            sources[object].end_section(position, end);
        }
        self.ended = (count, end.exit);
    }
}

impl Timeline {
    #[inline(always)]
    pub fn depend(&mut self, me: ThreadSlot, source: &Source, arena: &Arena) {
        let latest = || source.section_end.map_or(source.position, |end| end.exit);
        if source.merged || source.writer != me && !self.clock.covers(source.writer, latest()) {
            self.follow_source(me, source, arena);
        }
    }

    #[inline(never)]
    fn follow_source(&mut self, me: ThreadSlot, source: &Source, arena: &Arena) {
        let own = source.writer == me;
        if !own
            && let Some(end) = source.section_end
            && !self.clock.covers(source.writer, end.exit)
            && self.sections.keeps_out(end.lock, end.mode)
        {
            self.learn(arena.get(end.clock), source.writer, end.exit);
        }
        if source.merged || !own && !self.clock.covers(source.writer, source.position) {
            self.learn(arena.get(source.clock), source.writer, if own { Position::START } else { source.position });
        }
    }

    #[inline(always)]
    pub fn log_read(&mut self, step: Step, object: Object, source: &mut Source, verbatim_reads: usize) {
        if self.sections.outermost().is_none() {
            return;
        }
        let own = source.writer == step.slot;
        if !own {
            self.read_foreign(object.slot);
        }
        let own_write = if own { source.position } else { Position::START };
        let (start, logged) = self.segment;
        if logged >= verbatim_reads {
            // From here a grain is bounded by what it touches, at the price of starting only at an acquire.
            let repeats = source.reader == step.slot && source.read_at > start.max(source.position);
            let latest = self.sections.all.last_mut().filter(|section| section.acquired == start);
            if let Some(section) = latest
                && (repeats || own_write > start)
            {
                section.verbatim = false;
                return;
            }
        }
        self.segment.1 += 1;
        source.has_unordered_reads |= !source.is_read_behind(step.slot, &self.clock);
        (source.reader, source.read_at) = (step.slot, step.position);
        prefetch_beyond(&self.reads);
        self.reads.push(Read { position: step.position, object: object.id, slot: object.slot, own_write });
    }

    #[inline(always)]
    pub fn write(&mut self, step: Step, object: Object, source: &mut Source, arena: &mut Arena, accumulates: bool) {
        source.is_amended = accumulates;
        source.merged = accumulates && !self.follows_all_of(step.slot, source, arena);
        source.clock = match source.merged {
            true => arena.save_joined(source.clock, &self.clock, (source.writer, source.position)),
            false => self.save(arena),
        };
        (source.writer, source.position, source.section_end, source.has_unordered_reads) =
            (step.slot, step.position, None, false);
        if self.sections.outermost().is_some() {
            self.open_writes.settle();
            if self.open_writes.writes.len() < OPEN_WRITES_LIMIT {
                self.open_writes.writes.push((object.slot, step.position));
            }
        }
    }

    #[inline(always)]
    fn follows_all_of(&self, me: ThreadSlot, source: &Source, arena: &Arena) -> bool {
        let known = |slot, position| slot == me || self.clock.covers(slot, position);
        known(source.writer, source.position)
            && (!source.merged || points(arena.get(source.clock)).all(|(slot, time)| known(slot, time)))
    }
}
