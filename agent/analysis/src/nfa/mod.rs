//! The granular-prefix automaton, state by state.
//!
//! This is the construction of Ang, Farzan and Mathur (*Enhanced Data Race Prediction Through Modular Reasoning*,
//! sections 6 and 7.1), with three departures:
//!
//! - A state accepts only if the locks that its grains take are free at the end of its prefix.
//! - Grain events that depend on the first access are skipped, not tracked in a set of their own.
//! - States that have chosen their first access read a bounded log, and only when a conflicting access arrives.
//!
//! Every race comes with a correct reordering that leaves both accesses next to run.

mod bits;
mod groups;
mod phases;
mod state;

use crate::config::{Config, Partition};
use crate::engine::{Cause, Engine, KeptEvent, Latest, Object, Output, Step, StepOp};
use crate::finding::{GivenUp, Status};
use crate::slots::Slot;
use groups::Groups;
use phases::{Rules, State};
use state::Letter;

/// The longest log, in letters.
const LOG_LIMIT: usize = 1 << 17;

pub(crate) struct Nfa {
    rules: Rules,
    /// The states that have not chosen a first access. All cells share them.
    openings: Vec<State>,
    groups: Groups,
    log: Vec<Letter>,
    log_limit: usize,
    threads: usize,
    partition: Partition,
    evicted_openings: u64,
    /// Waits for an earlier owner of a slot. States have no clocks, so they follow its new owner too.
    merged_threads: u64,
}

impl Nfa {
    pub fn new(config: &Config) -> Self {
        Self {
            rules: Rules::new(config),
            openings: vec![State::initial()],
            groups: Groups::new(config),
            log: Vec::new(),
            log_limit: LOG_LIMIT.min(config.memory_limit.0 / 4096),
            threads: 0,
            partition: config.partition,
            evicted_openings: 0,
            merged_threads: 0,
        }
    }

    fn accept(&mut self, cell: Object, second: &KeptEvent, out: &mut Output<'_>) {
        for index in (0..self.groups.of(cell).len()).rev() {
            let first = &self.groups.of(cell)[index].first;
            if !first.conflicts(second) || first.locks.excludes(&second.locks) || out.has_race_like(first) {
                continue;
            }
            let group = self.groups.update(cell, index, &self.rules, &self.log, second.slot);
            let mut guesses = group.states.iter().map(|state| &state.guess);
            if let Some(guess) = guesses.find(|guess| !guess.is_dead(second.slot) && guess.grains_can_start()) {
                let schedule = guess.schedule(self.threads, second.position);
                out.race(cell, &group.first, second, Status::Predicted, Some(schedule));
            }
        }
    }
}

impl Engine for Nfa {
    fn step(&mut self, step: Step, op: StepOp<'_>, _latest: &Latest, out: &mut Output<'_>) {
        self.threads = self.threads.max(step.slot.index() + 1);
        if let StepOp::Claim(object) | StepOp::Free(object) = op {
            self.groups.forget(object);
        }
        self.merged_threads += u64::from(matches!(op, StepOp::Follow(_, Cause::Implied)) && self.partition.leads());
        let Some(letter) = Letter::of(step, op) else { return };
        if let StepOp::Access(cell, _, access) = op
            && self.partition.owns(cell.id)
        {
            self.accept(cell, access, out);
            let states = self.rules.choose(&self.openings, letter);
            self.groups.add(cell, access.clone(), states, self.log.len() + 1);
        }
        let evicted = self.rules.advance(&mut self.openings, letter);
        self.evicted_openings += if self.partition.leads() { evicted } else { 0 };
        self.log.push(letter);
        if self.log.len() >= self.log_limit {
            self.groups.carry_over(&self.rules, &self.log);
            self.log.clear();
        }
    }

    /// The groups are left out: they have budgets of their own.
    fn bytes(&self) -> usize {
        size_of_val(&*self.log) + self.openings.iter().map(|state| state.guess.bytes()).sum::<usize>()
    }

    fn given_up(&self) -> GivenUp {
        GivenUp {
            states: self.evicted_openings + self.groups.evicted,
            threads: self.merged_threads,
            ..GivenUp::default()
        }
    }
}
