//! The `prefix` and `granular` engines: one history, which the searches for races and for deadlocks share.
//!
//! Whatever it predicts comes with a witness. A second copy, which leaves some order out, finds the suspects.

use crate::config::{Config, EngineKind};
use crate::cuts::{self, History, Races};
use crate::deadlock::Cycles;
use crate::engine::{Cause, Engine, Latest, LatestOf, Output, Step, StepOp};
use crate::event::Position;
use crate::finding::{GivenUp, Status};
use crate::slots::{ObjectSlot, ThreadSlot};

/// Everything that is proved by closing a cut.
pub(crate) struct Predictor {
    history: History,
    races: Option<Races>,
    cycles: Option<Cycles>,
    /// Leave out the order that may not matter, so that what is found is only suspected.
    doubting: bool,
    leads: bool,
}

impl Predictor {
    /// What its tables take for each object.
    pub const ROW: usize = cuts::ROW;

    /// Deadlocks, and races unless the `nfa` engine finds those.
    pub fn proving(config: &Config) -> Self {
        Self {
            history: History::new(config),
            races: (config.engine != EngineKind::Nfa).then(|| Races::new(config, Status::Predicted)),
            cycles: Some(Cycles::new(config)),
            doubting: false,
            leads: config.partition.leads(),
        }
    }

    /// Races that only guarded data or an unseen order prevents.
    pub fn suspecting(config: &Config) -> Self {
        Self {
            history: History::new(config),
            races: Some(Races::new(config, Status::Suspected)),
            cycles: None,
            doubting: true,
            leads: config.partition.leads(),
        }
    }

    #[inline(always)]
    pub fn prefetch_row(&self, cell: ObjectSlot) {
        self.races.iter().for_each(|races| races.prefetch_row(cell));
        self.history.prefetch(cell);
    }

    #[inline(always)]
    pub fn prefetch_owned(&self, cell: ObjectSlot) {
        self.races.iter().for_each(|races| races.prefetch_owned(cell));
    }
}

impl Engine for Predictor {
    #[inline(always)]
    fn step(&mut self, step: Step, op: StepOp<'_>, latest: &Latest, out: &mut Output<'_>) {
        if self.doubting && matches!(op, StepOp::Guarded(..) | StepOp::Follow(_, Cause::Unseen)) {
            return;
        }
        if let Some(races) = &mut self.races {
            races.step(step, op, latest, &mut self.history, out);
        }
        if let Some(cycles) = &mut self.cycles {
            cycles.step(step, op, &mut self.history, out);
        }
        self.history.record(step, op);
    }

    fn tidy(&mut self, latest: LatestOf<'_>) {
        if self.history.wants_sweep() {
            self.sweep(latest);
        }
    }

    fn follows(&self, thread: ThreadSlot, other: ThreadSlot, position: Position) -> bool {
        self.history.follows(thread, other, position)
    }

    fn sweep(&mut self, latest: LatestOf<'_>) {
        let accesses = self.races.iter_mut().flat_map(|races| races.roots(latest));
        self.history.sweep(accesses.chain(self.cycles.iter_mut().flat_map(Cycles::roots)));
    }

    fn bytes(&self) -> usize {
        self.history.bytes()
            + self.races.as_ref().map_or(0, Races::bytes)
            + self.cycles.as_ref().map_or(0, Cycles::bytes)
    }

    fn given_up(&self) -> GivenUp {
        let mut given_up =
            GivenUp { searches: self.races.as_ref().map_or(0, |races| races.cut_short), ..GivenUp::default() };
        // Every partition keeps the same history, so one speaks for all.
        if self.leads {
            given_up.accesses = self.races.as_ref().map_or(0, Races::evicted);
            given_up.sections = self.history.rounded_sections;
            given_up.searches += self.cycles.as_ref().map_or(0, Cycles::cut_short);
        }
        given_up
    }
}
