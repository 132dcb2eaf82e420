//! Holding back a predicted deadlock until it is known that no guard on its cycle was sent away.
//!
//! The stream has a section as its taker's until it ends. But lock_api's guards can go to another thread:
//!
//! ```text
//! T1  lock b  lock a  unlock a  unlock b
//! T2                                      lock a  send the guard  lock b  unlock b
//! T3                                                                                unlock a
//! ```
//!
//! T2 seems to hold `a` while it wants `b`. Only the last step shows that it did not.

use smallvec::SmallVec;

use super::log::Log;
use crate::event::ObjectId;
use crate::finding::{Doubt, Finding, Status};

/// The most findings that wait at once. Each release looks at them all.
const LIMIT: usize = 256;

#[derive(Default)]
pub(super) struct Probation(Vec<Waiting>);

struct Waiting {
    finding: Finding,
    /// The sections of its locks that were open when it was found, and still are, each by its slot and lock.
    open: SmallVec<[(usize, ObjectId); 2]>,
}

impl Probation {
    #[inline(always)]
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// Takes a predicted deadlock. It comes back at once if there is nothing to wait for.
    pub fn admit(&mut self, log: &Log, finding: Finding) -> Option<Finding> {
        let sections = |slot| finding.parties.iter().map(move |party| (slot, party.object));
        let open = SmallVec::from_iter((0..log.slot_count()).flat_map(sections).filter(|&it| is_open(log, it)));
        if open.is_empty() || has_sent_guard(log, &finding) {
            return Some(judged(log, finding));
        }
        if self.0.len() == LIMIT {
            return Some(suspected(finding, Doubt::Budget));
        }
        self.0.push(Waiting { finding, open });
        None
    }

    /// The findings that are settled now that a lock has been released, freed, or left to its atomics.
    pub fn after_release(&mut self, log: &Log, lock: ObjectId) -> impl Iterator<Item = Finding> {
        let is_settled = move |waiting: &mut Waiting| {
            waiting.open.retain(|&mut section| section.1 != lock || is_open(log, section));
            waiting.open.is_empty() || has_sent_guard(log, &waiting.finding)
        };
        self.0.extract_if(.., is_settled).map(|waiting| judged(log, waiting.finding))
    }

    /// All of them. A guard that nobody drops is as good as held.
    pub fn end(&mut self) -> impl Iterator<Item = Finding> {
        self.0.drain(..).map(|waiting| waiting.finding)
    }
}

fn is_open(log: &Log, (slot, lock): (usize, ObjectId)) -> bool {
    log.held(slot).iter().any(|held| held.lock == lock)
}

/// One such guard is enough, since a release does not say which of several shared sections it ends.
pub(super) fn has_sent_guard(log: &Log, cycle: &Finding) -> bool {
    cycle.parties.iter().any(|party| log.has_sent_guard(party.object))
}

/// The cycle as it is, or only suspected if a guard of one of its locks has been sent away.
pub(super) fn judged(log: &Log, cycle: Finding) -> Finding {
    if has_sent_guard(log, &cycle) { suspected(cycle, Doubt::SentGuard) } else { cycle }
}

pub(super) fn suspected(cycle: Finding, doubt: Doubt) -> Finding {
    Finding { status: Status::Suspected, doubt: Some(doubt), witness: None, excerpt: None, ..cycle }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::event::{Class, ContextId, Event, Mode, Op, Position, ThreadId};
    use crate::finding::{Act, Kind, Party};
    use crate::moment::Moment;

    #[test]
    fn past_the_limit_a_deadlock_is_suspected_at_once_and_the_rest_still_wait() {
        let (lock, thread, context) = (ObjectId::new(Class::Lock, 1), ThreadId(1), ContextId::NONE);
        let (mut log, mut probation) = (Log::new(64), Probation::default());
        let step = |log: &mut Log, op| log.push(Position(log.end() + 1), &Event { thread, op, context });
        step(&mut log, Op::Begin(Moment::new(0, 1)));
        step(&mut log, Op::Acquire(lock, Mode::Exclusive));
        let (position, act, (offset, locks, sleeper)) = (Position(2), Act::Lock(Mode::Exclusive), Default::default());
        let party = Party { position, thread, context, act, object: lock, origin: context, offset, locks, sleeper };
        let (parties, (witness, hidden_by, doubt, excerpt)) = (vec![party].into(), Default::default());
        let status = Status::Predicted;
        let finding = Finding { kind: Kind::Deadlock, status, parties, witness, hidden_by, doubt, excerpt };

        let at_once = Vec::from_iter((0..=LIMIT).filter_map(|_| probation.admit(&log, finding.clone())));
        assert_eq!(at_once, [suspected(finding.clone(), Doubt::Budget)]);
        step(&mut log, Op::Release(lock));
        assert_eq!(Vec::from_iter(probation.after_release(&log, lock)), vec![finding; LIMIT]);
    }
}
