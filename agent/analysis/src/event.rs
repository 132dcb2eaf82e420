//! What a program did, one operation at a time.

use std::fmt;

use crate::moment::{Edge, Moment, Pair};

/// An event's 1-based place in its trace. Positions double as the times in every vector clock.
///
/// Positions never decrease. An event that a reader infers may share the position of the one that implied it.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Position(pub u64);

impl Position {
    /// Before every event.
    pub const START: Self = Self(0);
    /// After every event.
    pub const NEVER: Self = Self(u64::MAX);

    /// The position just before this one.
    pub fn previous(self) -> Self {
        Self(self.0.saturating_sub(1))
    }

    /// The position just after this one.
    pub fn next(self) -> Self {
        Self(self.0.saturating_add(1))
    }
}

impl fmt::Display for Position {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

/// A thread. An id is never given to a second thread.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct ThreadId(pub u64);

/// Where in the program an event came from. The analysis only compares these.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[repr(transparent)]
pub struct ContextId(pub u32);

impl ContextId {
    /// Nothing is known.
    pub const NONE: Self = Self(0);
}

/// The kinds of object. Each numbers its objects separately.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Class {
    /// Memory that can race.
    Cell,
    /// A lock, together with the data it guards.
    Lock,
    /// State whose reads keep their writes and never race.
    Atomic,
    /// A meeting point whose waiters follow every earlier signal.
    Signal,
}

impl Class {
    /// Every class, in the order of its discriminant.
    pub const ALL: [Self; 4] = [Self::Cell, Self::Lock, Self::Atomic, Self::Signal];
}

/// An object: opaque, born at its first use, and dead after [`Op::Free`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct ObjectId(u64);

impl ObjectId {
    /// The largest number that an object can have.
    pub const MAX_NUMBER: u64 = u64::MAX >> 2;

    /// The object with this class and number. Bits above [`Self::MAX_NUMBER`] are dropped.
    pub const fn new(class: Class, number: u64) -> Self {
        Self(number << 2 | class as u64)
    }

    /// The object's class.
    pub const fn class(self) -> Class {
        Class::ALL[(self.0 & 3) as usize]
    }

    /// The object's number within its class.
    pub const fn number(self) -> u64 {
        self.0 >> 2
    }

    /// A Fibonacci hash, whose high bits are the good ones. Each class starts a quarter of a turn from the last.
    #[inline(always)]
    pub(crate) const fn spread(self) -> u64 {
        self.0.rotate_right(2).wrapping_mul(0x9E37_79B9_7F4A_7C15)
    }
}

/// How a lock is held.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Mode {
    /// By one thread.
    Exclusive,
    /// By any number of threads.
    Shared,
}

impl Mode {
    /// Whether sections in these two modes cannot overlap.
    pub fn excludes(self, other: Self) -> bool {
        self == Self::Exclusive || other == Self::Exclusive
    }
}

/// A memory ordering. `SeqCst` creates no happens-before edge that `AcqRel` does not.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[expect(missing_docs, reason = "std's orderings")]
pub enum Order {
    Relaxed,
    Acquire,
    Release,
    AcqRel,
}

impl Order {
    /// Every ordering, in the order of its discriminant.
    pub const ALL: [Self; 4] = [Self::Relaxed, Self::Acquire, Self::Release, Self::AcqRel];

    /// Whether a read with this ordering synchronises.
    pub fn acquires(self) -> bool {
        matches!(self, Self::Acquire | Self::AcqRel)
    }

    /// Whether a write with this ordering synchronises.
    pub fn releases(self) -> bool {
        matches!(self, Self::Release | Self::AcqRel)
    }
}

/// What an access does with a cell's value.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum AccessKind {
    /// Reads it.
    Read,
    /// Replaces it unseen.
    Write,
    /// Changes it in place and learns nothing. Whoever reads the result also depends on the value it replaced.
    Amend,
    /// Reads it and replaces it.
    Modify,
}

impl AccessKind {
    /// Every kind, in the order of its discriminant.
    pub const ALL: [Self; 4] = [Self::Read, Self::Write, Self::Amend, Self::Modify];

    /// Whether the thread learns the old value.
    pub fn reads(self) -> bool {
        matches!(self, Self::Read | Self::Modify)
    }

    /// Whether the value may change.
    pub fn writes(self) -> bool {
        self != Self::Read
    }
}

/// One operation.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Op {
    /// Accesses a cell.
    Access(ObjectId, AccessKind),
    /// Is about to wait for a lock.
    Request(ObjectId, Mode),
    /// Has waited so long for its request that a queued writer must be what holds it up.
    Stall,
    /// Takes a lock, having been willing to wait.
    Acquire(ObjectId, Mode),
    /// Takes a lock that it would have given up on.
    TryAcquire(ObjectId, Mode),
    /// Finds a lock taken, and gives up.
    Busy(ObjectId),
    /// Leaves its latest section of a lock.
    Release(ObjectId),
    /// Reads the data that a lock guards.
    GuardedRead(ObjectId),
    /// Reads and writes the data that a lock guards.
    GuardedWrite(ObjectId),
    /// Reads an atomic.
    Load(ObjectId, Order),
    /// Writes an atomic.
    Store(ObjectId, Order),
    /// Reads and writes an atomic in one step.
    Update(ObjectId, Order),
    /// An atomic fence.
    Fence(Order),
    /// Publishes everything that the thread has done.
    Signal(ObjectId),
    /// Follows every earlier [`Op::Signal`] on the object.
    Await(ObjectId),
    /// Starts a thread.
    Fork(ThreadId),
    /// Waits for a thread to finish.
    Join(ThreadId),
    /// Finishes.
    Exit,
    /// May follow all that a thread has done, through synchronisation that was not seen.
    MaybeAfter(ThreadId),
    /// May follow all that every thread has done, through synchronisation that was not seen.
    MaybeAfterAll,
    /// May have seen the effect of any thread, without synchronising, as when a writer that only waits keeps it out.
    SawAnyThread,
    /// Gives an object an origin: the event's context.
    Describe(ObjectId),
    /// Proves that every earlier use of an object is over, as `&mut` or a move does.
    Claim(ObjectId),
    /// Destroys an object.
    Free(ObjectId),
    /// Takes up a position and does nothing.
    Nop,
    /// Is watched by hooks, and is at this moment. Such a stream starts with this, and so does each of its threads.
    Begin(Moment),
    /// Must stay after a moment of another thread.
    Follow(Moment, Edge),
    /// Has seen something that it might not if it ran later, such as that a file is missing. No grain may span this point.
    Pin,
    /// Runs code whose accesses are not seen, and which may use whatever this lock guards. It is a [pin](Op::Pin) too.
    UnseenAccess(ObjectId),
    /// Leaves a lock to its atomics while sections are open. Their releases no longer show who had each guard.
    Unrecognised(ObjectId),
    /// Says that its next conflict is at this offset in the memory that the event's context describes.
    Within(u64),
    /// Says that its next conflict is with an access at this moment, whose context the event has.
    Earlier(Moment, AccessKind),
    /// Is about to access the byte at an address, in conflict with that earlier access.
    Conflict(ObjectId, AccessKind, Pair),
    /// Is one of those that the next [`Op::Hang`] is about. An [`Op::Within`] before it says where a task was spawned.
    Asleep(Sleeper),
    /// Says what is known of those.
    Hang(Hang),
}

/// What is known of some waits.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Hang {
    /// They are everyone's, and the run has had all the time that it was given.
    Overdue,
    /// They are everyone's, and nothing can end one.
    Proved,
    /// They are for async locks, and would block each other if they came at one time.
    Possible,
}

impl Hang {
    /// Every kind, in the order of its discriminant.
    pub const ALL: [Self; 3] = [Self::Overdue, Self::Proved, Self::Possible];
}

/// Who waits in a hang.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Sleeper {
    /// The thread.
    Thread,
    /// The thread, for another to end.
    Joining(Joined),
    /// The future that the thread blocks on.
    Future,
    /// A task, which is no thread's.
    Task,
    /// A future that is first in a lock's queue, and is no longer polled.
    Unpolled,
    /// The thread, which is in no known wait.
    Busy,
}

/// The thread that a [`Sleeper`] waits for. It is packed, or this one rare case would make every event a quarter larger.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[repr(Rust, packed(4))]
pub struct Joined(pub ThreadId);

impl Op {
    /// Whether it moves on the time of a thread that is watched by hooks. See [`Moment`].
    #[inline]
    pub fn is_step(self) -> bool {
        use Op::*;
        matches!(self, Request(..) | Acquire(..) | TryAcquire(..) | Release(_) | Follow(..))
            || matches!(self, Fork(_) | Join(_) | MaybeAfterAll | Nop | Pin | UnseenAccess(_))
    }
}

/// An operation, who did it, and from where.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Event {
    /// The thread that did it.
    pub thread: ThreadId,
    /// What it did.
    pub op: Op,
    /// Where it was called from.
    pub context: ContextId,
}

const _: () = assert!(size_of::<Event>() == 32, "every event crosses from core to core");
