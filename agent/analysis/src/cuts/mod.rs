//! The granular-prefix automaton in deterministic form.
//!
//! Ang, Farzan and Mathur's automaton (*Enhanced Data Race Prediction Through Modular Reasoning*) guesses a prefix
//! as it reads. Valid prefixes are closed under intersection, so a pair and a grain have one least prefix. This
//! engine puts the guess off until the second access arrives, and computes that prefix as a fixed point.
//!
//! It departs from the paper in that the first grain is contiguous in its thread, not in the trace, and the second
//! has only reads. Every race comes with a correct reordering that leaves both accesses next to run.

mod closure;
mod grain;
mod history;
mod kept;
mod marks;
mod races;
mod sections;
mod sources;
mod sweep;
mod tail;

use crate::config::{Config, EngineKind};
use crate::deadlock::Cycles;
use crate::engine::{Action, Edge, Engine, Output, Step};
use crate::event::Position;
use crate::finding::{GivenUp, Status};
use crate::slots::{ObjectSlot, ThreadSlot};
pub(crate) use history::{History, Past};
use races::Races;
pub(crate) use sweep::Visit;

/// Everything that is proved by closing a cut.
pub(crate) struct Cuts {
    history: History,
    races: Option<Races>,
    cycles: Option<Cycles>,
    /// Leave out the order that may not matter, so that what is found is only suspected.
    doubting: bool,
    leads: bool,
}

impl Cuts {
    /// What its tables take for each object.
    pub const ROW: usize = size_of::<kept::Cell>() + size_of::<sources::Source>();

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
        self.races.iter().for_each(|races| races.kept.cells.prefetch(cell));
        self.history.sources.prefetch(cell);
    }

    #[inline(always)]
    pub fn prefetch_owned(&self, cell: ObjectSlot) {
        self.races.iter().filter_map(|races| races.kept.cells.get(cell)).for_each(kept::Cell::prefetch_older);
    }
}

impl Engine for Cuts {
    #[inline(always)]
    fn step(&mut self, step: Step, action: Action<'_>, out: &mut Output<'_>) {
        if self.doubting && matches!(action, Action::Guarded(..) | Action::Follow(_, Edge::Unseen)) {
            return;
        }
        if let Some(races) = &mut self.races {
            races.step(action, &mut self.history, out);
        }
        if let Some(cycles) = &mut self.cycles {
            cycles.step(step, action, &mut self.history, out);
        }
        self.history.record(step, action);
    }

    fn tidy(&mut self) {
        if self.history.wants_sweep() {
            self.sweep();
        }
    }

    fn follows(&self, thread: ThreadSlot, other: ThreadSlot, position: Position) -> bool {
        self.history.threads.get(thread).is_some_and(|timeline| timeline.clock.covers(other, position))
    }

    fn sweep(&mut self) {
        self.history.sweep(&mut |visit| {
            self.races.iter_mut().for_each(|races| races.kept.roots(visit));
            self.cycles.iter_mut().for_each(|cycles| cycles.roots(visit));
        });
    }

    fn bytes(&self) -> usize {
        self.history.bytes()
            + self.races.as_ref().map_or(0, |races| races.kept.bytes())
            + self.cycles.as_ref().map_or(0, Cycles::bytes)
    }

    fn given_up(&self) -> GivenUp {
        let mut given_up =
            GivenUp { searches: self.races.as_ref().map_or(0, |races| races.cut_short), ..GivenUp::default() };
        // Every partition keeps the same history, so one speaks for all.
        if self.leads {
            given_up.accesses = self.races.as_ref().map_or(0, |races| races.kept.budget.evicted);
            given_up.sections = self.history.rounded_sections;
            given_up.searches += self.cycles.as_ref().map_or(0, Cycles::cut_short);
        }
        given_up
    }
}
