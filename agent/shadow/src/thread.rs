//! One thread's state, its time, and its start and end.

use std::sync::atomic::Ordering::Relaxed;

use foresee_analysis::{ContextId, Edge, Moment, ObjectId, Op, ThreadId};

use crate::clock::{Clock, Storage};
use crate::filter::Filter;
use crate::locks::Locks;
use crate::past::Past;
use crate::record::{Stamp, Tag};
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
    /// Formatting the arguments, which can run the program's code.
    Arguments,
}

/// A watched thread.
pub struct Thread<H> {
    pub(crate) shadow: &'static Shadow,
    pub(crate) host: H,
    id: ThreadId,
    pub(crate) now: Moment,
    /// The first thread says nothing while it is alone, so that a program with one thread gets no agent.
    is_announced: bool,
    /// What happens before its next access. Its own slot lags.
    pub(crate) clock: Clock,
    /// When that clock last changed.
    pub(crate) learnt: Moment,
    /// What an acquire fence would learn from the relaxed loads so far.
    pub(crate) unfenced: Clock,
    /// What the latest release fence published, for relaxed stores to carry.
    pub(crate) fenced: Clock,
    pub(crate) filter: Filter,
    pub(crate) past: Past,
    pub(crate) locks: Locks,
    pub(crate) born: Moment,
    pub(crate) table: &'static Table,
    /// A copy of the shadow's.
    pub(crate) limits: Limits,
    printing: Printing,
    /// The tag of its plain accesses while it is in a lock's call or in `println!`, and otherwise none.
    pub(crate) machinery: Tag,
}

/// What a finished thread leaves for whoever joins it.
pub struct Finished {
    id: ThreadId,
    last: Moment,
    clock: Clock,
    filter: Filter,
}

impl<H: Host> Thread<H> {
    /// A thread that nobody was seen to start, which may follow all that has happened. `None` if there is no slot.
    pub fn adopt(shadow: &'static Shadow, host: H, id: ThreadId) -> Option<Self> {
        let present = shadow.slots.present();
        let is_first = present.moments().next().is_none();
        let mut thread = Self::new(shadow, host, id, present, Filter::default())?;
        if !is_first {
            thread.announce();
            thread.send(Op::MaybeAfterAll, ContextId::NONE);
        }
        Some(thread)
    }

    fn new(shadow: &'static Shadow, host: H, id: ThreadId, clock: Clock, filter: Filter) -> Option<Self> {
        let now = shadow.slots.admit(filter.firm())?;
        shadow.slots.publish(now);
        if now.time() > Moment::STEP {
            // The slot has had an owner, whose loans are still in its table.
            shadow.era.fetch_add(1, Relaxed);
        }
        let (unfenced, fenced, locks, printing) = Default::default();
        let mut thread = Self {
            shadow,
            host,
            id,
            now,
            is_announced: false,
            clock,
            learnt: now,
            unfenced,
            fenced,
            filter,
            past: Past::default(),
            locks,
            born: now,
            table: shadow.slots.table(now.slot()),
            limits: *shadow.limits.get()?,
            printing,
            machinery: Tag::NONE,
        };
        thread.review(now.slot());
        Some(thread)
    }

    /// The thread that this one is about to start. `None` if there is no slot.
    pub fn fork(&mut self, id: ThreadId, context: ContextId) -> Option<Self> {
        self.announce();
        let mut child = Self::new(self.shadow, self.host.clone(), id, self.clock.clone(), self.filter.clone())?;
        self.send(Op::Fork(id), context);
        child.clock.raise(self.now);
        child.announce();
        child.follow(self.now, Edge::Sync);
        self.tick();
        Some(child)
    }

    /// Ends the thread.
    pub fn finish(mut self) -> Finished {
        self.send(Op::Exit, ContextId::NONE);
        self.shadow.slots.retire(self.now);
        Finished { id: self.id, last: self.now, clock: self.clock, filter: self.filter }
    }

    /// Has waited for another thread to end. A wait that could have given up has no context.
    pub fn join(&mut self, other: &Finished, context: ContextId) {
        self.send(Op::Join(other.id), context);
        self.follow(other.last, Edge::Sync);
        self.clock.join(&other.clock);
        self.clock.raise(other.last);
        self.learnt = self.now;
        self.filter.join(&other.filter);
    }

    /// Makes all that a clock covers happen before its next access.
    #[inline(always)]
    pub(crate) fn learn(&mut self, clock: &Clock<impl Storage>) {
        if self.clock.join(clock) {
            self.learnt = self.now;
        }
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

    /// Whether its part of the stream has begun.
    pub fn is_announced(&self) -> bool {
        self.is_announced
    }

    /// Starts its part of the stream, unless that has begun.
    pub fn announce(&mut self) {
        if !std::mem::replace(&mut self.is_announced, true) {
            self.send(Op::Begin(self.now), ContextId::NONE);
            self.announce_locks();
        }
    }

    /// Says that a lock is gone.
    pub fn free_lock(&mut self, lock: ObjectId) {
        self.locks.forget(lock);
        self.send(Op::Free(lock), ContextId::NONE);
    }

    #[inline(always)]
    pub(crate) fn send(&mut self, op: Op, context: ContextId) {
        if self.is_announced {
            self.host.send(self.id, op, context);
        }
        if op.is_step() {
            let time = Moment::after_step(self.now.time());
            if time > Moment::LAST_TIME - SPARE_TIME {
                self.give_up("a thread has synchronised more often than its clock can count");
            }
            self.advance(Moment::new(self.now.slot(), time));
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
        self.shadow.slots.publish(now);
    }

    #[cold]
    pub(crate) fn give_up(&self, problem: &'static str) {
        if !self.shadow.is_stopped() {
            self.shadow.stop();
            self.host.give_up(problem);
        }
    }

    /// The tag of a plain access now.
    #[inline]
    pub(crate) fn tag(&self) -> Tag {
        if self.machinery == Tag::NONE { self.locks.latest } else { self.machinery }
    }

    /// How far into `println!` it is.
    #[inline]
    pub fn printing(&self) -> Printing {
        self.printing
    }

    /// Changes that.
    pub fn set_printing(&mut self, printing: Printing) {
        self.printing = printing;
        self.update_machinery();
    }

    #[inline]
    pub(crate) fn update_machinery(&mut self) {
        let outside_calls = if self.printing == Printing::No { Tag::NONE } else { Tag::PRINT };
        self.machinery = self.locks.call_tag().unwrap_or(outside_calls);
    }
}
