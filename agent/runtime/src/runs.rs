//! The findings of one test over its runs, kept apart from those of other tests.

use std::sync::Arc;

use foresee_report::{Collector, Finding, Kind, Planner, Report, Text};

use crate::channel::Control;
use crate::common::hooks::HOOKS;
use crate::common::steering::{Scheduling, Steering};
use crate::common::trial::Trial;
use crate::common::{lock, outcome, settings};
use crate::link;

/// The runs of one test. All but the first are steered.
pub struct Runs {
    limit: u64,
    begun: u64,
    scheduling: Scheduling,
    report: Report,
    planner: Planner,
}

/// Why a test fails, if it does.
pub struct Verdict {
    /// The report of its findings, which matters more than a panic of its own.
    pub fault: Option<String>,
    /// What matters less than that.
    pub complaint: Option<String>,
}

impl Runs {
    /// At most `limit` runs.
    pub fn new(limit: u64, scheduling: Scheduling) -> Self {
        if limit > 1 {
            link::control(Control::FindSuspects);
            HOOKS.get().into_iter().for_each(|hooks| hooks.find_suspects());
        }
        Self { limit, begun: 0, scheduling, report: Report::default(), planner: Planner::default() }
    }

    /// The next run, unless that was the last or one had a finding.
    pub fn begin(&mut self) -> Option<Arc<Trial>> {
        if self.begun == self.limit || self.report.fails() {
            return None;
        }
        let settings = settings::current();
        let seed = settings.options.seed.unwrap_or(0).wrapping_mul(self.limit).wrapping_add(self.begun);
        let steering = (self.begun > 0).then(|| self.steering(seed));
        self.begun += 1;
        Some(Arc::new(Trial::new(seed, steering, Collector::new(settings.policy.clone()))))
    }

    /// Takes the findings of a run that has ended or is stuck.
    pub fn end(&mut self, trial: &Trial) {
        link::flush();
        let collector = lock(&trial.collector).take();
        self.report.merge(collector.map(Collector::into_report).unwrap_or_default());
    }

    /// Shows each finding to `trace`, and hands them over to the process's report.
    pub fn conclude(self, expect_race: bool, trace: impl Fn(&Finding)) -> Verdict {
        let mut findings = self.report.findings;
        findings.iter().for_each(trace);
        let is_expected = |finding: &Finding| expect_race && finding.kind == Kind::Race;
        let raced = findings.iter().any(|finding| is_expected(finding) && finding.fails());
        findings.retain(|finding| !(is_expected(finding) && raced));
        let mut text = Text::new(false);
        let failures: String = findings.iter().filter(|finding| finding.fails()).map(|f| text.finding(f)).collect();
        if !findings.is_empty() {
            link::control(Control::Adopt(findings));
        }

        let when = if self.limit > 1 { format!(" in run {} of {}", self.begun, self.limit) } else { String::new() };
        let complaint = match outcome::is_unchecked() {
            true => Some("Foresee could not check this test; standard error says why".into()),
            false => (expect_race && !raced).then(|| format!("expected a data race, and Foresee found none{when}")),
        };
        let fault = (!failures.is_empty()).then(|| format!("Foresee found a fault{when}:\n\n{failures}"));
        Verdict { fault, complaint }
    }

    fn steering(&mut self, seed: u64) -> Arc<Steering> {
        let mut targets = self.planner.plan(&self.report);
        if self.scheduling == Scheduling::InTurns {
            targets.retain(|target| target.kind == Kind::Deadlock);
            targets.iter_mut().for_each(|target| target.hold_ms = 1);
        }
        Steering::new(seed, targets, self.scheduling)
    }
}
