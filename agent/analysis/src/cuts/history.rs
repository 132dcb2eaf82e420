//! What must be remembered to close cuts. Recording only appends; looking up is left to the rare query.
//!
//! Every clock that is saved here is closed under program order, reads-from, fork and join.

use std::num::NonZeroU32;

use super::marks::{MarkKind, Marks};
use super::sections::Sections;
use super::sources::{OpenWrites, SectionEnd, Source};
use super::sweep::Due;
use super::tail::Tail;
use crate::arena::Arena;
use crate::clock::Clock;
use crate::config::Config;
use crate::engine::{Cause, Object, Step, StepOp};
use crate::event::{AccessKind, ObjectId, Position};
use crate::slots::{ClockSlot, ObjectSlot, Table, ThreadSlot, heap_bytes};

/// The most logged reads, and the most sections, that a grain may span.
const GRAIN_LIMIT: usize = 4096;
/// The most writes that a grain may span which other threads replaced meanwhile.
const REPLACED_LIMIT: usize = 64;

/// In bytes: the logs grow by this much between two sweeps, unless the memory limit is tiny.
const MIN_GROWTH: usize = 256 << 10;
/// The share of the memory limit that the logs may hold on to without using it.
const SPARE_SHARE: usize = 16;
/// How much of the memory limit pays for one section that only other sections keep alive.
const CHAINED_SECTION_BYTES: usize = 1024;

pub(crate) struct History {
    pub(super) threads: Table<ThreadSlot, Timeline>,
    pub(super) sources: Table<ObjectSlot, Source>,
    pub(super) arena: Arena,
    pub(super) marks: Marks,
    pub(super) due: Due,
    pub(super) min_growth: usize,
    pub(super) spare_room: usize,
    pub(super) chained_sections: usize,
    pub rounded_sections: u64,
    verbatim_reads: usize,
}

#[derive(Default)]
pub(super) struct Timeline {
    /// Covers program order, reads-from, fork and join, but not locks. The thread's own component is the latest of
    /// its events that came back to it through another thread: no grain can start at or before that.
    pub clock: Clock,
    /// A copy of `clock`, until it changes.
    pub saved: Option<ClockSlot>,
    /// The closure of the thread's past as of some earlier event, to resume from.
    pub closed: Clock,
    pub last: Position,
    pub sections: Sections,
    /// The reads made inside sections.
    pub reads: Vec<Read>,
    /// No grain may start before this.
    pub floor: Position,
    /// When the latest section began, and how many reads were logged since.
    pub segment: (Position, usize),
    pub open_writes: OpenWrites,
    pub tail: Option<Tail>,
    /// Its writes that a grain may yet span and that other threads have replaced.
    pub replaced: Vec<(ObjectSlot, Position)>,
}

#[derive(Clone, Copy, Debug)]
pub(super) struct Read {
    pub position: Position,
    pub object: ObjectId,
    pub slot: ObjectSlot,
    /// The write that it saw if its own thread made it, else [`Position::START`].
    pub own_write: Position,
}

/// What came before an event. The sweep keeps all that a cut grown from it can need.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Past {
    pub(super) clock: ClockSlot,
    /// How many positions a grain that ends at the event may span, with the event's own.
    span: NonZeroU32,
}

impl Past {
    /// The earliest start of a grain that ends at the event, which is at `position`.
    pub(super) fn floor(self, position: Position) -> Position {
        Position(position.0 - u64::from(self.span.get() - 1))
    }
}

impl Timeline {
    #[inline(always)]
    pub fn save(&mut self, arena: &mut Arena) -> ClockSlot {
        match self.saved {
            Some(saved) => saved,
            None => *self.saved.insert(arena.save(self.clock.times())),
        }
    }

    /// The earliest start of a grain that would end at the thread's next event.
    #[inline(always)]
    pub fn grain_floor(&mut self) -> Position {
        let Some(outermost) = self.sections.outermost() else { return Position::NEVER };
        self.floor = self.floor.max(outermost);
        if self.last.0.saturating_sub(self.floor.0) >= GRAIN_LIMIT as u64 {
            self.limit_grain();
        }
        self.floor
    }

    /// Notes that another thread has replaced this one's write.
    #[inline(always)]
    pub fn lose_write(&mut self, object: ObjectSlot, written_at: Position) {
        let floor = self.grain_floor();
        if written_at >= floor {
            self.note_replaced(object, written_at, floor);
        }
    }

    #[cold]
    fn note_replaced(&mut self, object: ObjectSlot, written_at: Position, floor: Position) {
        self.replaced.retain(|&(_, position)| position >= floor);
        self.replaced.push((object, written_at));
        if self.replaced.len() > REPLACED_LIMIT {
            self.floor = floor.max(self.replaced.remove(0).1.next());
        }
    }

    /// Notes a read of another thread's write. A grain that wrote the object first would read its own value instead.
    ///
    /// ```text
    /// T1  lock  write y           read y  write x  unlock
    /// T2                 write y                           lock  unlock  write x
    /// ```
    ///
    /// T2's write is in the prefix. If T1's whole section ran after it, `read y` would see T1's own write.
    #[inline]
    pub fn read_foreign(&mut self, object: ObjectSlot) {
        for (_, written_at) in self.replaced.iter().filter(|(replaced, _)| *replaced == object) {
            self.floor = self.floor.max(written_at.next());
        }
    }

    fn limit_grain(&mut self) {
        if let Some(index) = self.reads.len().checked_sub(GRAIN_LIMIT) {
            self.floor = self.floor.max(self.reads[index].position);
        }
        if let Some(index) = self.sections.all.len().checked_sub(GRAIN_LIMIT) {
            self.floor = self.floor.max(self.sections.all[index].acquired);
        }
    }

    /// Follows the event of `thread` at `position`, which followed `known`.
    pub fn learn(&mut self, known: &[Position], thread: ThreadSlot, position: Position) {
        self.clock.join(known);
        self.clock.raise(thread, position);
        self.saved = None;
    }
}

impl History {
    pub fn new(config: &Config) -> Self {
        let min_growth = (config.memory_limit.0 / 8).min(MIN_GROWTH);
        Self {
            threads: Table::default(),
            sources: Table::default(),
            arena: Arena::default(),
            marks: Marks::default(),
            due: Due::after(0, Position::START, min_growth),
            min_growth,
            spare_room: config.memory_limit.0 / SPARE_SHARE,
            chained_sections: config.shortcuts.chained_sections.min(config.memory_limit.0 / CHAINED_SECTION_BYTES),
            rounded_sections: 0,
            verbatim_reads: config.shortcuts.verbatim_reads,
        }
    }

    /// The past of an access, which a grain may end at, and the clock that it is a copy of.
    #[inline(always)]
    pub(super) fn past_with_grain(&mut self, access: Step) -> (Past, &Clock) {
        let timeline = self.threads.entry(access.slot);
        let reach = access.position.0.saturating_sub(timeline.grain_floor().0).min(u64::from(u32::MAX - 1)) as u32;
        (Past { clock: timeline.save(&mut self.arena), span: NonZeroU32::MIN.saturating_add(reach) }, &timeline.clock)
    }

    #[inline(always)]
    pub fn prefetch(&self, object: ObjectSlot) {
        self.sources.prefetch(object);
    }

    /// Whether `thread` follows the event of `other` at `position`, locks aside.
    pub fn follows(&self, thread: ThreadSlot, other: ThreadSlot, position: Position) -> bool {
        self.threads.get(thread).is_some_and(|timeline| timeline.clock.covers(other, position))
    }

    pub fn thread_count(&self) -> usize {
        self.threads.len()
    }

    /// The past of the thread's next event.
    pub fn past(&mut self, thread: ThreadSlot) -> Past {
        Past { clock: self.threads.entry(thread).save(&mut self.arena), span: NonZeroU32::MIN }
    }

    #[inline(always)]
    pub fn record(&mut self, step: Step, op: StepOp<'_>) {
        debug_assert!(self.threads.get(step.slot).is_none_or(|it| it.last <= step.position), "steps come in order");
        match op {
            StepOp::Access(object, kind, _) | StepOp::Guarded(object, kind) | StepOp::Atomic(object, kind, _) => {
                self.touch(step, object, kind);
            }
            StepOp::Acquire(lock, mode, _) => {
                let timeline = self.threads.entry(step.slot);
                timeline.last = step.position;
                timeline.segment = (step.position, 0);
                timeline.sections.acquire(lock, mode, step.position);
                self.marks.acquire(step, lock, mode);
            }
            StepOp::Release(lock, mode) => {
                let timeline = self.threads.entry(step.slot);
                let previous = std::mem::replace(&mut timeline.last, step.position);
                let clock = timeline.save(&mut self.arena);
                // One value for both calls would go through memory, and the quick one would wait to read it back.
                let end = || SectionEnd { lock: lock.id, mode, exit: step.position, clock };
                if let Some(acquired) = timeline.sections.release(lock.id, step.position, clock) {
                    match timeline.sections.outermost() {
                        None => timeline.open_writes.end_all(&mut self.sources, end(), previous),
                        Some(_) => timeline.open_writes.end_section(&mut self.sources, end(), acquired, previous),
                    }
                }
            }
            StepOp::Signal(signal) => self.touch(step, signal, AccessKind::Amend),
            StepOp::Await(signal) => {
                let timeline = self.threads.entry(step.slot);
                timeline.last = step.position;
                timeline.depend(step.slot, self.sources.entry(signal.slot), &self.arena);
            }
            StepOp::Follow(Step { slot: other, .. }, Cause::Sync | Cause::Causal | Cause::Unseen) => {
                let [timeline, leader] = self.threads.pair(step.slot, other);
                timeline.last = step.position;
                if timeline.clock.get(other) <= leader.last {
                    timeline.learn(leader.clock.times(), other, leader.last);
                }
            }
            StepOp::Pin => {
                let timeline = self.threads.entry(step.slot);
                (timeline.last, timeline.floor, timeline.tail) = (step.position, step.position.next(), None);
            }
            StepOp::Free(object) => {
                self.sources.reset(object.slot);
                self.marks.forget(object.slot);
            }
            StepOp::Follow(_, Cause::Implied)
            | StepOp::Attempt(..)
            | StepOp::Fence(_)
            | StepOp::Tick
            | StepOp::Claim(_) => {
                self.threads.entry(step.slot).last = step.position;
            }
        }
    }

    #[inline(always)]
    fn touch(&mut self, step: Step, object: Object, kind: AccessKind) {
        let source = self.sources.entry(object.slot);
        if kind.writes() && source.writer != step.slot && source.position != Position::START {
            self.threads[source.writer].lose_write(object.slot, source.position);
        }
        let timeline = self.threads.entry(step.slot);
        let previous = std::mem::replace(&mut timeline.last, step.position);
        if kind == AccessKind::Read {
            timeline.extend_tail(step, previous, source, &mut self.arena);
        }
        if kind.reads() {
            timeline.depend(step.slot, source, &self.arena);
            timeline.log_read(step, object, source, self.verbatim_reads);
        }
        if kind.writes() {
            if source.may_be_asked_about(step.slot, &timeline.clock) {
                self.marks.push(step, object, MarkKind::Write);
            }
            timeline.write(step, object, source, &mut self.arena, kind == AccessKind::Amend);
        }
    }

    pub fn bytes(&self) -> usize {
        let logs = |timeline: &Timeline| size_of_val(&*timeline.sections.all) + size_of_val(&*timeline.reads);
        self.arena.bytes() + self.marks.bytes() + self.threads.owned_bytes(logs)
    }

    /// What the logs have taken from the heap, whether they use it or not.
    pub(super) fn room(&self) -> usize {
        let logs = |timeline: &Timeline| heap_bytes(&timeline.sections.all) + heap_bytes(&timeline.reads);
        self.arena.room() + self.marks.room() + self.threads.owned_bytes(logs)
    }

    pub(super) fn shrink(&mut self) {
        self.arena.shrink();
        self.marks.shrink();
        for timeline in self.threads.values_mut() {
            timeline.sections.all.shrink_to_fit();
            timeline.reads.shrink_to_fit();
        }
    }
}
