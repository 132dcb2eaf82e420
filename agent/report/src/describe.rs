//! Putting names to one instance of a finding.

use foresee_analysis::{self as analysis, Act, ContextId, Held, Mode, ObjectId};
use foresee_trace::{Frame, Names, Site};

use crate::frames::is_folded;
use crate::model::{Action, Doubt, Finding, HeldLock, Kind, Object, Party, Status, Thread, WitnessStep};

pub(crate) struct Describer<'a> {
    pub names: &'a dyn Names,
    pub strip_path_prefix: &'a str,
}

pub(crate) fn status(status: analysis::Status) -> Status {
    match status {
        analysis::Status::Suspected => Status::Suspected,
        analysis::Status::Predicted => Status::Predicted,
        analysis::Status::Observed => Status::Observed,
    }
}

impl Describer<'_> {
    pub fn finding(&self, finding: &analysis::Finding) -> Finding {
        let witness = finding.witness.iter().filter(|_| finding.status == analysis::Status::Predicted);
        let steps =
            witness.flat_map(|witness| [(1, &witness.prefix), (2, &witness.grain)]).flat_map(|(part, stops)| {
                stops.iter().map(move |stop| WitnessStep { part, thread: stop.thread.0, through: stop.through.0 })
            });
        Finding {
            kind: if finding.kind == analysis::Kind::Race { Kind::Race } else { Kind::Deadlock },
            status: status(finding.status),
            count: 1,
            events: finding.parties.iter().map(|party| party.position.0).collect(),
            parties: finding.parties.iter().map(|party| self.party(party)).collect(),
            hidden_by: finding.hidden_by.map(|handoff| self.held(&handoff.lock)),
            doubt: finding
                .doubt
                .map(|doubt| if doubt == analysis::Doubt::Data { Doubt::Data } else { Doubt::UnseenOrder }),
            witness: steps.collect(),
            reproduction: None,
        }
    }

    fn party(&self, party: &analysis::Party) -> Party {
        let (context, thread) = (self.names.context(party.context), self.names.thread(party.thread));
        Party {
            event: party.position.0,
            action: match party.act {
                Act::Read => Action::Read,
                Act::Write => Action::Write,
                Act::Lock(Mode::Exclusive) => Action::Lock,
                Act::Lock(Mode::Shared) => Action::LockShared,
            },
            object: self.object(party.object, party.origin),
            thread: Thread { id: party.thread.0, name: thread.name, spawned_at: self.site(thread.spawned_at) },
            site: self.site(party.context),
            stack: context.stack.into_iter().map(|frame| Frame { site: self.strip(frame.site), ..frame }).collect(),
            span: context.label,
            locks: party.locks.iter().map(|held| self.held(held)).collect(),
        }
    }

    fn held(&self, held: &Held) -> HeldLock {
        let lock = self.object(held.lock, held.origin);
        HeldLock { lock, shared: held.mode == Mode::Shared, site: self.site(held.context) }
    }

    fn object(&self, id: ObjectId, origin: ContextId) -> Object {
        let name = self.names.context(origin).label.or_else(|| self.names.object(id));
        Object { id: id.number().to_string(), name, created_at: self.site(origin) }
    }

    /// The call into Foresee, or failing that the innermost frame of the user's.
    fn site(&self, id: ContextId) -> Option<Site> {
        let context = self.names.context(id);
        let own_frame = || context.stack.into_iter().find(|frame| !is_folded(frame))?.site;
        self.strip(context.site.or_else(own_frame))
    }

    fn strip(&self, site: Option<Site>) -> Option<Site> {
        let site = site?;
        match site.file.split_once(self.strip_path_prefix) {
            Some((_, rest)) if !self.strip_path_prefix.is_empty() => {
                Some(Site { file: rest.trim_start_matches('/').into(), ..site })
            }
            _ => Some(site),
        }
    }
}
