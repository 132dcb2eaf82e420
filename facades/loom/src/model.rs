use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant};

use foresee_runtime::{Scheduling, Series};

use crate::execution::Execution;
use crate::turns::Turns;

const RUNS: usize = 200;

/// Only `max_permutations`, the number of runs, and `max_duration` have an effect.
#[derive(Debug, Default)]
#[non_exhaustive]
pub struct Builder {
    pub max_threads: usize,
    pub max_branches: usize,
    pub max_permutations: Option<usize>,
    pub max_duration: Option<Duration>,
    pub preemption_bound: Option<usize>,
    pub checkpoint_file: Option<PathBuf>,
    pub checkpoint_interval: usize,
    pub expect_explicit_explore: bool,
    pub location: bool,
    pub log: bool,
}

fn variable<T: std::str::FromStr>(name: &str) -> Option<T> {
    let value = std::env::var(name).ok()?;
    Some(value.parse().unwrap_or_else(|_| panic!("{name} must be a whole number, not `{value}`")))
}

impl Builder {
    pub fn new() -> Self {
        Self::default()
    }

    pub fn checkpoint_file(&mut self, file: &str) -> &mut Self {
        self.checkpoint_file = Some(file.into());
        self
    }

    #[track_caller]
    pub fn check<F: Fn() + Sync + Send + 'static>(&self, body: F) {
        // A test's own bound is meant for a search, whose runs are far cheaper.
        let runs = variable("LOOM_MAX_PERMUTATIONS").unwrap_or(self.max_permutations.unwrap_or(RUNS).min(RUNS));
        let limit = variable("LOOM_MAX_DURATION").map(Duration::from_secs).or(self.max_duration);
        let (start, body, is_alone) = (Instant::now(), Arc::new(body), Arc::new(AtomicBool::new(false)));
        let was_alone = is_alone.clone();
        // A model with one thread has one order.
        let is_done = move || was_alone.load(Relaxed) || limit.is_some_and(|limit| start.elapsed() >= limit);
        Series::new(runs.max(1) as u64, Scheduling::InTurns).until(is_done).run(false, move |seed| {
            let turns = Turns::new(seed);
            Execution::run(turns.clone(), body.clone());
            is_alone.store(turns.thread_count() == 1, Relaxed);
        });
    }
}

#[track_caller]
pub fn model<F: Fn() + Sync + Send + 'static>(body: F) {
    Builder::new().check(body);
}
