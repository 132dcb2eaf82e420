//! Running one test, perhaps many times.

use std::panic::resume_unwind;
use std::sync::Arc;
use std::thread;

use super::local::{Birth, Hook};
use crate::agent::trace_finding;
use crate::channel::Control;
use crate::common::steering::{Scheduling, Steered};
use crate::common::trial::Trial;
use crate::link;
use crate::runs::{Runs, Verdict};

/// Wakes the harness however the body ends.
struct Returning(Arc<Trial>);

impl Drop for Returning {
    fn drop(&mut self) {
        self.0.declare_returned();
    }
}

/// The runs of one test.
pub struct Series {
    runs: Runs,
    is_done: Box<dyn Fn() -> bool>,
}

impl Series {
    /// A series of at most `runs` runs. All but the first are steered.
    pub fn new(runs: u64, scheduling: Scheduling) -> Self {
        Self { runs: Runs::new(runs, scheduling), is_done: Box::new(|| false) }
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
        let (body, mut outcome) = (Arc::new(body), Ok(()));
        while let Some(trial) = self.runs.begin() {
            outcome = run_once(&trial, body.clone());
            self.runs.end(&trial);
            if outcome.is_err() || (self.is_done)() {
                break;
            }
        }
        let Verdict { fault, complaint } = self.runs.conclude(expect_race, trace_finding);
        assert!(fault.is_none(), "{}", fault.unwrap_or_default());
        outcome.unwrap_or_else(|panic| resume_unwind(panic));
        assert!(complaint.is_none(), "{}", complaint.unwrap_or_default());
    }
}

/// The body gets a thread of its own, so that it can be left behind if it deadlocks.
#[track_caller]
fn run_once(trial: &Arc<Trial>, body: Arc<impl Fn(u64) + Send + Sync + 'static>) -> thread::Result<()> {
    let name = thread::current().name().unwrap_or("test").to_owned();
    let (birth, returning) = (Birth::announce(Some(&name)), Returning(trial.clone()));
    let child = birth.clone();
    let spawned = birth.spawn(|| {
        thread::Builder::new().name(name).spawn(move || {
            child.adopt();
            enrol(&returning.0);
            body(returning.0.seed);
        })
    });
    let handle = spawned.expect("failed to spawn the test's thread");
    if !trial.wait() {
        return Ok(());
    }
    let outcome = handle.join();
    birth.joined();
    outcome
}

fn enrol(trial: &Arc<Trial>) {
    let Some(hook) = Hook::enter() else { return };
    link::control(Control::Enrol(hook.thread, trial.clone()));
    if let Some(steering) = &trial.steering {
        hook.local().steer(Some(Steered::new(steering)));
    }
}
