//! One thread's state, its time, and its start and end.

use std::cell::Cell;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::{Relaxed, Release};

use foresee_analysis::{ContextId, Edge, Moment, ObjectId, Op, ThreadId};

use crate::atomic::{Bases, Trails};
use crate::clock::Clock;
use crate::coarse;
use crate::filter::SentPairs;
use crate::grants::Grants;
use crate::locks::Locks;
use crate::past::{Followed, Past};
use crate::record::{Record, Stamp, Tag};
use crate::rereads::Table;
use crate::shadow::{Limits, Shadow};

/// A thread stops checking this long before its time runs out, since it may take a few more steps.
const SPARE_TIME: u64 = 1 << 24;

/// What a thread needs of the process around it.
pub trait Host: Clone {
    /// Puts an event into the stream.
    fn send(&self, thread: ThreadId, op: Op, context: ContextId);

    /// A context for the memory that an address lies in, and the offset into it.
    fn locate(&self, address: usize) -> (ContextId, u64);

    /// Whether a write to an address would fault and be caught, and so not happen.
    fn is_trap(&self, _address: usize) -> bool {
        false
    }

    /// Whether memory that cannot be located may have got a new use without its past being forgotten.
    fn may_be_recycled(&self, _address: usize) -> bool {
        false
    }

    /// Tells the user that checking has stopped.
    fn give_up(&self, problem: &'static str);
}

/// How far into `println!` a thread is.
#[derive(Clone, Copy, Default, PartialEq)]
pub enum Printing {
    /// Not at all.
    #[default]
    No,
    /// In std's own code.
    Output,
    /// Formatting the arguments, which is the program's own code and no machinery.
    Arguments,
}

/// A watched thread.
pub struct Thread<H> {
    pub(crate) shadow: &'static Shadow,
    pub(crate) host: H,
    id: ThreadId,
    pub(crate) now: Moment,
    /// A copy of that for other threads.
    published: &'static AtomicU64,
    /// The first thread says nothing while it is alone, so that a program with one thread gets no agent.
    has_begun: bool,
    /// What happens before its next access. Its own slot lags.
    pub(crate) clock: Clock,
    /// What an acquire fence would learn from the relaxed loads so far.
    pub(crate) unfenced: Clock,
    /// What the latest release fence published, for relaxed stores to carry.
    pub(crate) fenced: Clock,
    pub(crate) bases: Bases,
    pub(crate) sent: SentPairs,
    pub(crate) past: Box<Past>,
    pub(crate) locks: Locks,
    pub(crate) trails: Trails,
    pub(crate) table: &'static Table,
    /// How many lines of that it was the first to use.
    pub(crate) fresh_lines: Cell<usize>,
    pub(crate) grants: Grants,
    pub(crate) scans: &'static coarse::Table,
    /// A copy of the shadow's.
    pub(crate) limits: Limits,
    printing: Printing,
    /// That of a plain access now.
    pub(crate) tag: Tag,
}

/// What a finished thread leaves for whoever joins it.
pub struct Finished {
    id: ThreadId,
    last: Moment,
    clock: Clock,
    followed: Vec<Followed>,
}

impl<H: Host> Thread<H> {
    /// A thread that nobody was seen to start, which may follow all that has happened. `None` if there is no slot.
    pub fn adopt(shadow: &'static Shadow, host: H, id: ThreadId) -> Option<Self> {
        let present = shadow.slots.present();
        let is_first = present.moments().next().is_none();
        let mut thread = Self::new(shadow, host, id, present, None)?;
        if !is_first {
            thread.announce();
            thread.send(Op::MaybeAfterAll, ContextId::NONE);
        }
        Some(thread)
    }

    fn new(shadow: &'static Shadow, host: H, id: ThreadId, clock: Clock, parent: Option<&Self>) -> Option<Self> {
        let is_followed = |last| parent.is_some_and(|it| it.past.implies(Record::greatest(last), Edge::Read));
        let (now, mut past) = shadow.slots.admit(is_followed)?;
        past.begin(now.slot(), shadow.slots.count());
        past.join(&parent.map(Self::followed).unwrap_or_default(), now.slot(), &clock);
        if now.time() > Moment::STEP {
            // The slot has had an owner, whose loans are still in its table.
            shadow.era.fetch_add(1, Relaxed);
        }
        let (unfenced, fenced, sent, locks, printing) = Default::default();
        let mut thread = Self {
            shadow,
            host,
            id,
            now,
            published: shadow.slots.time(now.slot()),
            has_begun: false,
            clock,
            unfenced,
            fenced,
            bases: Bases::default(),
            sent,
            past,
            locks,
            trails: Trails::default(),
            table: shadow.slots.table(now.slot()),
            fresh_lines: Cell::new(0),
            grants: Grants::new(now),
            scans: shadow.slots.scans(now.slot()),
            limits: *shadow.limits.get()?,
            printing,
            tag: Tag::NONE,
        };
        thread.advance(now);
        Some(thread)
    }

    /// The thread that this one is about to start. `None` if there is no slot.
    pub fn fork(&mut self, id: ThreadId, context: ContextId) -> Option<Self> {
        self.announce();
        let mut child = Self::new(self.shadow, self.host.clone(), id, self.clock.clone(), Some(self))?;
        self.send(Op::Fork(id), context);
        child.clock.raise(self.now);
        child.announce();
        child.follow(self.now, Edge::Sync);
        self.tick();
        Some(child)
    }

    /// Ends the thread.
    pub fn finish(mut self) -> Finished {
        self.end_deferring();
        self.send(Op::Exit, ContextId::NONE);
        let followed = self.followed();
        self.shadow.slots.retire(self.now, self.past);
        Finished { id: self.id, last: self.now, clock: self.clock, followed }
    }

    fn followed(&self) -> Vec<Followed> {
        self.past.of_others(self.now.slot(), self.shadow.slots.count())
    }

    /// Has waited for another thread to end. A wait that could have given up has no context.
    pub fn join(&mut self, other: &Finished, context: ContextId) {
        self.send(Op::Join(other.id), context);
        self.follow(other.last, Edge::Sync);
        self.clock.join(&other.clock);
        self.clock.raise(other.last);
        self.past.join(&other.followed, self.now.slot(), &self.clock);
    }

    /// Its id in the stream.
    pub fn id(&self) -> ThreadId {
        self.id
    }

    /// Its present moment.
    #[inline]
    pub fn stamp(&self) -> Stamp {
        Stamp::at(self.now)
    }

    /// Whether its part of the stream has begun, or will with its next event.
    pub fn is_announced(&self) -> bool {
        self.has_begun || self.shadow.slots.count() > 1
    }

    /// Starts its part of the stream, unless that has begun.
    pub fn announce(&mut self) {
        if !std::mem::replace(&mut self.has_begun, true) {
            self.send(Op::Begin(self.now), ContextId::NONE);
            self.announce_locks();
        }
    }

    /// Sends the first thread's first event, if nobody was seen to start the second thread.
    #[cold]
    fn announce_with(&mut self, op: Op, context: ContextId) {
        self.announce();
        // That has told of the locks that it holds after this event.
        if !matches!(op, Op::Acquire(..) | Op::TryAcquire(..) | Op::Release(_)) {
            self.send(op, context);
        }
    }

    /// Says that a lock is gone.
    pub fn free_lock(&mut self, lock: ObjectId) {
        self.locks.forget(lock);
        self.update_tag();
        self.send(Op::Free(lock), ContextId::NONE);
    }

    #[inline(never)]
    pub(crate) fn send(&mut self, op: Op, context: ContextId) {
        self.send_inline(op, context);
    }

    /// For the few kinds of event that are most of the stream.
    #[inline(always)]
    pub(crate) fn send_inline(&mut self, op: Op, context: ContextId) {
        if self.has_begun {
            self.host.send(self.id, op, context);
        } else if self.is_announced() {
            return self.announce_with(op, context);
        }
        if op.is_step() {
            if self.now.time() > Moment::LAST_TIME - SPARE_TIME {
                self.give_up("a thread has synchronised more often than its clock can count");
            }
            self.advance(Moment::from_bits(Moment::after_step(self.now.bits())));
        }
    }

    /// Moves on, so that whoever follows the present moment does not follow what comes next.
    #[inline(always)]
    pub(crate) fn tick(&mut self) {
        match self.now.bits() + 1 {
            next if next.is_multiple_of(Moment::STEP) => self.send(Op::Nop, ContextId::NONE),
            next => self.advance(Moment::from_bits(next)),
        }
    }

    /// The same, when it is known that the next step is not yet due.
    #[inline(always)]
    pub(crate) fn tick_within_step(&mut self) {
        debug_assert!(!(self.now.bits() + 1).is_multiple_of(Moment::STEP));
        self.advance(Moment::from_bits(self.now.bits() + 1));
    }

    #[inline(always)]
    fn advance(&mut self, now: Moment) {
        self.now = now;
        self.published.store(now.bits(), Release);
    }

    #[cold]
    pub(crate) fn give_up(&self, problem: &'static str) {
        if !self.shadow.is_stopped() {
            self.shadow.stop();
            self.host.give_up(problem);
        }
    }

    /// How far into `println!` it is.
    #[inline]
    pub fn printing(&self) -> Printing {
        self.printing
    }

    /// Changes that.
    pub fn set_printing(&mut self, printing: Printing) {
        self.printing = printing;
        self.update_tag();
    }

    /// Comes after a change in what it holds, in the lock's call that it is in, or in how far it is into `println!`.
    #[inline(always)]
    pub(crate) fn update_tag(&mut self) {
        let outside_calls = if self.printing == Printing::Output { Tag::PRINT } else { self.locks.latest };
        self.tag = self.locks.call_tag().unwrap_or(outside_calls);
    }
}
