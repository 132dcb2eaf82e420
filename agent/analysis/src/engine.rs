//! The interface that all engines share.
//!
//! An engine sees only well-formed steps, in the order of the trace, and reports only on the step at hand.

use smallvec::SmallVec;

use crate::clock::Clock;
use crate::event::{AccessKind, ContextId, Mode, ObjectId, Order, Position, ThreadId};
use crate::finding::{Act, GivenUp, Kind, Party, Status};
use crate::lockset::LockSet;
use crate::slots::{ObjectSlot, ThreadSlot};

/// Finds races or deadlocks in a stream of steps.
pub(crate) trait Engine {
    /// Takes the next step. If that is an access, `latest` has those that came before it.
    fn step(&mut self, step: Step, op: StepOp<'_>, latest: &Latest, out: &mut Output<'_>);

    /// Whether `thread` is ordered after the event of `other` at `position`. Only saves clock slots.
    fn follows(&self, _thread: ThreadSlot, _other: ThreadSlot, _position: Position) -> bool {
        true
    }

    /// Sweeps, if that would pay for itself by now.
    fn tidy(&mut self, _latest: LatestOf<'_>) {}

    /// Drops the history that nothing can need.
    fn sweep(&mut self, _latest: LatestOf<'_>) {}

    /// The memory that counts toward the shared limit. It must not depend on the partition.
    fn bytes(&self) -> usize;

    fn given_up(&self) -> GivenUp;
}

/// Who takes a step, and when. One event can become several steps at one position.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Step {
    pub position: Position,
    pub slot: ThreadSlot,
}

/// What a well-formed event does, in dense terms.
///
/// It is passed by value through inlined functions, so that each `match` on a common operation folds away.
#[derive(Clone, Copy, Debug)]
pub(crate) enum StepOp<'a> {
    Access(Object, AccessKind, &'a KeptEvent),
    /// Could wait for a lock while it holds another.
    Attempt(Object, Mode, &'a KeptEvent),
    Acquire(Object, Mode, ContextId),
    Release(Object, Mode),
    /// Reads guarded data, and perhaps writes it.
    Guarded(Object, AccessKind),
    Atomic(Object, AccessKind, Order),
    Fence(Order),
    Signal(Object),
    Await(Object),
    /// Comes after another thread's latest step.
    Follow(Step, Cause),
    /// No grain may span this: it might see something else if moved, or is about to use a cell whose past was shelved.
    Pin,
    /// Does nothing, but another thread can follow it.
    Tick,
    Claim(Object),
    Free(Object),
}

/// Why one thread follows another.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Cause {
    /// They synchronised.
    Sync,
    /// It saw the other's effect, without synchronising.
    Causal,
    /// They may have synchronised.
    Unseen,
    /// It comes after an earlier owner of the other's slot, which the engines' clocks had it follow already.
    Implied,
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct Object {
    pub id: ObjectId,
    pub slot: ObjectSlot,
    pub origin: ContextId,
}

/// An access or an attempt on a lock, kept for when a later one conflicts with it.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) struct KeptEvent {
    pub position: Position,
    pub slot: ThreadSlot,
    pub thread: ThreadId,
    pub context: ContextId,
    pub act: Act,
    pub locks: LockSet,
}

impl KeptEvent {
    /// `clone_from`, in place.
    #[inline(always)]
    pub fn renew(&mut self, new: &Self) {
        (self.position, self.slot, self.thread) = (new.position, new.slot, new.thread);
        (self.context, self.act) = (new.context, new.act);
        self.locks.renew(&new.locks);
    }

    #[inline]
    pub fn writes(&self) -> bool {
        matches!(self.act, Act::Write)
    }

    /// Whether two accesses to a cell would race if nothing ordered them.
    #[inline]
    pub fn conflicts(&self, other: &Self) -> bool {
        self.slot != other.slot && (self.writes() || other.writes())
    }

    /// Whether this comes before `later`, whose thread follows `known`.
    #[inline(always)]
    pub fn precedes(&self, later: &Self, known: &Clock) -> bool {
        self.slot == later.slot || known.covers(self.slot, self.position)
    }

    pub fn party(&self, object: Object) -> Party {
        let Self { position, thread, context, act, .. } = *self;
        let locks = Some(self.locks.locks().collect());
        Party {
            position,
            thread,
            context,
            act,
            object: object.id,
            origin: object.origin,
            offset: None,
            locks,
            sleeper: None,
        }
    }
}

/// A cell's latest write and latest read. Every engine needs them, so they are stored once.
#[derive(Default)]
pub(crate) struct Latest {
    pub write: Option<KeptEvent>,
    pub read: Option<KeptEvent>,
}

impl Latest {
    pub const NONE: Self = Self { write: None, read: None };

    /// Puts an access in the place of the last of its kind.
    #[inline(always)]
    pub fn set(&mut self, new: &KeptEvent, writes: bool) {
        debug_assert_eq!(writes, new.writes());
        match if writes { &mut self.write } else { &mut self.read } {
            Some(latest) => latest.renew(new),
            latest => *latest = Some(new.clone()),
        }
    }
}

/// Looks up a cell's latest accesses.
pub(crate) type LatestOf<'a> = &'a dyn Fn(ObjectSlot) -> &'a Latest;

impl From<AccessKind> for Act {
    fn from(kind: AccessKind) -> Self {
        if kind.writes() { Self::Write } else { Self::Read }
    }
}

/// A witness in terms of slots: `prefix` in trace order, then on to `grain`.
#[derive(Debug, Default)]
pub(crate) struct Schedule {
    pub prefix: Clock,
    pub grain: Clock,
}

/// A finding in terms of slots.
pub(crate) struct Proof {
    pub kind: Kind,
    pub status: Status,
    pub parties: SmallVec<[(KeptEvent, Object); 2]>,
    pub schedule: Option<Schedule>,
}

/// Collects the proofs of one step. Engines run from the surest to the least sure.
pub(crate) struct Output<'a> {
    /// What happens before this step under the memory model.
    pub happens_before: &'a Clock,
    pub proofs: &'a mut Vec<Proof>,
}

impl Output<'_> {
    /// Whether this run itself leaves `first` unordered with the current step.
    pub fn is_observed(&self, first: &KeptEvent) -> bool {
        !self.happens_before.covers(first.slot, first.position)
    }

    /// Whether the current step is known to race with an access from the same place as `first`.
    pub fn has_race_like(&self, first: &KeptEvent) -> bool {
        self.proofs.iter().any(|proof| is_race_like(proof, first))
    }

    /// Records a race with the current step, `second`, unless a race as sure from the same place is recorded.
    pub fn race(
        &mut self,
        cell: Object,
        first: &KeptEvent,
        second: &KeptEvent,
        status: Status,
        schedule: Option<Schedule>,
    ) {
        debug_assert!(first.position < second.position && first.conflicts(second), "only a conflicting pair races");
        let status = if self.is_observed(first) { Status::Observed } else { status };
        let known = self.proofs.iter().position(|proof| is_race_like(proof, first));
        if known.is_some_and(|index| self.proofs[index].status >= status) {
            return;
        }
        let parties = [(first.clone(), cell), (second.clone(), cell)].into();
        let proof = Proof { kind: Kind::Race, status, parties, schedule };
        match known {
            Some(index) => self.proofs[index] = proof,
            None => self.proofs.push(proof),
        }
    }
}

fn is_race_like(proof: &Proof, first: &KeptEvent) -> bool {
    let known = &proof.parties[0].0;
    (known.context, known.act) == (first.context, first.act)
}
