//! Putting names to one instance of a finding.

use foresee_analysis::{self as analysis, Act, ContextId, Held, Joined, Mode, ObjectId, Sleeper, ThreadId};
use foresee_trace::{Context, Detail, Frame, Names, Site};

use crate::collector::Policy;
use crate::frames::{dependencies, is_folded, is_in_dependency};
use crate::model::{
    Action, Doubt, Finding, HeldLock, Kind, Manner, Memory, Object, Party, Status, Thread, Wait, Waiter, WitnessStep,
};
use crate::waiting;

pub(crate) struct Describer<'a> {
    pub names: &'a dyn Names,
    pub policy: &'a Policy,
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
        let parties = Vec::from_iter(finding.parties.iter().map(|party| self.party(party, &finding.parties)));
        // The hooks give an offset, and a foreign trace has no stacks.
        let is_of_library = finding.kind == analysis::Kind::Race
            && finding.parties.iter().all(|party| party.offset.is_none())
            && parties.iter().any(|party| !party.stack.is_empty());
        Finding {
            kind: if finding.kind == analysis::Kind::Race { Kind::Race } else { Kind::Deadlock },
            status: status(finding.status),
            count: 1,
            events: finding.parties.iter().map(|party| party.position.0).collect(),
            unseen: is_of_library.then(|| dependencies(parties.iter().flat_map(|party| &party.stack))),
            parties,
            hidden_by: finding.hidden_by.map(|handoff| self.held(&handoff.lock)),
            doubt: finding.doubt.map(|doubt| match doubt {
                analysis::Doubt::Data => Doubt::Data,
                analysis::Doubt::UnseenOrder => Doubt::UnseenOrder,
                analysis::Doubt::Volatile => Doubt::Volatile,
                analysis::Doubt::Budget => Doubt::Budget,
                analysis::Doubt::Overdue => Doubt::Overdue,
                analysis::Doubt::AsyncLocks => Doubt::AsyncLocks,
                analysis::Doubt::SentGuard => Doubt::SentGuard,
            }),
            witness: steps.collect(),
            reproduction: None,
        }
    }

    fn party(&self, party: &analysis::Party, all: &[analysis::Party]) -> Party {
        let context = self.names.context(party.context);
        // The library shows some locks as two, and takes the second at no site.
        let is_real = |held: &&Held| held.context != ContextId::NONE || party.context == ContextId::NONE;
        // libtest holds a lock of its own around every test.
        let is_own = |held: &&Held| !waiting::is_harness(&self.names.context(held.context).stack);
        Party {
            wait: party.sleeper.map(|sleeper| self.wait(party, sleeper, &context.stack, all)),
            event: party.position.0,
            action: match party.act {
                Act::Read => Action::Read,
                Act::Write => Action::Write,
                Act::Lock(Mode::Exclusive) => Action::Lock,
                Act::Lock(Mode::Shared) => Action::LockShared,
                Act::Wait => Action::Wait,
            },
            object: self.object(party.object, party.origin, party.offset),
            thread: self.thread(party.thread),
            // No frame is the user's when std drops what a finished thread owned.
            site: self.site(party.context).or_else(|| self.strip(context.stack.iter().find_map(|it| it.site.clone()))),
            stack: self.stack(context.stack),
            shows_dependencies: self.policy.full_stacks,
            span: context.label,
            locks: party.locks.iter().flatten().filter(is_real).filter(is_own).map(|held| self.held(held)).collect(),
            locks_forgotten: party.locks.is_none(),
            manner: match context.detail {
                Some(Detail::Atomic) => Some(Manner::Atomic),
                Some(Detail::Volatile) => Some(Manner::Volatile),
                Some(Detail::Free) => Some(Manner::Free),
                _ => None,
            },
        }
    }

    fn wait(&self, party: &analysis::Party, sleeper: Sleeper, stack: &[Frame], all: &[analysis::Party]) -> Wait {
        // A pool's thread may sleep with a lock of the pool's own, as tokio's does with its driver's.
        let matters = |held: &Held| {
            all.iter().any(|it| it.object == held.lock) || !waiting::is_idle(&self.names.context(held.context).stack)
        };
        let is_bystander = party.act == Act::Wait && party.locks.as_ref().is_some_and(|it| !it.iter().any(matters));
        let waiter = match sleeper {
            Sleeper::Task => Waiter::Task,
            Sleeper::Unpolled => Waiter::UnpolledFuture,
            Sleeper::Busy => Waiter::BusyThread,
            _ if is_bystander && (waiting::is_idle(stack) || waiting::is_harness(stack)) => Waiter::IdleThread,
            _ => Waiter::Thread,
        };
        let joined = if let Sleeper::Joining(Joined(thread)) = sleeper { Some(self.thread(thread)) } else { None };
        Wait { waiter, what: waiting::what(stack).filter(|_| party.act == Act::Wait).map(Into::into), joined }
    }

    fn held(&self, held: &Held) -> HeldLock {
        let lock = self.object(held.lock, held.origin, None);
        HeldLock { lock, shared: held.mode == Mode::Shared, site: self.site(held.context) }
    }

    fn thread(&self, id: ThreadId) -> Thread {
        let thread = self.names.thread(id);
        Thread { id: id.0, name: thread.name, is_ambiguous: false, spawned_at: self.site(thread.spawned_at) }
    }

    fn stack(&self, frames: Vec<Frame>) -> Vec<Frame> {
        frames.into_iter().map(|frame| Frame { site: self.strip(frame.site), ..frame }).collect()
    }

    fn object(&self, id: ObjectId, origin: ContextId, offset: Option<u64>) -> Object {
        let (context, is_address, offset) = (self.names.context(origin), offset.is_some(), offset.unwrap_or(0));
        let memory = match context.detail {
            Some(Detail::Static(offset)) => Some(Memory::Static { offset }),
            Some(Detail::Heap(size)) => Some(Memory::Heap { size, offset, stack: self.stack(context.stack) }),
            Some(Detail::Mapping(size)) => Some(Memory::Mapping { size, offset, stack: self.stack(context.stack) }),
            Some(Detail::Stack(thread)) => Some(Memory::Stack { thread: self.thread(thread) }),
            _ if context.site.is_some() || context.label.is_some() => None,
            _ => is_address.then(|| Memory::Other { address: format!("{:#x}", id.number()) }),
        };
        let (name, declared_as) = match context.detail {
            Some(Detail::Declared) => (None, context.label),
            _ => (context.label.or_else(|| self.names.object(id)), context.declared_as),
        };
        Object {
            id: id.number().to_string(),
            name,
            declared_as,
            is_ambiguous: false,
            created_at: self.site(origin),
            memory,
        }
    }

    fn site(&self, id: ContextId) -> Option<Site> {
        self.strip(own_site(self.names.context(id)))
    }

    fn strip(&self, site: Option<Site>) -> Option<Site> {
        site.map(|site| strip(site, &self.policy.strip_path_prefix))
    }
}

/// The site that a report gives for a context.
pub fn site(context: Context, policy: &Policy) -> Option<Site> {
    own_site(context).map(|site| strip(site, &policy.strip_path_prefix))
}

/// The call into Foresee, or failing that the innermost frame of the user's, or else of a dependency's.
fn own_site(context: Context) -> Option<Site> {
    let mut frames = context.stack.into_iter().filter(|frame| !is_folded(frame)).peekable();
    let innermost = frames.peek().and_then(|frame| frame.site.clone());
    context.site.or_else(|| frames.filter_map(|frame| frame.site).find(|site| !is_in_dependency(site)).or(innermost))
}

fn strip(site: Site, prefix: &str) -> Site {
    match site.file.split_once(prefix) {
        Some((_, rest)) if !prefix.is_empty() => Site { file: rest.trim_start_matches('/').into(), ..site },
        _ => site,
    }
}

#[cfg(test)]
mod tests {
    use foresee_analysis::{Class, Position};
    use foresee_trace::ThreadInfo;

    use super::*;

    const IN_OWN_CODE: ContextId = ContextId(1);
    const IN_DEPENDENCY: ContextId = ContextId(2);

    struct Stacks;

    impl Names for Stacks {
        fn context(&self, id: ContextId) -> Context {
            let file = if id == IN_OWN_CODE { "src/main.rs" } else { "cargo/registry/src/index/pool-1.0.0/src/lib.rs" };
            let site = Some(Site { file: file.into(), line: 1, ..Site::default() });
            Context { stack: vec![Frame { function: "run".into(), site }], ..Context::default() }
        }

        fn thread(&self, _: ThreadId) -> ThreadInfo {
            ThreadInfo::default()
        }
    }

    /// What a pool's thread is called if it sleeps with a lock that was taken at `taken`.
    fn holder(taken: ContextId, is_wanted: bool) -> Waiter {
        let [lock, other_lock] = [1, 2].map(|number| ObjectId::new(Class::Lock, number));
        let party = |thread, context, act, object, locks| analysis::Party {
            position: Position(thread),
            thread: ThreadId(thread),
            context,
            act,
            object,
            origin: ContextId::NONE,
            offset: None,
            locks: Some(locks),
            sleeper: Some(Sleeper::Thread),
        };
        let held = Held { lock, mode: Mode::Exclusive, context: taken, origin: ContextId::NONE };
        let parties = [
            party(1, IN_DEPENDENCY, Act::Wait, ObjectId::new(Class::Signal, 0), vec![held]),
            party(2, IN_OWN_CODE, Act::Lock(Mode::Exclusive), if is_wanted { lock } else { other_lock }, Vec::new()),
        ];
        let hang = analysis::Finding {
            kind: analysis::Kind::Deadlock,
            status: analysis::Status::Observed,
            parties: parties.into(),
            witness: None,
            hidden_by: None,
            doubt: None,
            excerpt: None,
        };
        let described = Describer { names: &Stacks, policy: &Policy::default() }.finding(&hang);
        described.parties[0].wait.as_ref().unwrap().waiter
    }

    #[test]
    fn a_pools_thread_is_idle_though_it_holds_a_lock_of_the_pools_own() {
        assert_eq!(holder(IN_DEPENDENCY, false), Waiter::IdleThread);
    }

    #[test]
    fn it_is_not_idle_if_another_waits_for_that_lock_or_the_users_code_took_it() {
        assert_eq!(holder(IN_DEPENDENCY, true), Waiter::Thread);
        assert_eq!(holder(IN_OWN_CODE, false), Waiter::Thread);
    }
}
