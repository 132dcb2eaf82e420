//! What a read depends on: each object's latest write.
//!
//! A thread that reads a write under the lock that it was made under can only be in a cut with that section's release.
//! So it follows the release at once. Clocks then point between sections, and a well-locked program's sweep finds no
//! chains to follow.

use super::history::{History, Read, Timeline};
use super::marks::Deed;
use super::sections::Section;
use crate::clock::points;
use crate::engine::{Object, Step};
use crate::event::{Mode, ObjectId, Position};
use crate::slots::{ClockSlot, ObjectSlot, ThreadSlot};

/// The most writes of a thread that wait for a seal. One without a seal is only slower to sweep.
const UNSEALED_LIMIT: usize = 256;

#[derive(Clone, Copy, Default)]
pub(super) struct Source {
    pub writer: ThreadSlot,
    pub position: Position,
    pub clock: ClockSlot,
    pub seal: Option<Seal>,
    /// `clock` holds earlier writes that the writer itself does not follow.
    merged: bool,
    /// The latest logged read, whatever write it saw. Until there is one, nobody asks about overwrites.
    reader: ThreadSlot,
    read_at: Position,
    /// Another thread has logged a read since the write.
    is_watched: bool,
}

/// The first section around a write to end.
#[derive(Clone, Copy)]
pub(super) struct Seal {
    lock: ObjectId,
    mode: Mode,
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

impl Unsealed {
    #[inline]
    fn settle(&mut self) {
        self.writes.truncate(self.writes.len() - std::mem::take(&mut self.sealed.0));
    }
}

impl History {
    pub(super) fn anticipate(&self, objects: &[ObjectSlot]) {
        self.sources.preload(objects, |source| (source.position, source.seal.is_some()));
    }

    #[inline]
    pub(super) fn depend(&mut self, step: &Step<'_>, object: Object) {
        let (timeline, source) = (&mut self.threads[step.slot], self.sources.entry(object.slot));
        let own = source.writer == step.slot;
        if !own
            && let Some(seal) = source.seal
            && !timeline.clock.covers(source.writer, seal.exit)
            && timeline.sections.keeps_out(seal.lock, seal.mode)
        {
            timeline.learn(self.arena.get(seal.clock));
            timeline.clock.raise(source.writer, seal.exit);
        }
        if source.merged || !own && !timeline.clock.covers(source.writer, source.position) {
            timeline.learn(self.arena.get(source.clock));
            if !own {
                timeline.clock.raise(source.writer, source.position);
            }
        }
    }

    #[inline(always)]
    pub(super) fn log_read(&mut self, step: &Step<'_>, object: Object) {
        let (timeline, source) = (&mut self.threads[step.slot], &mut self.sources[object.slot]);
        if timeline.sections.outermost().is_none() {
            return;
        }
        let own_write = if source.writer == step.slot {
            source.position
        } else {
            timeline.read_foreign(object.slot);
            Position::START
        };
        let (start, logged) = timeline.segment;
        if logged >= self.verbatim_reads {
            // From here a grain is bounded by what it touches, at the price of starting only at an acquire.
            let repeats = source.reader == step.slot && source.read_at > start.max(source.position);
            let latest = timeline.sections.all.last_mut().filter(|section| section.acquired == start);
            if let Some(section) = latest
                && (repeats || own_write > start)
            {
                section.verbatim = false;
                return;
            }
        }
        timeline.segment.1 += 1;
        timeline.reads.push(Read { position: step.position, object: object.id, slot: object.slot, own_write });
        (source.reader, source.read_at) = (step.slot, step.position);
        source.is_watched |= source.writer != step.slot;
        self.logged += size_of::<Read>();
    }

    #[inline(always)]
    pub(super) fn write(&mut self, step: &Step<'_>, object: Object, accumulates: bool) {
        let source = self.sources.entry(object.slot);
        if source.writer != step.slot && source.position != Position::START {
            self.threads[source.writer].lose_write(object.slot, source.position);
        }
        let timeline = &mut self.threads[step.slot];
        // A thread's first overwrite speaks for its later ones, and nobody asks about its own reads.
        if source.is_watched || source.writer != step.slot && source.read_at != Position::START {
            self.marks.push(step, object, Deed::Write);
        }
        let known = |slot, position| slot == step.slot || timeline.clock.covers(slot, position);
        let merged = accumulates
            && !(known(source.writer, source.position)
                && (!source.merged || points(self.arena.get(source.clock)).all(|(slot, time)| known(slot, time))));
        let clock = match merged {
            true => self.arena.save_joined(source.clock, &timeline.clock, (source.writer, source.position)),
            false => timeline.save(&mut self.arena),
        };
        *source = Source {
            writer: step.slot,
            position: step.position,
            clock,
            seal: None,
            merged,
            is_watched: false,
            ..*source
        };
        if timeline.sections.outermost().is_some() {
            timeline.unsealed.settle();
            if timeline.unsealed.writes.len() < UNSEALED_LIMIT {
                timeline.unsealed.writes.push((object.slot, step.position));
            }
        }
    }

    /// Seals the writes in a section that has just ended. Its thread's step before was at `previous`.
    #[inline]
    pub(super) fn seal(&mut self, thread: ThreadSlot, section: usize, previous: Position) {
        let Timeline { sections, unsealed, .. } = &mut self.threads[thread];
        let Section { lock, mode, acquired, exit: (exit, clock), .. } = sections.all[section];
        if unsealed.sealed.1 != previous {
            unsealed.settle();
        }
        let mut count = 0;
        for &(object, position) in unsealed.writes.iter().rev() {
            if count >= unsealed.sealed.0 && position <= acquired {
                break;
            }
            count += 1;
            let source = &mut self.sources[object];
            if (source.writer, source.position) == (thread, position) {
                let (lock, mode) = source.seal.map_or((lock, mode), |first| (first.lock, first.mode));
                source.seal = Some(Seal { lock, mode, exit, clock });
            }
        }
        unsealed.sealed = (count, exit);
    }
}
