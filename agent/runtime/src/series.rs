//! Running one test, perhaps many times, and keeping its findings apart from those of other tests.

use std::panic::resume_unwind;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::SeqCst;
use std::sync::{Arc, Mutex};
use std::thread::{self, Thread};

use foresee_report::{Collector, Finding, Kind, Planner, Report, Text};

use crate::channel::{self, Control};
use crate::local::Hook;
use crate::steering::{Steered, Steering};
use crate::track::Birth;
use crate::{agent, lock, process, settings};

/// One run of a test, as the agent sees it.
pub(crate) struct Trial {
    /// Taken when the run is over. Later findings of its threads belong to the process.
    pub collector: Mutex<Option<Collector>>,
    stuck: AtomicBool,
    returned: AtomicBool,
    harness: Thread,
}

impl Trial {
    pub fn is_stuck(&self) -> bool {
        self.stuck.load(SeqCst)
    }

    pub fn declare_stuck(&self) {
        self.stuck.store(true, SeqCst);
        self.harness.unpark();
    }
}

/// Wakes the harness however the body ends.
struct Returning(Arc<Trial>);

impl Drop for Returning {
    fn drop(&mut self) {
        self.0.returned.store(true, SeqCst);
        self.0.harness.unpark();
    }
}

/// Who decides which of a test's threads runs.
#[derive(Clone, Copy, PartialEq)]
pub enum Scheduling {
    /// The system, disturbed by delays.
    Free,
    /// The test, which runs one at a time and never sleeps. Others can run only while one waits for a lock.
    InTurns,
}

/// The runs of one test.
pub struct Series {
    runs: u64,
    scheduling: Scheduling,
    is_done: Box<dyn Fn() -> bool>,
    report: Report,
    planner: Planner,
}

impl Series {
    /// A series of at most `runs` runs. All but the first are steered.
    pub fn new(runs: u64, scheduling: Scheduling) -> Self {
        Self { runs, scheduling, is_done: Box::new(|| false), report: Report::default(), planner: Planner::default() }
    }

    /// Starts no run but the first once `is_done`.
    pub fn until(self, is_done: impl Fn() -> bool + 'static) -> Self {
        Self { is_done: Box::new(is_done), ..self }
    }

    /// Runs `body`, which is given each run's seed, until a run has a finding.
    ///
    /// # Panics
    /// With the report if there is a finding, unless it is the race that is expected; if that race is not found; and
    /// with the body's own panic.
    #[track_caller]
    pub fn run(mut self, expect_race: bool, body: impl Fn(u64) + Send + Sync + 'static) {
        if self.runs > 1 {
            channel::control(Control::FindSuspects);
        }
        let (body, mut run, mut outcome) = (Arc::new(body), 0, Ok(()));
        while run < self.runs && outcome.is_ok() && !self.report.fails() {
            outcome = self.run_once(run, body.clone());
            run += 1;
            if (self.is_done)() {
                break;
            }
        }
        let mut findings = std::mem::take(&mut self.report.findings);
        findings.iter().for_each(agent::trace_finding);
        let is_expected = |finding: &Finding| expect_race && finding.kind == Kind::Race;
        let raced = findings.iter().any(|finding| is_expected(finding) && finding.fails());
        findings.retain(|finding| !(is_expected(finding) && raced));
        let mut text = Text::new(false);
        let failures: String = findings.iter().filter(|finding| finding.fails()).map(|f| text.finding(f)).collect();
        if !findings.is_empty() {
            channel::control(Control::Adopt(findings));
        }

        let when = if self.runs > 1 { format!(" in run {run} of {}", self.runs) } else { String::new() };
        assert!(failures.is_empty(), "Foresee found a fault{when}:\n\n{failures}");
        outcome.unwrap_or_else(|panic| resume_unwind(panic));
        assert!(!process::is_unchecked(), "Foresee could not check this test; standard error says why");
        assert!(raced || !expect_race, "expected a data race, and Foresee found none{when}");
    }

    /// The body gets a thread of its own, so that it can be left behind if it deadlocks.
    #[track_caller]
    fn run_once(&mut self, run: u64, body: Arc<impl Fn(u64) + Send + Sync + 'static>) -> thread::Result<()> {
        let settings = settings::current();
        let trial = Arc::new(Trial {
            collector: Mutex::new(Some(Collector::new(settings.policy.clone()))),
            stuck: AtomicBool::new(false),
            returned: AtomicBool::new(false),
            harness: thread::current(),
        });
        let seed = settings.options.seed.unwrap_or(0).wrapping_mul(self.runs).wrapping_add(run);
        let steering = (run > 0).then(|| self.steering(seed));
        let name = trial.harness.name().unwrap_or("test");
        let (birth, returning) = (Birth::announce(Some(name)), Returning(trial.clone()));
        let child = birth.clone();
        let spawned = birth.spawn(|| {
            thread::Builder::new().name(name.into()).spawn(move || {
                child.adopt();
                enrol(&returning.0, steering.as_ref());
                body(seed);
            })
        });
        let handle = spawned.expect("failed to spawn the test's thread");
        while !trial.returned.load(SeqCst) && !trial.is_stuck() {
            thread::park();
        }
        let mut outcome = Ok(());
        if trial.returned.load(SeqCst) {
            outcome = handle.join();
            birth.joined();
        }
        channel::flush();
        let collector = lock(&trial.collector).take();
        self.report.merge(collector.map(Collector::into_report).unwrap_or_default());
        outcome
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

fn enrol(trial: &Arc<Trial>, steering: Option<&Arc<Steering>>) {
    let Some(hook) = Hook::enter() else { return };
    channel::control(Control::Enrol(hook.thread, trial.clone()));
    if let Some(steering) = steering {
        hook.local().steer(Some(Steered::new(steering)));
    }
}
