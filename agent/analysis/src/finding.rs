//! What the analysis concludes.

use std::ops::AddAssign;

use smallvec::SmallVec;

use crate::event::{ContextId, Event, Mode, ObjectId, Position, Sleeper, ThreadId};
use crate::lockset::Held;

/// One instance of a race or a deadlock.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Finding {
    /// Race or deadlock.
    pub kind: Kind,
    /// How sure it is.
    pub status: Status,
    /// The two accesses or the blocked acquires, by ascending position.
    pub parties: SmallVec<[Party; 2]>,
    /// The reordering that leaves every party next to run.
    pub witness: Option<Witness>,
    /// The lock that happened to order a race's accesses in this run.
    pub hidden_by: Option<Handoff>,
    /// Why a suspect is not proved.
    pub doubt: Option<Doubt>,
    /// Where the witness was found, if that was not in the stream itself and witnesses are to be checked.
    pub excerpt: Option<Box<Excerpt>>,
}

/// A part of a filtered stream as an ordinary trace, and a finding in its terms.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Excerpt {
    /// The trace.
    pub events: Vec<(Position, Event)>,
    /// The finding.
    pub finding: Finding,
}

impl Finding {
    /// The position of the latest party.
    pub fn position(&self) -> Position {
        self.parties.last().map_or(Position::START, |party| party.position)
    }
}

/// The kinds of finding.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Kind {
    /// Two conflicting accesses that nothing orders.
    Race,
    /// Threads that wait for each other's locks.
    Deadlock,
}

/// How sure a finding is, from least to most.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Status {
    /// Something that may not matter keeps it from happening.
    Suspected,
    /// A reordering of this run has it.
    Predicted,
    /// This run has it.
    Observed,
}

/// What stands between a suspect and a proof.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Doubt {
    /// One thread read data that the other wrote.
    Data,
    /// The threads may have synchronised in a way that was not seen.
    UnseenOrder,
    /// One access is a volatile read, whose value may be thrown away.
    Volatile,
    /// The events are too far apart to be judged.
    Budget,
    /// The run is overdue, but something might still wake it.
    Overdue,
    /// The waits are for async locks, and might never meet, or be cancelled.
    AsyncLocks,
    /// A guard of one of the locks may be with another thread than the one that took it.
    SentGuard,
}

/// One thread's part in a finding.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Party {
    /// The event's position.
    pub position: Position,
    /// The event's thread.
    pub thread: ThreadId,
    /// The event's context.
    pub context: ContextId,
    /// What it does.
    pub act: Act,
    /// The cell or lock that it does it to.
    pub object: ObjectId,
    /// Where that object was made.
    pub origin: ContextId,
    /// How far into the memory that `origin` describes the object lies.
    pub offset: Option<u64>,
    /// The locks that the thread holds, oldest first, unless that is too long ago.
    pub locks: Option<Vec<Held>>,
    /// Who it is, if it is part of a hang or waits for a thread.
    pub sleeper: Option<Sleeper>,
}

/// What a [`Party`] does.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Act {
    /// Reads a cell.
    Read,
    /// Writes a cell.
    Write,
    /// Waits for a lock.
    Lock(Mode),
    /// Waits for something else.
    Wait,
}

/// An acquire through which one thread came to follow another.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Handoff {
    /// The lock, and where it was taken.
    pub lock: Held,
    /// When it was taken.
    pub position: Position,
}

/// A reordering in two parts, each of which runs in trace order.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Witness {
    /// How far each thread runs first.
    pub prefix: Vec<Stop>,
    /// How far some threads then go on.
    pub grain: Vec<Stop>,
}

/// How far a thread runs.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Stop {
    /// The thread.
    pub thread: ThreadId,
    /// It runs its events at or before this position.
    pub through: Position,
}

/// Counts of what was given up to stay within a budget. Each can hide findings; none can cause one.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct GivenUp {
    /// Accesses dropped although no later one of their thread had the same kind and locks.
    pub accesses: u64,
    /// Critical sections whose end was rounded up to a later point.
    pub sections: u64,
    /// Searches for a grain or a lock cycle that were cut short.
    pub searches: u64,
    /// States of the `nfa` engine that were evicted.
    pub states: u64,
    /// Finished threads taken to precede an unrelated new one, which needed their slot, and later waits that mixed the two.
    pub threads: u64,
    /// Times that all history was dropped to meet the memory limit.
    pub resets: u64,
    /// Pairs of accesses and cycles of locks that were too far apart, or too many, to be judged.
    pub candidates: u64,
}

impl AddAssign for GivenUp {
    fn add_assign(&mut self, other: Self) {
        self.accesses += other.accesses;
        self.sections += other.sections;
        self.searches += other.searches;
        self.states += other.states;
        self.threads += other.threads;
        self.resets += other.resets;
        self.candidates += other.candidates;
    }
}
