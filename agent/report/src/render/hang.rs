//! The sentences about threads and tasks that wait for something other than a cycle of locks.

use super::naming::{at, count, object, thread};
use crate::model::{Action, Finding, Party, Waiter};

fn waiter(party: &Party) -> Waiter {
    party.wait.as_ref().map_or(Waiter::Thread, |wait| wait.waiter)
}

pub(super) fn is_thread(party: &Party) -> bool {
    !matches!(waiter(party), Waiter::Task | Waiter::UnpolledFuture)
}

pub(super) fn act(party: &Party) -> String {
    let joined = party.wait.as_ref().and_then(|wait| Some(format!("{} to end", thread(wait.joined.as_ref()?))));
    let what = joined.or_else(|| party.wait.as_ref()?.what.clone());
    let waits = what.as_ref().map_or("waits".into(), |what| format!("waits for {what}"));
    match waiter(party) {
        Waiter::Task if party.object.created_at.is_none() => format!("a task {waits}"),
        Waiter::Task => format!("the task spawned{} {waits}", at(party.object.created_at.as_ref())),
        Waiter::UnpolledFuture => format!("a future that is no longer polled {waits}"),
        Waiter::BusyThread if what.is_none() => format!("{} is running, or is in a system call", thread(&party.thread)),
        _ => format!("{} {waits}", thread(&party.thread)),
    }
}

/// The parties that get a section of their own: all but idle threads, and in a hang, tasks like the one before.
pub(super) fn shown(finding: &Finding) -> Vec<&Party> {
    let has_others = finding.parties.iter().any(|party| waiter(party) != Waiter::IdleThread);
    let mut shown = Vec::from_iter(finding.parties.iter().filter(|it| !has_others || waiter(it) != Waiter::IdleThread));
    shown.dedup_by(|a, b| {
        finding.is_hang()
            && [waiter(a), waiter(b)] == [Waiter::Task; 2]
            && (&a.site, &a.object.created_at) == (&b.site, &b.object.created_at)
    });
    shown
}

pub(super) fn notes(finding: &Finding) -> Vec<String> {
    let (mut notes, shown) = (Vec::new(), shown(finding));
    for party in finding.parties.iter().filter(|party| matches!(party.action, Action::Lock | Action::LockShared)) {
        let holders = finding.parties.iter().filter(|it| it.locks.iter().any(|held| held.lock.id == party.object.id));
        let (holders, lock) = (Vec::from_iter(holders.map(|it| thread(&it.thread))), object(&party.object, "lock"));
        if party.action == Action::LockShared && party.locks.iter().any(|it| it.shared && it.lock.id == party.object.id)
        {
            notes.push(format!(
                "{} reads {lock} twice, and a second read queues behind a writer",
                thread(&party.thread)
            ));
        } else if finding.is_hang() && !holders.is_empty() {
            notes.push(format!("{lock} is held by {}", holders.join(" and ")));
        }
    }
    notes.dedup();
    if shown.iter().any(|party| waiter(party) == Waiter::UnpolledFuture) {
        notes.push(
            "this is a futurelock: a future is first in the lock's queue and is no longer polled, \
                    so nobody behind it gets a turn"
                .into(),
        );
    }
    for (kind, noun, state) in
        [(Waiter::IdleThread, "idle thread", ""), (Waiter::Task, "more task", " like those above")]
    {
        let total =
            |parties: &mut dyn Iterator<Item = &Party>| parties.filter(|party| waiter(party) == kind).count() as u64;
        let hidden = total(&mut finding.parties.iter()) - total(&mut shown.iter().copied());
        notes.extend((hidden > 0).then(|| format!("not shown: {}{state}", count(hidden, noun))));
    }
    notes
}
