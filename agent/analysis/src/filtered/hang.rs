//! Putting a hang together. Whether a run can go on is decided live, and the stream only says who waited where.

use smallvec::SmallVec;

use super::log::Log;
use crate::event::{Class, ContextId, Event, Hang, ObjectId, Position, Sleeper};
use crate::finding::{Act, Doubt, Finding, Kind, Party, Status};

/// Tasks can be millions.
const PARTY_LIMIT: usize = 4096;

#[derive(Default)]
pub(super) struct Sleepers(SmallVec<[Party; 2]>);

impl Sleepers {
    /// `origin` is where a task was spawned.
    pub fn add(&mut self, log: &Log, position: Position, event: &Event, sleeper: Sleeper, origin: ContextId) {
        let (thread, context, object) = (event.thread, event.context, ObjectId::new(Class::Signal, 0));
        let slot = log.slot(thread).filter(|_| !matches!(sleeper, Sleeper::Task | Sleeper::Unpolled));
        let locks = Some(slot.map(|slot| log.held(slot).oldest_first()).unwrap_or_default());
        let party = Party {
            position,
            thread,
            context,
            act: Act::Wait,
            object,
            origin,
            offset: None,
            locks,
            sleeper: Some(sleeper),
        };
        let party = match slot.and_then(|slot| log.wanted(slot)) {
            Some(it) => {
                Party { context: it.context, act: Act::Lock(it.mode), object: it.lock, origin: it.origin, ..party }
            }
            None => party,
        };
        self.0.extend((self.0.len() < PARTY_LIMIT).then_some(party));
    }

    pub fn conclude(&mut self, hang: Hang) -> Option<Finding> {
        let (status, doubt) = match hang {
            Hang::Proved => (Status::Observed, None),
            Hang::Overdue => (Status::Suspected, Some(Doubt::Overdue)),
            Hang::Possible => (Status::Suspected, Some(Doubt::AsyncLocks)),
        };
        let parties = Some(std::mem::take(&mut self.0)).filter(|parties| !parties.is_empty())?;
        Some(Finding { kind: Kind::Deadlock, status, parties, witness: None, hidden_by: None, doubt, excerpt: None })
    }
}
