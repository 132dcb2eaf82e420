//! The entry point: it gives each event to the engines, or to the analysis of filtered runs.
//!
//! The findings depend on the events and the configuration alone, not on how the events are batched.

use crate::config::Config;
use crate::engines::Engines;
use crate::event::{Event, Op, Position, ThreadId};
use crate::filtered::Filtered;
use crate::finding::{Finding, GivenUp};
use crate::intake::IllFormed;

/// Finds races and deadlocks in a stream of events, within a memory limit.
pub struct Detector {
    engines: Engines,
    /// Set by the first event of a run in which all memory is watched.
    filtered: Option<Box<Filtered>>,
}

impl Detector {
    /// A detector that has seen nothing.
    pub fn new(config: Config) -> Self {
        Self { engines: Engines::new(config), filtered: None }
    }

    /// Takes the next events, and appends what they complete to `findings`. How they are batched changes no result.
    ///
    /// # Errors
    /// It stops at an event that no run could have produced, and gives its position.
    pub fn events(
        &mut self,
        events: &[(Position, Event)],
        findings: &mut Vec<Finding>,
    ) -> Result<(), (Position, IllFormed)> {
        let config = &self.engines.config;
        if matches!(events, [(Position(1), Event { op: Op::Begin(_), .. }), ..]) {
            self.filtered = config.partition.leads().then(|| Box::new(Filtered::new(config)));
            self.engines.expect_no_accesses();
        }
        let Some(filtered) = &mut self.filtered else { return self.engines.events(events, findings) };
        let mut cycles = Vec::new();
        let outcome = self.engines.events(events, &mut cycles);
        let end = outcome.err().map_or(Position::NEVER, |(position, _)| position);
        filtered.events(&events[..events.partition_point(|(position, _)| *position < end)], cycles, findings);
        outcome
    }

    /// The cycles of threads that wait for each other after the events so far.
    pub fn stuck(&self) -> Vec<Finding> {
        let cycles = self.engines.stuck();
        let Some(filtered) = &self.filtered else { return cycles };
        cycles.into_iter().map(|cycle| filtered.judge_stuck(cycle)).collect()
    }

    /// Takes the deadlocks that wait for some sections to end. Call it once those never will, as at the stream's end.
    pub fn held_back(&mut self) -> Vec<Finding> {
        self.filtered.as_mut().map(|filtered| filtered.held_back()).unwrap_or_default()
    }

    /// The threads that can never run again: those on a cycle, and those that wait for them.
    pub fn doomed(&self) -> Vec<ThreadId> {
        self.engines.doomed()
    }

    /// Looks for suspected races from here on.
    pub fn find_suspects(&mut self) {
        self.engines.find_suspects();
        self.filtered.iter_mut().for_each(|filtered| filtered.find_suspects());
    }

    /// What was given up so far.
    pub fn given_up(&self) -> GivenUp {
        GivenUp { candidates: self.filtered.as_ref().map_or(0, |it| it.given_up), ..self.engines.given_up() }
    }

    /// The memory that counts toward the limit.
    pub fn bytes(&self) -> usize {
        self.engines.bytes()
    }
}
