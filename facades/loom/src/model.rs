use std::path::PathBuf;
use std::sync::Arc;
use std::time::{Duration, Instant};

use foresee_runtime::{Patience, Series};

use crate::execution::Execution;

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
        let series = Series::new(runs.max(1) as u64, Patience::Brief);
        let body = Arc::new(body);
        series
            .until(limit.and_then(|limit| Instant::now().checked_add(limit)))
            .run(false, move || Execution::run(body.clone()));
    }
}

#[track_caller]
pub fn model<F: Fn() + Sync + Send + 'static>(body: F) {
    Builder::new().check(body);
}
