//! Putting one thread after another: forks, joins, and orders that were only guessed.
//!
//! Engines can only follow a slot's latest step. If the slot has a new owner, that would follow the new owner too, and
//! hide this race:
//!
//! ```text
//! T0  fork T1                wait  fork T2           join T1  write x
//! T1           signal  exit
//! T2                                        write x
//! ```
//!
//! T0 follows all of T1 already, and needs nothing more. A thread that does not must follow the slot, which is counted.

use super::threads::LastSteps;
use super::{IllFormed, Intake, Sink};
use crate::engine::{Cause, Step, StepOp};
use crate::event::ThreadId;
use crate::slots::ThreadSlot;

impl Intake {
    /// A thread's slot, which now follows `parent`. It is given one if it has none, or was thought to have finished.
    #[cold]
    pub(super) fn slot_of(
        &mut self,
        id: ThreadId,
        parent: Option<ThreadSlot>,
        sink: &mut impl Sink,
    ) -> Result<ThreadSlot, IllFormed> {
        let (slot, past) = match self.threads.running(id).or_else(|| self.threads.revive(id)) {
            Some(slot) => (slot, LastSteps::new()),
            None => {
                // A thread that was just forked has no forgotten past.
                let past = if parent.is_some() { self.threads.known_past(id) } else { self.threads.past(id) };
                let is_followed = |old, last| parent.is_some_and(|parent| sink.follows(parent, old, last));
                (self.threads.admit(id, self.position, is_followed)?, past)
            }
        };
        // The parent comes first, since it may follow that past already.
        if let Some(parent) = parent {
            self.follow(slot, parent, Cause::Sync, sink);
        }
        self.follow_past(slot, past, Cause::Sync, sink);
        Ok(slot)
    }

    pub(super) fn join(&mut self, me: ThreadSlot, child: ThreadId, sink: &mut impl Sink) {
        self.follow_thread(me, child, Cause::Sync, sink);
        if child != self.threads[me].id() {
            self.threads.finish(child);
        }
    }

    pub(super) fn follow_thread(&mut self, me: ThreadSlot, other: ThreadId, cause: Cause, sink: &mut impl Sink) {
        self.follow_past(me, self.threads.past(other), cause, sink);
    }

    fn follow_past(&mut self, me: ThreadSlot, past: LastSteps, cause: Cause, sink: &mut impl Sink) {
        for Step { position: end, slot } in past.into_iter().filter(|last| last.slot != me) {
            let has_moved_on = self.threads[slot].last > end;
            let is_implied = has_moved_on && sink.follows(me, slot, end);
            self.threads.displaced += u64::from(has_moved_on && !is_implied);
            self.follow(me, slot, if is_implied { Cause::Implied } else { cause }, sink);
        }
    }

    /// Follows the latest step in the slot `other`.
    pub(super) fn follow(&mut self, me: ThreadSlot, other: ThreadSlot, cause: Cause, sink: &mut impl Sink) {
        if me == other {
            return;
        }
        if cause == Cause::Unseen {
            self.threads[other].followed_unseen = self.position;
        }
        self.emit(me, StepOp::Follow(self.threads.last_step(other), cause), sink);
    }
}
