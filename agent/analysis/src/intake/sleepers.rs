//! Putting a hang together. Whether a run can go on is decided live, and the stream only says who waited where.

use rustc_hash::FxHashMap;
use smallvec::SmallVec;

use super::Intake;
use crate::event::{Class, ContextId, Event, Hang, ObjectId, Op, Sleeper, ThreadId};
use crate::finding::{Act, Doubt, Finding, Kind, Party, Status};

/// Tasks can be millions.
const PARTY_LIMIT: usize = 4096;

#[derive(Default)]
pub(super) struct Sleepers {
    /// Where the task that each thread is about to tell of was spawned.
    origins: FxHashMap<ThreadId, ContextId>,
    parties: SmallVec<[Party; 2]>,
    hangs: Vec<Finding>,
}

impl Intake {
    #[cold]
    pub(super) fn describe_hang(&mut self, event: &Event) {
        let origin = self.sleepers.origins.remove(&event.thread).unwrap_or_default();
        match event.op {
            Op::Within(_) => _ = self.sleepers.origins.insert(event.thread, event.context),
            Op::Asleep(sleeper) if self.sleepers.parties.len() < PARTY_LIMIT => {
                let party = self.party(event, sleeper, origin);
                self.sleepers.parties.push(party);
            }
            Op::Hang(hang) if !self.sleepers.parties.is_empty() => self.sleepers.conclude(hang),
            _ => {}
        }
    }

    /// The hangs that have been told of since the last call.
    pub fn take_hangs(&mut self) -> Vec<Finding> {
        std::mem::take(&mut self.sleepers.hangs)
    }

    fn party(&mut self, event: &Event, sleeper: Sleeper, origin: ContextId) -> Party {
        let slot = self.threads.running(event.thread).filter(|_| !matches!(sleeper, Sleeper::Task | Sleeper::Unpolled));
        let thread = slot.map(|slot| &self.threads[slot]);
        let (context, act, object, origin) = match thread.and_then(|thread| thread.waiting.as_ref()) {
            Some(wait) => (wait.request.context, wait.request.act, wait.lock.id, wait.lock.origin),
            None => (event.context, Act::Wait, ObjectId::new(Class::Signal, 0), origin),
        };
        Party {
            position: self.position,
            thread: event.thread,
            context,
            act,
            object,
            origin,
            offset: None,
            locks: Some(thread.map(|thread| thread.held.clone()).unwrap_or_default()),
            sleeper: Some(sleeper),
        }
    }
}

impl Sleepers {
    fn conclude(&mut self, hang: Hang) {
        let (status, doubt) = match hang {
            Hang::Proved => (Status::Observed, None),
            Hang::Overdue => (Status::Suspected, Some(Doubt::Overdue)),
            Hang::Possible => (Status::Suspected, Some(Doubt::AsyncLocks)),
        };
        let (kind, parties) = (Kind::Deadlock, std::mem::take(&mut self.parties));
        self.hangs.push(Finding { kind, status, parties, witness: None, hidden_by: None, doubt, excerpt: None });
    }
}
