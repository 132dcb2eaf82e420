//! Sparing the engines the critical sections that can have no bearing on a cycle of locks.
//!
//! In a filtered run the engines see no accesses, and only look for cycles. A cut ends only where a thread tried for a
//! second lock, or where another thread came to follow it. So a lock matters only once it has been held at such a point:
//!
//! ```text
//! T1  lock a  unlock a  lock a  lock b  unlock b  unlock a
//! T2                                                         lock a  unlock a  lock b  unlock b
//!     dropped           kept    dropped                      kept              dropped
//! ```
//!
//! T1's attempt on `b` is kept, and a cut that ends there must know who takes `a` later. Nothing asks that of `b`.
//!
//! An acquire of a lock that has not mattered yet is *withheld* until its thread's next step. If that is the release,
//! both are dropped. No finding changes.

use crate::engine::{KeptEvent, Object, Step, StepOp};
use crate::event::{ContextId, Mode, Position};
use crate::intake::Sink;
use crate::slots::{ObjectSlot, Table, ThreadSlot};

#[derive(Default)]
pub(crate) struct Withheld {
    acquires: Table<ThreadSlot, Option<Acquire>>,
    /// Whether a lock has been held at a point where a cut can end.
    matters: Table<ObjectSlot, bool>,
}

#[derive(Clone, Copy)]
struct Acquire {
    position: Position,
    lock: Object,
    mode: Mode,
    context: ContextId,
}

/// Passes on to `sink` the steps that are not withheld.
pub(crate) struct Withholding<'a, S> {
    pub withheld: &'a mut Withheld,
    pub sink: &'a mut S,
}

impl<S: Sink> Withholding<'_, S> {
    /// Passes on what a thread has had withheld, which is late only among the steps of other threads.
    ///
    /// None of those can have taken the lock in a way that this section excludes, so no order is lost that matters.
    fn catch_up(&mut self, slot: ThreadSlot) {
        if let Some(Acquire { position, lock, mode, context }) = self.withheld.acquires.entry(slot).take() {
            *self.withheld.matters.entry(lock.slot) = true;
            self.sink.step(Step { position, slot }, StepOp::Acquire(lock, mode, context));
        }
    }

    #[inline(never)]
    fn pass_on(&mut self, step: Step, op: StepOp<'_>) {
        match op {
            StepOp::Free(object) => self.withheld.matters.reset(object.slot),
            _ => self.catch_up(step.slot),
        }
        if let StepOp::Follow(leader, _) = op {
            // The leader's latest step may have been dropped, and the engines must have one to follow.
            self.catch_up(leader.slot);
            self.sink.step(leader, StepOp::Tick);
        }
        self.sink.step(step, op);
    }
}

impl<S: Sink> Sink for Withholding<'_, S> {
    #[inline(always)]
    fn step(&mut self, step: Step, op: StepOp<'_>) {
        let Withheld { acquires, matters } = self.withheld;
        match (op, acquires.entry(step.slot)) {
            (StepOp::Acquire(lock, mode, context), place @ None) if !*matters.entry(lock.slot) => {
                *place = Some(Acquire { position: step.position, lock, mode, context });
            }
            (StepOp::Release(lock, _), place) if place.is_some_and(|it| it.lock.slot == lock.slot) => *place = None,
            // Only a race has a grain.
            (StepOp::Pin, _) => {}
            _ => self.pass_on(step, op),
        }
    }

    fn follows(&self, thread: ThreadSlot, other: ThreadSlot, position: Position) -> bool {
        self.sink.follows(thread, other, position)
    }

    fn guarded_accesses(&self, cell: ObjectSlot) -> Option<[Option<&KeptEvent>; 2]> {
        self.sink.guarded_accesses(cell)
    }

    fn restore(&mut self, cell: ObjectSlot, access: &KeptEvent) {
        self.sink.restore(cell, access);
    }
}
