//! The order that a program sets up on purpose: forks, joins, signals, and releases that an acquire load saw.
//!
//! A cycle whose acquires this order keeps apart is not even suspected.

use std::rc::Rc;

use crate::clock::Clock;
use crate::engine::{Cause, Step, StepOp};
use crate::slots::{ObjectSlot, Table, ThreadSlot};

#[derive(Default)]
pub(super) struct SyncOrder {
    /// Copied on write, since acquires keep them.
    threads: Table<ThreadSlot, Rc<Clock>>,
    objects: Table<ObjectSlot, Clock>,
}

impl SyncOrder {
    #[inline(always)]
    pub fn step(&mut self, step: Step, op: StepOp<'_>) {
        match op {
            StepOp::Signal(object) => self.publish(step, object.slot),
            StepOp::Await(object) => self.learn(step, object.slot),
            StepOp::Atomic(object, kind, order) => {
                if kind.reads() && order.acquires() {
                    self.learn(step, object.slot);
                }
                if kind.writes() && order.releases() {
                    self.publish(step, object.slot);
                }
            }
            // An order that was only guessed must not raise warnings about correct programs either.
            StepOp::Follow(Step { slot: other, .. }, Cause::Sync | Cause::Unseen | Cause::Implied) => {
                let [clock, leader] = self.threads.pair(step.slot, other);
                let clock = Rc::make_mut(clock);
                clock.join(leader.times());
                clock.raise(other, step.position);
            }
            StepOp::Free(object) => self.objects.reset(object.slot),
            _ => {}
        }
    }

    fn publish(&mut self, step: Step, object: ObjectSlot) {
        let published = self.objects.entry(object);
        published.join(self.threads.entry(step.slot).times());
        published.raise(step.slot, step.position);
    }

    fn learn(&mut self, step: Step, object: ObjectSlot) {
        Rc::make_mut(self.threads.entry(step.slot)).join(self.objects.entry(object).times());
    }

    /// What precedes the thread's next event.
    pub fn share(&mut self, thread: ThreadSlot) -> Rc<Clock> {
        self.threads.entry(thread).clone()
    }

    pub fn bytes(&self) -> usize {
        self.objects.owned_bytes(Clock::bytes)
    }
}
