//! Why the run went as it did, and what to try next.

use super::hang;
use super::naming::{held, thread};
use crate::model::{Action, Doubt, Finding, Kind, Status, Waiter};

/// The closing lines of a finding, each with its heading. The last says what to try.
pub(super) fn lines(finding: &Finding) -> Vec<(&'static str, String)> {
    let mut lines = vec![("note", why(finding))];
    lines.extend(hang::notes(finding).into_iter().map(|note| ("note", note)));
    if let Some(packages) = finding.unseen.as_ref().filter(|packages| !packages.is_empty()) {
        lines.push((
            "note",
            format!("the stacks run through {}, whose synchronisation is not seen", packages.join(", ")),
        ));
    }
    if finding.count > 1 {
        lines.push(("note", format!("seen {} times", finding.count)));
    }
    if let Some(run) = &finding.reproduction {
        lines.push(("again", run.command.clone()));
        lines.extend(run.dump.iter().map(|dump| ("dump", dump.clone())));
    }
    lines.push(("help", finding.doubt.map_or_else(|| repair(finding), settling).into()));
    if finding.unseen.is_some() && finding.fails() {
        let help = "only Foresee's own types are seen here; if something else orders the two, \
                    run `cargo foresee test`, which sees all synchronisation";
        lines.push(("help", help.into()));
    }
    lines
}

fn why(finding: &Finding) -> String {
    match (finding.kind, finding.status, finding.doubt) {
        (Kind::Race, Status::Observed, _) => "nothing in this run orders the two accesses".into(),
        (Kind::Race, Status::Predicted, _) => match (&finding.hidden_by, finding.parties.last()) {
            (Some(lock), Some(party)) => {
                format!("this run got away with it because {} came second to {}", thread(&party.thread), held(lock))
            }
            _ => "this run got away with it through the order in which its threads took their locks".into(),
        },
        (Kind::Deadlock, Status::Observed, _) => "nothing can end this wait".into(),
        (Kind::Deadlock, Status::Predicted, _) => {
            "this run got away with it because the threads were not at these points together".into()
        }
        (_, _, Some(Doubt::UnseenOrder)) => {
            "the threads may have synchronised out of Foresee's sight, as at the end of \
             `std::thread::scope` or in the last `Arc`'s destructor"
                .into()
        }
        (_, _, Some(Doubt::Address)) => {
            "the cell is known only by its address, which another may have had before".into()
        }
        (_, _, Some(Doubt::Volatile)) => {
            "nothing orders the two accesses, but the value of a volatile read may be checked and thrown away".into()
        }
        (_, _, Some(Doubt::Overdue)) => "this is where everyone was when `hang_after` ran out".into(),
        (_, _, Some(Doubt::AsyncLocks)) => {
            "they take two async locks in opposite orders, and no spawn or join keeps them apart".into()
        }
        (_, _, Some(Doubt::SentGuard)) => {
            "a guard of one of these locks may be with another thread than the one that took it".into()
        }
        (_, _, Some(Doubt::Budget)) => "the events are too far apart to tell whether they could meet".into(),
        _ => "only data that one thread read from the other keeps them apart, so this run proves nothing".into(),
    }
}

/// How to find out whether a suspect is real.
fn settling(doubt: Doubt) -> &'static str {
    match doubt {
        Doubt::Overdue => "something might still have ended the wait; if the run is only slow, raise `hang_after`",
        Doubt::Volatile => "in a seqlock or a work-stealing deque this is by design; otherwise use an atomic",
        Doubt::Data | Doubt::Budget | Doubt::AsyncLocks => {
            "`foresee stress` or `#[foresee::test(runs = N)]` steers runs at it to find out"
        }
        Doubt::UnseenOrder => {
            "start the threads with `foresee::thread`, or run `cargo foresee test`, to make it certain"
        }
        Doubt::SentGuard => "it is real only if each thread still has its guard when it waits",
        Doubt::Address => "use `foresee::cell::UnsafeCell`, or run `cargo foresee test`, to make it certain",
    }
}

fn repair(finding: &Finding) -> &'static str {
    let waits = |waiter| finding.parties.iter().any(|it| it.wait.as_ref().is_some_and(|wait| wait.waiter == waiter));
    let joins_under_lock =
        finding.parties.iter().any(|it| !it.locks.is_empty() && it.wait.as_ref().is_some_and(|it| it.joined.is_some()));
    let relocks = finding.parties.iter().any(|party| {
        matches!(party.action, Action::Lock | Action::LockShared)
            && party.locks.iter().any(|it| it.lock.id == party.object.id)
    });
    match finding.kind {
        Kind::Race if finding.status == Status::Predicted => {
            "hold one lock across both accesses, or make the second wait for the first, as a join or a channel does"
        }
        Kind::Race => {
            "hold one lock across both accesses; if an atomic hands the data over, store with `Release` and load with `Acquire`"
        }
        _ if waits(Waiter::UnpolledFuture) => "drop that future before awaiting anything else, or spawn it as a task",
        _ if joins_under_lock => "drop the guard before the join",
        _ if relocks => "drop the first guard before taking the lock again, or pass the guard down",
        _ if finding.is_hang() => {
            "for each wait, find the thread or task that should end it, and see what that waits for"
        }
        _ => "take these locks in one order everywhere, or drop the first guard before taking the second",
    }
}
