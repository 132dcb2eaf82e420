//! Judging the deadlocks of a filtered stream: first against its edges, and then against guards that were sent away.

use super::prover::{self, Contexts, Outcome};
use super::waits::Cycle;
use super::{Filtered, probation, remember};
use crate::config::EngineKind;
use crate::event::ObjectId;
use crate::finding::{Doubt, Finding, Status};

impl Filtered {
    /// Takes a hang, or a cycle that the engines found with no regard for edges.
    pub(super) fn take_cycle(&mut self, cycle: Finding, findings: &mut Vec<Finding>) {
        if cycle.parties.iter().any(|party| party.sleeper.is_none()) {
            return findings.extend(self.cycle(cycle));
        }
        // A hang is no prediction, so edges have no say in it. The sections that are open in one will never end.
        if cycle.status == Status::Observed {
            findings.extend(self.probation.end());
        }
        findings.push(cycle);
    }

    fn cycle(&mut self, cycle: Finding) -> Option<Finding> {
        let contexts = prover::contexts(&cycle);
        if self.proved.contains(&contexts) {
            return None;
        }
        let is_new = remember(&mut self.judged, contexts);
        if !is_new && probation::has_sent_guard(&self.log, &cycle) {
            return None;
        }
        let (woven, found) = match self.prover.deadlock(&self.log, &cycle) {
            Outcome::Found(woven, found) => (woven, *found),
            Outcome::Refuted => return None,
            Outcome::GivenUp => {
                self.given_up += 1;
                return is_new.then(|| probation::suspected(cycle, Doubt::Budget));
            }
        };
        let mut finding = found.clone();
        for party in &mut finding.parties {
            let step = self.log.get(woven.step_at(party.position)?);
            (party.position, party.thread) = (step.position, self.log.thread(step));
        }
        self.attach_proof(&mut finding, woven, found);
        if finding.status == Status::Predicted { self.propose(finding) } else { Some(finding) }
    }

    /// Data often keeps these apart on purpose, as a flag that is checked before a join does. So that makes no suspect.
    #[inline(never)]
    pub(super) fn cycle_of_waits(&mut self, cycle: &Cycle) -> Option<Finding> {
        let mut contexts = Contexts::from([cycle.acquire, cycle.wait].map(|index| self.log.get(index).context));
        contexts.sort();
        if self.prover.config.engine == EngineKind::Shb || self.proved.contains(&contexts) {
            return None;
        }
        let (woven, found) = match self.prover.waits(&self.log, cycle, contexts) {
            Outcome::Found(woven, found) if found.status == Status::Predicted => (woven, *found),
            outcome => {
                self.given_up += u64::from(matches!(outcome, Outcome::GivenUp));
                return None;
            }
        };
        let mut finding = Finding { parties: cycle.parties(&self.log).into(), ..found.clone() };
        self.attach_proof(&mut finding, woven, found);
        self.propose(finding)
    }

    /// Passes on a deadlock that has a witness, unless it must be held back.
    fn propose(&mut self, finding: Finding) -> Option<Finding> {
        let contexts = prover::contexts(&finding);
        let verdict = self.probation.admit(&self.log, finding);
        if verdict.as_ref().is_none_or(|it| it.status == Status::Predicted) {
            remember(&mut self.proved, contexts);
        }
        verdict
    }

    #[cold]
    pub(super) fn end_probation(&mut self, lock: ObjectId, findings: &mut Vec<Finding>) {
        for finding in self.probation.after_release(&self.log, lock) {
            if finding.status != Status::Predicted {
                // Other locks may be taken at the same places.
                self.proved.remove(&prover::contexts(&finding));
            }
            findings.push(finding);
        }
    }

    /// The deadlocks that were held back, since a guard might yet have turned out to be with another thread.
    pub fn held_back(&mut self) -> Vec<Finding> {
        self.probation.end().collect()
    }

    /// What is to be said of threads that seem to wait for each other.
    pub fn judge_stuck(&self, cycle: Finding) -> Finding {
        probation::judged(&self.log, cycle)
    }
}
