//! Detectors on threads of their own, so that reading overlaps with analysis.

use std::num::NonZeroUsize;
use std::sync::Arc;
use std::sync::mpsc::{Receiver, Sender, channel};
use std::thread::{self, JoinHandle};

use foresee_analysis::{Config, Detector, Finding, GivenUp, IllFormed, Partition, Position};
use foresee_trace::Batch;

/// The findings of one batch by position, or the event that is at fault.
pub type Outcome = Result<Vec<Finding>, (Position, IllFormed)>;

/// Each worker reads every batch, and reports on its own share of the cells.
pub struct Workers {
    workers: Vec<Worker>,
    pub in_flight: usize,
}

struct Worker {
    batches: Sender<Arc<Batch>>,
    outcomes: Receiver<Outcome>,
    thread: JoinHandle<(Vec<Finding>, GivenUp)>,
}

impl Workers {
    pub fn start(config: &Config, jobs: NonZeroUsize) -> std::io::Result<Self> {
        let start = |partition| {
            let ((batches, inbox), (outbox, outcomes)) = (channel(), channel());
            let config = Config { partition, ..config.clone() };
            let thread = thread::Builder::new().spawn(move || work(config, &inbox, &outbox))?;
            Ok(Worker { batches, outcomes, thread })
        };
        Ok(Self { workers: Partition::split(jobs).map(start).collect::<std::io::Result<_>>()?, in_flight: 0 })
    }

    pub fn submit(&mut self, batch: Batch) {
        let batch = Arc::new(batch);
        // A worker that has died is noticed when its outcome is due.
        self.workers.iter().for_each(|worker| _ = worker.batches.send(batch.clone()));
        self.in_flight += 1;
    }

    /// Waits for the oldest batch in flight.
    pub fn collect(&mut self) -> Outcome {
        self.in_flight -= 1;
        let mut findings = Vec::new();
        for worker in &self.workers {
            findings.append(&mut worker.outcomes.recv().expect("an analysis thread panicked")?);
        }
        if self.workers.len() > 1 {
            findings.sort_by_key(Finding::position);
        }
        Ok(findings)
    }

    /// The deadlocks that only the end settles, and what was given up.
    pub fn finish(self) -> (Vec<Finding>, GivenUp) {
        let (mut stuck, mut given_up) = (Vec::new(), GivenUp::default());
        for Worker { batches, thread, .. } in self.workers {
            drop(batches);
            let (cycles, counts) = thread.join().expect("an analysis thread panicked");
            stuck.extend(cycles);
            given_up += counts;
        }
        (stuck, given_up)
    }
}

fn work(config: Config, batches: &Receiver<Arc<Batch>>, outcomes: &Sender<Outcome>) -> (Vec<Finding>, GivenUp) {
    let mut detector = Detector::new(config);
    for batch in batches {
        let mut findings = Vec::new();
        if outcomes.send(detector.events(&batch, &mut findings).map(|()| findings)).is_err() {
            break;
        }
    }
    ([detector.held_back(), detector.stuck()].concat(), detector.given_up())
}
