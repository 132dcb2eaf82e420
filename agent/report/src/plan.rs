//! Choosing the suspects that the next run is steered at.

use foresee_trace::Site;
use serde::{Deserialize, Serialize};

use crate::frames::is_in_dependency;
use crate::model::{Finding, Kind, Report};

/// The most suspects that one run is steered at.
const TARGETS: usize = 8;
/// How long a thread is held on each try. A suspect that survives these is most likely harmless, and held briefly.
const HOLDS_MS: [u64; 4] = [300, 300, 1000, 300];
const BRIEF_HOLD_MS: u64 = 2;

/// Sites at which threads are to be held until each has one.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Target {
    /// Whether the threads must meet at one cell, or each hold a lock.
    pub kind: Kind,
    /// One for each thread.
    pub sites: Vec<Site>,
    /// The longest that one thread is held.
    pub hold_ms: u64,
    /// Let some arrivals pass, in case the first are not the ones that matter.
    pub sometimes: bool,
}

/// Remembers how often each suspect was tried.
#[derive(Default)]
pub struct Planner {
    /// By index in the report, which only grows.
    tries: Vec<usize>,
}

impl Planner {
    /// The least tried suspects of the runs so far.
    pub fn plan(&mut self, report: &Report) -> Vec<Target> {
        self.tries.resize(report.findings.len(), 0);
        let steerable = |finding: &Finding| {
            !finding.fails() && !finding.is_hang() && finding.parties.iter().all(|party| party.site.is_some())
        };
        let mut suspects: Vec<_> = report.findings.iter().enumerate().filter(|(_, f)| steerable(f)).collect();
        // Holding a runtime's threads at its own suspects would keep the program from ever reaching the user's.
        let is_own = |it: &Finding| it.parties.iter().flat_map(|party| &party.site).any(|site| !is_in_dependency(site));
        if suspects.iter().any(|&(index, finding)| is_own(finding) && self.tries[index] < HOLDS_MS.len()) {
            suspects.retain(|(_, finding)| is_own(finding));
        }
        suspects.sort_by_key(|&(index, _)| self.tries[index]);
        let target = |(index, finding): (usize, &Finding)| {
            let tries = self.tries[index];
            self.tries[index] += 1;
            Target {
                kind: finding.kind,
                sites: finding.parties.iter().filter_map(|party| party.site.clone()).collect(),
                hold_ms: HOLDS_MS.get(tries).copied().unwrap_or(BRIEF_HOLD_MS),
                sometimes: tries % 2 == 1,
            }
        };
        suspects.into_iter().take(TARGETS).map(target).collect()
    }
}
