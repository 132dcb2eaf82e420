//! What a read depends on: each object's latest write.
//!
//! A thread that reads a write under the lock that it was made under can only be in a cut with that section's release.
//! So it follows the release at once. Clocks then point between sections, and a well-locked program's sweep finds no
//! chains to follow.

use super::history::{Read, Timeline};
use crate::arena::Arena;
use crate::clock::points;
use crate::engine::{Object, Step};
use crate::event::{Mode, ObjectId, Position};
use crate::prefetch::prefetch_beyond;
use crate::slots::{ClockSlot, ObjectSlot, Table, ThreadSlot};

/// The most writes of a thread that wait for a seal. One without a seal is only slower to sweep.
const UNSEALED_LIMIT: usize = 256;

#[derive(Clone, Copy, Default)]
#[repr(align(64))]
pub(super) struct Source {
    pub writer: ThreadSlot,
    pub position: Position,
    pub clock: ClockSlot,
    pub seal: Option<Seal>,
    /// `clock` holds earlier writes that the writer itself does not follow.
    merged: bool,
    /// The write changed the value in place.
    pub is_amended: bool,
    /// The latest logged read, whatever write it saw. Until there is one, nobody asks about overwrites.
    reader: ThreadSlot,
    read_at: Position,
    /// Another thread has logged a read since the write.
    is_watched: bool,
}

/// The first section around a write to end.
#[derive(Clone, Copy)]
pub(super) struct Seal {
    pub lock: ObjectId,
    pub mode: Mode,
    /// Its release, or the last of the releases that came straight after. Those cost a cut nothing.
    pub exit: Position,
    pub clock: ClockSlot,
}

/// One thread's writes inside sections, oldest first.
#[derive(Default)]
pub(super) struct Unsealed {
    writes: Vec<(ObjectSlot, Position)>,
    /// How many at the end were sealed, and by which release. They stay in case another release is next.
    sealed: (usize, Position),
}

impl Source {
    /// Whether an overwrite by `thread` needs a mark. Its first speaks for its later ones, and nobody asks about its
    /// own reads.
    #[inline(always)]
    pub fn may_be_asked_about(&self, thread: ThreadSlot) -> bool {
        self.is_watched || self.writer != thread && self.read_at != Position::START
    }
}

impl Unsealed {
    #[inline(always)]
    fn settle(&mut self) {
        self.writes.truncate(self.writes.len() - std::mem::take(&mut self.sealed.0));
    }

    /// Seals the writes in a section that began at `acquired`. The step before its release was at `previous`.
    #[inline(always)]
    pub fn seal(
        &mut self,
        sources: &mut Table<ObjectSlot, Source>,
        seal: Seal,
        acquired: Position,
        previous: Position,
    ) {
        if self.sealed.1 != previous {
            self.settle();
        }
        let mut count = 0;
        for &(object, position) in self.writes.iter().rev() {
            if position <= acquired && count >= self.sealed.0 {
                break;
            }
            count += 1;
            let source = &mut sources[object];
            if source.position == position {
                let first = source.seal.get_or_insert(seal);
                (first.exit, first.clock) = (seal.exit, seal.clock);
            }
        }
        self.sealed = (count, seal.exit);
    }
}

impl Timeline {
    #[inline(always)]
    pub fn depend(&mut self, me: ThreadSlot, source: &Source, arena: &Arena) {
        let latest = source.seal.map_or(source.position, |seal| seal.exit);
        if source.merged || source.writer != me && !self.clock.covers(source.writer, latest) {
            self.follow_source(me, source, arena);
        }
    }

    #[inline(never)]
    fn follow_source(&mut self, me: ThreadSlot, source: &Source, arena: &Arena) {
        let own = source.writer == me;
        if !own
            && let Some(seal) = source.seal
            && !self.clock.covers(source.writer, seal.exit)
            && self.sections.keeps_out(seal.lock, seal.mode)
        {
            self.learn(arena.get(seal.clock), source.writer, seal.exit);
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
        (source.reader, source.read_at) = (step.slot, step.position);
        source.is_watched |= !own;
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
        (source.writer, source.position, source.seal, source.is_watched) = (step.slot, step.position, None, false);
        if self.sections.outermost().is_some() {
            self.unsealed.settle();
            if self.unsealed.writes.len() < UNSEALED_LIMIT {
                self.unsealed.writes.push((object.slot, step.position));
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
