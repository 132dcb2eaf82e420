//! Threads that wait for each other right now.
//!
//! Such a cycle is an observed deadlock, and needs no witness.

use crate::engine::Proof;
use crate::event::{Mode, ThreadId};
use crate::finding::{Act, Kind, Status};
use crate::intake::Intake;
use crate::slots::{Table, ThreadSlot};

#[derive(Clone, Copy, Default, PartialEq)]
enum Visit {
    #[default]
    New,
    OnPath,
    Done,
}

/// Disjoint cycles of the wait-for graph.
pub(crate) fn stuck(intake: &Intake) -> Vec<Proof> {
    let mut visits = Table::<ThreadSlot, Visit>::default();
    let mut proofs = Vec::new();
    for root in intake.threads.slots().filter(|&slot| intake.threads[slot].waiting.is_some()) {
        let mut path: Vec<(ThreadSlot, Vec<ThreadSlot>)> = Vec::new();
        let mut next = Some(root);
        loop {
            match next.map(|thread| (thread, *visits.entry(thread))) {
                Some((thread, Visit::New)) => {
                    visits[thread] = Visit::OnPath;
                    path.push((thread, blockers(intake, thread)));
                }
                Some((thread, Visit::OnPath)) => {
                    let cycle = path.iter().map(|(member, _)| *member).skip_while(|&member| member != thread);
                    let waits = cycle.filter_map(|member| intake.threads[member].waiting.as_ref());
                    let parties = waits.map(|wait| (wait.request.clone(), wait.lock)).collect();
                    proofs.push(Proof { kind: Kind::Deadlock, status: Status::Observed, parties, schedule: None });
                    path.drain(..).for_each(|(member, _)| visits[member] = Visit::Done);
                }
                Some((_, Visit::Done)) => {}
                None => path.pop().into_iter().for_each(|(thread, _)| visits[thread] = Visit::Done),
            }
            let Some((_, blockers)) = path.last_mut() else { break };
            next = blockers.pop();
        }
    }
    proofs
}

/// The threads from which the wait-for graph leads to a cycle.
pub(crate) fn doomed(intake: &Intake) -> Vec<ThreadId> {
    let mut blocked: Vec<_> = intake.threads.slots().map(|thread| (thread, blockers(intake, thread))).collect();
    loop {
        let threads: Vec<_> = blocked.iter().map(|(thread, _)| *thread).collect();
        blocked.retain(|(_, blockers)| blockers.iter().any(|other| threads.binary_search(other).is_ok()));
        if blocked.len() == threads.len() {
            return threads.into_iter().map(|thread| intake.threads[thread].id()).collect();
        }
    }
}

/// The threads that must move before this one can.
fn blockers(intake: &Intake, thread: ThreadSlot) -> Vec<ThreadSlot> {
    let Some(wait) = &intake.threads[thread].waiting else { return Vec::new() };
    let Act::Lock(mode) = wait.request.act else { return Vec::new() };
    let holders = intake.holders(wait.lock).filter(|(_, held)| held.excludes(mode));
    let mut blockers: Vec<_> = holders.map(|(holder, _)| holder).collect();
    // Whether readers queue behind a writer is up to the lock, so only a long wait shows that they do.
    if wait.stalled && mode == Mode::Shared {
        blockers.extend(intake.threads.slots().filter(|&other| {
            let theirs = intake.threads[other].waiting.as_ref();
            theirs.is_some_and(|theirs| theirs.lock.id == wait.lock.id && theirs.request.act != wait.request.act)
        }));
    }
    blockers
}
