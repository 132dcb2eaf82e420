//! What a finding is, and what each party does. Names are as they are: each format escapes them its own way.

use super::hang;
use super::naming::{at, held, object, place, thread};
use crate::model::{Action, Doubt, Finding, Kind, Manner, Memory, Object, Party, Status};
use crate::waiting;

pub(super) fn title(finding: &Finding) -> String {
    let status = match finding.status {
        Status::Suspected => "suspected",
        Status::Predicted => "predicted",
        Status::Observed => "observed",
    };
    match (finding.kind, &finding.parties[..]) {
        (Kind::Race, [.., party]) => format!("{status} data race {}", racy_place(&party.object)),
        (Kind::Race, []) => format!("{status} data race"),
        (Kind::Deadlock, _) if finding.doubt == Some(Doubt::Overdue) => "suspected deadlock: the run is overdue".into(),
        (Kind::Deadlock, _) if finding.is_hang() => {
            format!("{status} deadlock: every thread waits, and nothing can wake one")
        }
        (Kind::Deadlock, _) if finding.doubt == Some(Doubt::AsyncLocks) => "suspected deadlock between 2 tasks".into(),
        (Kind::Deadlock, [party]) => {
            format!("{status} deadlock: {} waits for a lock that it holds", thread(&party.thread))
        }
        (Kind::Deadlock, parties) => format!("{status} deadlock between {} threads", parties.len()),
    }
}

fn racy_place(cell: &Object) -> String {
    match &cell.memory {
        Some(
            memory @ (Memory::Static { offset: offset @ 1.. }
            | Memory::Heap { offset, .. }
            | Memory::Mapping { offset, .. }),
        ) => {
            let field = cell.declared_as.as_ref().map(|field| format!("on `{field}`, ")).unwrap_or_default();
            format!("{field}at offset {offset} of {}", place(cell, memory))
        }
        _ => format!("on {}", object(cell, "cell")),
    }
}

pub(super) fn verb(party: &Party) -> &'static str {
    match (party.action, party.manner) {
        (Action::Wait, _) => "wait",
        (Action::Lock | Action::LockShared, _) if waiting::what(&party.stack) == Some(waiting::ONCE) => "use",
        (Action::Lock, _) if waiting::is_write(&party.stack) => "write lock",
        (Action::Lock, _) => "lock",
        (Action::LockShared, _) => "read lock",
        (_, Some(Manner::Free)) => "free",
        (Action::Read, Some(Manner::Atomic)) => "atomic read",
        (Action::Read, Some(Manner::Volatile)) => "volatile read",
        (Action::Read, None) => "read",
        (Action::Write, Some(Manner::Atomic)) => "atomic write",
        (Action::Write, Some(Manner::Volatile)) => "volatile write",
        (Action::Write, None) => "write",
    }
}

pub(super) fn act(party: &Party) -> String {
    let who = thread(&party.thread);
    match party.action {
        Action::Read | Action::Write => format!("{} by {who}", verb(party)),
        Action::Wait => hang::act(party),
        _ if waiting::what(&party.stack) == Some(waiting::ONCE) => {
            format!("{who} waits for the initialiser of {}", object(&party.object, "lock"))
        }
        Action::Lock if waiting::is_write(&party.stack) => {
            format!("{who} waits to write {}", object(&party.object, "lock"))
        }
        Action::Lock => format!("{who} waits for {}", object(&party.object, "lock")),
        Action::LockShared => format!("{who} waits to read {}", object(&party.object, "lock")),
    }
}

/// What is known of a party, beside its stack.
pub(super) fn facts(party: &Party) -> Vec<(&'static str, String)> {
    if !hang::is_thread(party) {
        return Vec::new();
    }
    let mut facts: Vec<_> = party.locks.iter().map(|lock| ("holding", held(lock))).collect();
    if facts.is_empty() {
        facts.push(("holding", if party.locks_forgotten { "no longer known" } else { "no lock" }.into()));
    }
    facts.extend(party.span.iter().map(|span| ("span", format!("`{span}`"))));
    facts.extend(party.thread.spawned_at.iter().map(|site| ("spawned", at(Some(site)).trim_start().into())));
    facts
}
