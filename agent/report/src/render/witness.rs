//! A witness in words: how far each thread runs, and which locks it takes on the way.

use super::naming::{object, thread};
use super::prose::verb;
use crate::model::{Finding, HeldLock, Kind, Object, Party, Status, WitnessStep};

/// The prefix, and then the grains.
pub(super) const PARTS: [u8; 2] = [1, 2];

fn taking(held: &HeldLock) -> String {
    let lock = &held.lock;
    // The parties have said where a named one was made.
    let created_at = lock.created_at.clone().filter(|_| lock.name.is_none() && lock.declared_as.is_none());
    let site = held.site.as_ref().map(|site| format!(" ({site})")).unwrap_or_default();
    format!("{}{site}", object(&Object { created_at, ..lock.clone() }, "lock"))
}

/// What a party's thread does in one part of the witness, step by step.
pub(super) fn moves(finding: &Finding, party: &Party, part: u8) -> Vec<String> {
    let own = || finding.witness.iter().filter(|step| step.thread == party.thread.id);
    let Some(step) = own().find(|step| step.part == part) else { return Vec::new() };
    let mut moves = Vec::new();
    // The section that came second in the run is the one that the witness brings forward.
    let is_second = finding.parties.last() == Some(party) && own().all(|step| step.part >= part);
    if let Some(moved) = finding.hidden_by.as_ref().filter(|it| is_second && !party.locks.contains(it)) {
        moves.push(format!("is first to take and release {}", taking(moved)));
    }
    if step.through.saturating_add(1) < party.event {
        let next = party.locks.first().map(|held| format!("pauses before it takes {}", taking(held)));
        moves.push(next.unwrap_or_else(|| format!("pauses after event {}", step.through)));
    } else {
        moves.extend(party.locks.iter().map(|held| format!("takes {}", taking(held))));
        moves.push(format!("runs up to its {}", verb(party)));
    }
    moves
}

pub(super) fn outcome(finding: &Finding) -> &'static str {
    match finding.kind {
        Kind::Race => "both accesses are next, with nothing between them",
        Kind::Deadlock => "each thread waits for another",
    }
}

/// The whole witness, in order. A finding that is not predicted has none.
pub(super) fn steps(finding: &Finding) -> Vec<String> {
    if finding.status != Status::Predicted {
        return Vec::new();
    }
    let is_party = |step: &WitnessStep| finding.parties.iter().any(|party| party.thread.id == step.thread);
    let mut steps = Vec::new();
    for part in PARTS {
        let others = finding.witness.iter().filter(|step| step.part == part && !is_party(step)).count() as u64;
        steps.extend((others > 0).then(|| {
            format!(
                "{} as far as is needed",
                if others == 1 { "1 other thread runs".into() } else { format!("{others} other threads run") }
            )
        }));
        for party in &finding.parties {
            let moves = moves(finding, party, part);
            steps.extend((!moves.is_empty()).then(|| format!("{} {}", thread(&party.thread), moves.join(", then "))));
        }
    }
    steps.push(outcome(finding).into());
    steps
}
