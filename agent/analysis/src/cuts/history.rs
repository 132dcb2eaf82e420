//! What must be remembered to close cuts. Recording only appends; looking up is left to the rare query.

use super::arena::Arena;
use super::marks::Marks;
use super::sections::{Section, Sections};
use super::sources::{Source, Unsealed};
use crate::clock::Clock;
use crate::config::Config;
use crate::engine::{Action, Step};
use crate::event::{AccessKind, ObjectId, Position};
use crate::slots::{ClockSlot, ObjectSlot, Table, ThreadSlot};

/// The most logged reads, and the most sections, that a grain may span.
const GRAIN_LIMIT: usize = 4096;
/// The most writes that a grain may span which other threads replaced meanwhile.
const REPLACED_LIMIT: usize = 64;

pub(crate) struct History {
    pub(super) threads: Table<ThreadSlot, Timeline>,
    pub(super) sources: Table<ObjectSlot, Source>,
    pub(super) arena: Arena,
    pub(super) marks: Marks,
    pub(super) now: Position,
    /// The progress at which the next sweep is due.
    pub(super) sweep_at: u64,
    pub(super) min_growth: usize,
    pub(super) chained_sections: usize,
    pub(super) rounded_sections: u64,
    /// Bytes in all threads' sections and reads.
    pub(super) logged: usize,
    pub(super) verbatim_reads: usize,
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
    pub unsealed: Unsealed,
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
    /// The earliest start of a grain that ends at the event.
    pub(super) floor: Position,
}

impl Timeline {
    #[inline]
    pub fn save(&mut self, arena: &mut Arena) -> ClockSlot {
        *self.saved.get_or_insert_with(|| arena.save(self.clock.times()))
    }

    /// The earliest start of a grain that would end at the thread's next event.
    #[inline]
    pub fn grain_floor(&mut self) -> Position {
        let Some(outermost) = self.sections.outermost() else { return Position::NEVER };
        self.floor = self.floor.max(outermost);
        if self.last.0.saturating_sub(self.floor.0) >= GRAIN_LIMIT as u64 {
            self.limit_grain();
        }
        self.floor
    }

    /// Notes that another thread has replaced this one's write.
    #[inline]
    pub fn lose_write(&mut self, object: ObjectSlot, written_at: Position) {
        let floor = self.grain_floor();
        if written_at < floor {
            return;
        }
        self.replaced.retain(|&(_, position)| position >= floor);
        self.replaced.push((object, written_at));
        if self.replaced.len() > REPLACED_LIMIT {
            self.floor = floor.max(self.replaced.remove(0).1.next());
        }
    }

    /// Notes a read of another thread's write. A grain that wrote the object first would read its own value instead.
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

    #[inline]
    pub fn learn(&mut self, times: &[Position]) {
        self.clock.join(times);
        self.saved = None;
    }
}

impl History {
    pub(super) fn new(config: &Config) -> Self {
        let min_growth = (config.memory_limit.0 / 8).min(1 << 18);
        Self {
            threads: Table::default(),
            sources: Table::default(),
            arena: Arena::default(),
            marks: Marks::default(),
            now: Position::START,
            sweep_at: min_growth as u64,
            min_growth,
            chained_sections: config.shortcuts.chained_sections.min(config.memory_limit.0 / 1024),
            rounded_sections: 0,
            logged: 0,
            verbatim_reads: config.shortcuts.verbatim_reads,
        }
    }

    /// The past of the thread's next event, which a grain may end at.
    #[inline]
    pub(super) fn past_with_grain(&mut self, thread: ThreadSlot) -> Past {
        let timeline = self.threads.entry(thread);
        Past { clock: timeline.save(&mut self.arena), floor: timeline.grain_floor() }
    }

    pub fn thread_count(&self) -> usize {
        self.threads.len()
    }

    /// The past of the thread's next event.
    pub fn past(&mut self, thread: ThreadSlot) -> Past {
        Past { clock: self.threads.entry(thread).save(&mut self.arena), floor: Position::NEVER }
    }

    #[inline(always)]
    pub(super) fn record(&mut self, step: &Step<'_>) {
        self.now = step.position;
        let timeline = self.threads.entry(step.slot);
        if let Action::Free(object) = step.action {
            return self.sources.reset(object.slot);
        }
        let previous = std::mem::replace(&mut timeline.last, step.position);
        match step.action {
            Action::Access(object, kind) | Action::Guarded(object, kind) | Action::Atomic(object, kind, _) => {
                if kind.reads() {
                    self.depend(step, object);
                    self.log_read(step, object);
                }
                if kind.writes() {
                    self.write(step, object, kind == AccessKind::Amend);
                }
            }
            Action::Acquire(lock, mode) => {
                timeline.sections.acquire(lock, mode, step.position);
                timeline.segment = (step.position, 0);
                self.marks.acquire(step, lock, mode);
                self.logged += size_of::<Section>();
            }
            Action::Release(lock, _) => {
                let clock = timeline.save(&mut self.arena);
                if let Some(section) = timeline.sections.release(lock.id, step.position, clock) {
                    self.seal(step.slot, section, previous);
                }
            }
            Action::Signal(signal) => self.write(step, signal, true),
            Action::Await(signal) => self.depend(step, signal),
            Action::Follow(other, _) => {
                let [timeline, leader] = self.threads.pair(step.slot, other);
                if timeline.clock.get(other) <= leader.last {
                    timeline.learn(leader.clock.times());
                    timeline.clock.raise(other, leader.last);
                }
            }
            Action::Pin => timeline.floor = step.position.next(),
            Action::Attempt(..) | Action::Fence(_) | Action::Tick | Action::Claim(_) | Action::Free(_) => {}
        }
    }

    #[inline]
    pub(super) fn bytes(&self) -> usize {
        self.arena.bytes() + self.marks.bytes() + self.logged
    }
}
