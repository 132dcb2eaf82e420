//! Deciding whose a finding is, a test's or the process's.

use std::collections::BTreeMap;
use std::sync::Arc;

use foresee_analysis::{self as analysis, Event, GivenUp, Op, Position, ThreadId};
use foresee_report::{Collector, Finding, Kind, Report};
use foresee_trace::{Names, Watched};
use rustc_hash::{FxHashMap, FxHashSet};

use super::printer::Printer;
use crate::common::settings::Settings;
use crate::common::trial::Trial;
use crate::common::waiters::Waiter;
use crate::common::{contexts, lock, outcome, tally};

pub(super) struct Verdicts {
    collector: Collector,
    /// What tests have already dealt with.
    adopted: Report,
    trials: FxHashMap<ThreadId, Arc<Trial>>,
    /// The cycles of stuck threads that the process has been told of.
    known_cycles: FxHashSet<Position>,
    /// How many deadlocks have failed the process.
    pub hangs: u64,
    /// What the summary must add.
    pub warnings: Vec<String>,
    printer: Printer,
}

/// How much has been checked, and how much given up.
#[derive(Clone, Copy)]
pub(super) struct Totals {
    pub events: u64,
    pub given_up: GivenUp,
    pub watched: Option<Watched>,
}

impl Verdicts {
    pub fn new(settings: &Settings) -> Self {
        Self {
            collector: Collector::new(settings.policy.clone()),
            adopted: Report::default(),
            trials: FxHashMap::default(),
            known_cycles: FxHashSet::default(),
            hangs: 0,
            warnings: Vec::new(),
            printer: Printer::new(&settings.options),
        }
    }

    pub fn enrol(&mut self, thread: ThreadId, trial: Arc<Trial>) {
        self.trials.insert(thread, trial);
    }

    pub fn observe(&mut self, event: &Event) {
        match event.op {
            Op::Fork(child) => {
                self.trials.get(&event.thread).cloned().into_iter().for_each(|trial| self.enrol(child, trial))
            }
            Op::Join(child) => _ = self.trials.remove(&child),
            Op::Exit => _ = self.trials.remove(&event.thread),
            _ => {}
        }
    }

    /// Returns whether the instance newly fails the process.
    pub fn record(&mut self, instance: &analysis::Finding, names: &dyn Names) -> bool {
        let owner = instance.parties.last().map(|party| party.thread);
        !owner.is_some_and(|thread| self.record_in_trial(thread, instance, names)) && self.record_here(instance, names)
    }

    /// Returns whether the thread belongs to a test that is still running.
    fn record_in_trial(&self, thread: ThreadId, instance: &analysis::Finding, names: &dyn Names) -> bool {
        let Some(trial) = self.trials.get(&thread) else { return false };
        lock(&trial.collector).as_mut().map(|collector| _ = collector.record(instance, names)).is_some()
    }

    fn record_here(&mut self, instance: &analysis::Finding, names: &dyn Names) -> bool {
        let recorded = self.collector.record(instance, names);
        if recorded.racy_event {
            self.printer.racy_event(instance.position());
        }
        let Some(finding) = recorded.fresh else { return false };
        if finding.fails() {
            outcome::note_failing_finding();
            self.hangs += u64::from(finding.kind == Kind::Deadlock);
        }
        self.printer.announce(finding);
        finding.fails()
    }

    /// Fails each test that has a `doomed` thread. Returns whether some other thread is, so that the process must end.
    pub fn record_stuck(&mut self, cycles: &[analysis::Finding], doomed: &[ThreadId], names: &dyn Names) -> bool {
        let mut must_end = false;
        for &thread in doomed {
            if self.trials.get(&thread).is_some_and(|trial| trial.is_stuck()) {
                continue;
            }
            // A thread that only waits behind a cycle gets them all.
            let own = cycles.iter().position(|cycle| cycle.parties.iter().any(|party| party.thread == thread));
            for cycle in own.map_or(cycles, |index| &cycles[index..=index]) {
                if self.record_in_trial(thread, cycle, names) {
                    continue;
                }
                if self.known_cycles.insert(cycle.position()) {
                    must_end |= self.record_here(cycle, names);
                }
            }
            self.give_up_trial(thread);
        }
        must_end
    }

    /// Lets the test that a stuck thread belongs to fail. Returns whether there is one.
    ///
    /// If the deadlock is suppressed the test hangs, as it would without Foresee.
    pub fn give_up_trial(&self, thread: ThreadId) -> bool {
        let fails = |trial: &&Arc<Trial>| lock(&trial.collector).as_ref().is_some_and(Collector::fails);
        self.trials.get(&thread).filter(fails).map(|trial| trial.declare_stuck()).is_some()
    }

    /// The waiters of each running test, and the rest. Those of a test that has been given up are left out.
    pub fn group_by_trial(&self, waiters: Vec<Waiter>) -> (Vec<Vec<Waiter>>, Vec<Waiter>) {
        let (mut tests, mut rest) = (BTreeMap::<_, Vec<_>>::new(), Vec::new());
        for waiter in waiters {
            match self.trials.get(&waiter.thread) {
                Some(trial) if trial.is_stuck() => {}
                Some(trial) if lock(&trial.collector).is_some() => {
                    tests.entry(Arc::as_ptr(trial)).or_default().push(waiter)
                }
                _ => rest.push(waiter),
            }
        }
        (tests.into_values().collect(), rest)
    }

    pub fn adopt(&mut self, findings: Vec<Finding>) {
        for index in self.adopted.merge_findings(findings) {
            let finding = &self.adopted.findings[index];
            if !finding.fails() {
                self.printer.print(finding);
            }
        }
    }

    /// Leaves the report so far for the command.
    pub fn checkpoint(&self, totals: Totals) {
        if tally::is_wanted() {
            tally::write(&self.complete(self.collector.report(), totals));
        }
    }

    fn complete(&self, mut report: Report, Totals { events, given_up, watched }: Totals) -> Report {
        report.merge_findings(self.adopted.findings.clone());
        if !self.printer.shows_suspects {
            report.hide_suspected_races();
        }
        (report.summary.events, report.summary.watched) = (events, watched);
        report.summary.given_up.add(given_up);
        report
    }

    pub fn finish(self, totals: Totals, at_gap: bool, failure: Option<String>) {
        if self.collector.fails() {
            outcome::note_failing_finding();
        }
        let mut report = self.complete(self.collector.report(), totals);
        let summary = &mut report.summary;
        let caveats = [
            (contexts::is_over_budget(), "there were too many different stacks, so later events have only their sites"),
            (
                outcome::has_untracked_locks(),
                "locks that the allocator or the tracing subscriber takes were not tracked",
            ),
            (at_gap, "the program exited while a thread was interrupted in sending an event; no later one was checked"),
        ];
        let caveats = caveats.into_iter().filter_map(|(applies, text)| applies.then_some(text));
        let caveats = caveats.chain(self.warnings.iter().map(String::as_str));
        summary.warnings.extend(caveats.clone().map(String::from));
        summary.incomplete = at_gap || failure.is_some() || outcome::is_unchecked();
        summary.warnings.extend(failure);

        tally::write(&report);
        self.printer.finish(&report, caveats);
    }
}
