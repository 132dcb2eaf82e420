//! Turns events into steps: assigns slots, tracks who holds what, and lowers rare operations to common ones.
//!
//! An event that no run could have, such as a release by a thread that holds nothing, is refused as [`IllFormed`].

mod directory;
mod following;
mod holders;
mod locks;
mod shelf;
mod sleepers;
mod threads;

use std::fmt;

use crate::config::Config;
use crate::engine::{Cause, KeptEvent, Object, Step, StepOp};
use crate::event::{AccessKind, Class, ContextId, Event, Mode, ObjectId, Op, Order, Position};
use crate::finding::GivenUp;
use crate::lockset::LockSetCache;
use crate::slots::{ObjectSlot, Table, ThreadSlot};
use directory::Directory;
use holders::LockState;
use shelf::Shelf;
use sleepers::Sleepers;
pub(crate) use threads::Threads;

/// Where steps go.
pub(crate) trait Sink {
    fn step(&mut self, step: Step, op: StepOp<'_>);
    /// Whether every engine orders `thread` after the event of `other` at `position`.
    fn follows(&self, thread: ThreadSlot, other: ThreadSlot, position: Position) -> bool;
    /// A cell's latest write and read, if all its accesses come before those, and they hold a common lock.
    fn guarded_accesses(&self, cell: ObjectSlot) -> Option<[Option<&KeptEvent>; 2]>;
    /// Gives one of those back to a cell, the write first.
    fn restore(&mut self, cell: ObjectSlot, access: &KeptEvent);
}

/// An event that no run could have produced, or that passes a limit.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum IllFormed {
    /// A lock was taken while a section that excludes it was open.
    LockTaken,
    /// A lock that nobody held was released.
    LockFree,
    /// More threads are alive at once than the analysis takes.
    TooManyThreads,
    /// A thread holds more locks at once than the analysis takes.
    TooManyLocks,
}

impl IllFormed {
    /// A release can cost time in proportion to the locks held.
    const LOCK_LIMIT: usize = 1 << 17;
}

impl fmt::Display for IllFormed {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::LockTaken => f.write_str("a lock is acquired while it is held"),
            Self::LockFree => f.write_str("a lock is released while nobody holds it"),
            Self::TooManyThreads => write!(f, "over the limit of {} threads alive at once", Threads::LIMIT),
            Self::TooManyLocks => write!(f, "over the limit of {} locks held by one thread", Self::LOCK_LIMIT),
        }
    }
}

impl std::error::Error for IllFormed {}

pub(crate) struct Intake {
    pub threads: Threads,
    objects: Directory,
    locks: Table<ObjectSlot, LockState>,
    lock_sets: LockSetCache,
    sleepers: Sleepers,
    shelf: Shelf,
    position: Position,
    context: ContextId,
    resets: u64,
    shelved: u64,
}

impl Intake {
    pub fn new(config: &Config) -> Self {
        Self {
            threads: Threads::new(config),
            objects: Directory::default(),
            locks: Table::default(),
            lock_sets: LockSetCache::default(),
            sleepers: Sleepers::default(),
            shelf: Shelf::default(),
            position: Position::START,
            context: ContextId::NONE,
            resets: 0,
            shelved: 0,
        }
    }

    #[inline(always)]
    pub fn event(&mut self, position: Position, event: &Event, sink: &mut impl Sink) -> Result<(), IllFormed> {
        (self.position, self.context) = (position, event.context);
        let me = match self.threads.recent(event.thread) {
            Some(slot) => slot,
            None if self.take_aside(event) => return Ok(()),
            None => self.slot_of(event.thread, None, sink)?,
        };
        match event.op {
            // The common kinds each get a copy of the code, in which there is less to decide.
            Op::Access(cell, AccessKind::Read) => self.access(me, cell, AccessKind::Read, sink),
            Op::Access(cell, AccessKind::Write) => self.access(me, cell, AccessKind::Write, sink),
            Op::Access(cell, AccessKind::Modify) => self.access(me, cell, AccessKind::Modify, sink),
            Op::Access(cell, AccessKind::Amend) => self.amend(me, cell, sink),
            Op::GuardedRead(lock) => self.guarded(me, lock, AccessKind::Read, sink),
            Op::GuardedWrite(lock) => self.guarded(me, lock, AccessKind::Modify, sink),
            Op::Load(atomic, order) => self.atomic(me, atomic, AccessKind::Read, order, sink),
            Op::Store(atomic, order) => self.atomic(me, atomic, AccessKind::Write, order, sink),
            Op::Update(atomic, order) => self.atomic(me, atomic, AccessKind::Modify, order, sink),
            Op::Fence(order) => self.emit(me, StepOp::Fence(order), sink),
            Op::Signal(signal) => {
                let signal = self.objects.get(signal);
                self.emit(me, StepOp::Signal(signal), sink);
            }
            Op::Await(signal) => {
                let signal = self.objects.get(signal);
                self.emit(me, StepOp::Await(signal), sink);
            }
            Op::Acquire(lock, Mode::Exclusive) => return self.acquire(me, lock, Mode::Exclusive, true, sink),
            Op::Acquire(lock, mode) => return self.acquire_otherwise(me, lock, mode, true, sink),
            Op::TryAcquire(lock, mode) => return self.acquire_otherwise(me, lock, mode, false, sink),
            Op::Release(lock) => return self.release(me, lock, sink),
            Op::Follow(..) => {}
            _ if self.take_aside(event) => {}
            op => return self.rare(me, op, sink),
        }
        Ok(())
    }

    /// Takes an event if it is one of the kinds that must not bring a thread to life before its fork or after its end.
    #[inline(never)]
    fn take_aside(&mut self, event: &Event) -> bool {
        match event.op {
            Op::Nop | Op::Begin(_) | Op::Follow(..) | Op::UnseenAccess(_) | Op::Unrecognised(_) | Op::Earlier(..) => {}
            Op::Within(_) | Op::Conflict(..) | Op::Asleep(_) | Op::Hang(_) => self.describe_hang(event),
            Op::Exit => self.threads.finish(event.thread),
            _ => return false,
        }
        true
    }

    #[inline(always)]
    fn access(&mut self, me: ThreadSlot, cell: ObjectId, kind: AccessKind, sink: &mut impl Sink) {
        if self.shelf.is_in_use() {
            self.unshelve(me, cell, sink);
        }
        let (cell, step) = (self.objects.get(cell), Step { position: self.position, slot: me });
        let thread = &mut self.threads[me];
        thread.last = step.position;
        let access = thread.sighting(step.position, self.context, kind.into(), &mut self.lock_sets);
        sink.step(step, StepOp::Access(cell, kind, access));
    }

    #[inline(never)]
    fn amend(&mut self, me: ThreadSlot, cell: ObjectId, sink: &mut impl Sink) {
        self.access(me, cell, AccessKind::Amend, sink);
    }

    #[inline(always)]
    fn guarded(&mut self, me: ThreadSlot, lock: ObjectId, kind: AccessKind, sink: &mut impl Sink) {
        let (lock, step) = (self.held_lock(me, lock), Step { position: self.position, slot: me });
        self.threads[me].last = step.position;
        sink.step(step, StepOp::Guarded(lock, kind));
    }

    #[inline(never)]
    fn atomic(&mut self, me: ThreadSlot, atomic: ObjectId, kind: AccessKind, order: Order, sink: &mut impl Sink) {
        let (atomic, step) = (self.objects.get(atomic), Step { position: self.position, slot: me });
        self.threads[me].last = step.position;
        sink.step(step, StepOp::Atomic(atomic, kind, order));
    }

    #[inline(never)]
    fn rare(&mut self, me: ThreadSlot, op: Op, sink: &mut impl Sink) -> Result<(), IllFormed> {
        // Whoever follows this thread follows this event too, even if it comes to no other step.
        if !matches!(op, Op::Stall | Op::Describe(_) | Op::Free(_) | Op::Pin) {
            self.emit(me, StepOp::Tick, sink);
        }
        match op {
            Op::Request(lock, mode) => self.request(me, lock, mode, sink),
            Op::Stall => self.threads[me].waiting.iter_mut().for_each(|wait| wait.stalled = true),
            Op::Busy(lock) => self.busy(me, lock, sink),
            Op::SawAnyThread => self.saw_any_thread(me, sink),
            Op::Pin => self.emit(me, StepOp::Pin, sink),
            Op::Fork(child) => _ = self.slot_of(child, Some(me), sink)?,
            Op::Join(child) => self.join(me, child, sink),
            Op::MaybeAfter(other) => self.follow_thread(me, other, Cause::Unseen, sink),
            Op::MaybeAfterAll => self.threads.slots().for_each(|other| self.follow(me, other, Cause::Unseen, sink)),
            Op::Describe(object) => self.objects.describe(object, self.context),
            Op::Claim(object) => self.claim(me, object, sink),
            Op::Free(object) => self.free(me, object, sink),
            _ => unreachable!("{op:?} is a common operation"),
        }
        Ok(())
    }

    #[inline(never)]
    fn emit(&mut self, slot: ThreadSlot, op: StepOp<'_>, sink: &mut impl Sink) {
        if !matches!(op, StepOp::Free(_)) {
            self.threads[slot].last = self.position;
        }
        sink.step(Step { position: self.position, slot }, op);
    }

    fn claim(&mut self, me: ThreadSlot, id: ObjectId, sink: &mut impl Sink) {
        if self.shelf.is_in_use() {
            self.unshelve(me, id, sink);
        }
        let object = self.objects.get(id);
        if id.class() == Class::Lock {
            self.follow_users(me, object, sink);
        }
        self.emit(me, StepOp::Claim(object), sink);
    }

    fn free(&mut self, me: ThreadSlot, id: ObjectId, sink: &mut impl Sink) {
        self.shelf.forget(id);
        let Some(object) = self.objects.find(id) else { return };
        self.close_leaked_sections(object, sink);
        self.discard(me, object, sink);
    }

    fn discard(&mut self, me: ThreadSlot, object: Object, sink: &mut impl Sink) {
        self.emit(me, StepOp::Free(object), sink);
        self.locks.reset(object.slot);
        self.objects.remove(object);
    }

    /// Orders all that follows after all that came before, which makes every object's history needless.
    #[cold]
    pub fn reset(&mut self, sink: &mut impl Sink) {
        let Some(hub) = self.threads.slots().next() else { return };
        self.resets += 1;
        self.shelf = Shelf::default();
        self.threads.slots().for_each(|other| self.follow(hub, other, Cause::Sync, sink));
        self.threads.slots().for_each(|other| self.follow(other, hub, Cause::Sync, sink));
        self.threads.order_new_threads_after(self.threads.last_step(hub));
        for object in self.objects.all() {
            if self.holders(object).next().is_none() {
                self.discard(hub, object, sink);
            }
        }
        self.objects.shrink();
    }

    /// Good enough to fetch rows by.
    #[inline(always)]
    pub fn guess_slot(&self, object: ObjectId) -> ObjectSlot {
        self.objects.guess(object)
    }

    pub fn live_objects(&self) -> usize {
        self.objects.len()
    }

    pub fn bytes(&self) -> usize {
        self.objects.bytes() + self.shelf.bytes()
    }

    pub fn given_up(&self) -> GivenUp {
        GivenUp { threads: self.threads.displaced, resets: self.resets, accesses: self.shelved, ..GivenUp::default() }
    }
}
