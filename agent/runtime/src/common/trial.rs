//! One run of a `#[foresee::test]`, which its threads and the agent share.

use std::sync::{Arc, Condvar, Mutex, PoisonError};

use foresee_report::Collector;

use super::lock;
use super::steering::Steering;

/// One run of a test.
pub struct Trial {
    /// What the run's delays come from.
    pub seed: u64,
    /// How the run is disturbed, if it is.
    pub steering: Option<Arc<Steering>>,
    /// Taken when the run is over. Later findings of its threads belong to the process.
    pub(crate) collector: Mutex<Option<Collector>>,
    progress: Mutex<Progress>,
    changed: Condvar,
}

#[derive(Default)]
struct Progress {
    stuck: bool,
    returned: bool,
}

impl Trial {
    pub(crate) fn new(seed: u64, steering: Option<Arc<Steering>>, collector: Collector) -> Self {
        let collector = Mutex::new(Some(collector));
        Self { seed, steering, collector, progress: Mutex::default(), changed: Condvar::new() }
    }

    pub(crate) fn is_stuck(&self) -> bool {
        lock(&self.progress).stuck
    }

    pub(crate) fn declare_stuck(&self) {
        lock(&self.progress).stuck = true;
        self.changed.notify_all();
    }

    /// Says that the test's body has ended, whichever way.
    pub fn declare_returned(&self) {
        lock(&self.progress).returned = true;
        self.changed.notify_all();
    }

    /// Waits until the body ends or is stuck. Returns whether it ended.
    pub fn wait(&self) -> bool {
        let progress = self.changed.wait_while(lock(&self.progress), |progress| !progress.returned && !progress.stuck);
        progress.unwrap_or_else(PoisonError::into_inner).returned
    }
}
