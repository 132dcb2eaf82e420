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
mod phases;
mod state;

use std::cmp::Reverse;
use std::collections::VecDeque;

use crate::config::{Bound, Config, Partition};
use crate::engine::{Action, Engine, Object, Output, Sighting, Step};
use crate::event::AccessKind;
use crate::finding::{GivenUp, Status};
use crate::slots::{ObjectSlot, Slot, Table, ThreadSlot};
use phases::{Rules, State};
use state::Letter;

/// The longest log, in letters.
const LOG_LIMIT: usize = 1 << 17;
/// How many states in each shard are brought up to date when the log is emptied. Older ones are evicted.
const CARRIED_STATES: usize = 16;

pub(crate) struct Nfa {
    rules: Rules,
    /// The states that have not chosen a first access. All cells share them.
    openings: Vec<State>,
    cells: Table<ObjectSlot, Cell>,
    log: Vec<Letter>,
    log_limit: usize,
    threads: usize,
    partition: Partition,
    /// What each shard may carry past the end of a log, in bytes and in states.
    shard_budget: (usize, usize),
    evicted: u64,
}

#[derive(Default)]
struct Cell {
    shard: usize,
    /// Oldest first.
    groups: VecDeque<Group>,
    states: usize,
}

/// The states that chose the same first access.
struct Group {
    first: Sighting,
    states: Vec<State>,
    /// How much of the log they have read.
    read: usize,
}

impl Group {
    /// Reads the log to its end, or until `thread` can take no more steps. Returns how many states were evicted.
    fn catch_up(&mut self, rules: &Rules, log: &[Letter], thread: Option<ThreadSlot>) -> u64 {
        let is_dead = |states: &[State]| thread.is_some_and(|thread| states.iter().all(|s| s.guess.is_dead(thread)));
        let mut evicted = 0;
        while self.read < log.len() && !is_dead(&self.states) {
            evicted += rules.advance(&mut self.states, log[self.read]);
            self.read += 1;
        }
        evicted
    }
}

impl Nfa {
    pub fn new(config: &Config) -> Self {
        let limit = config.memory_limit.0;
        let carried = if config.heuristics.max_states == Bound::NONE { usize::MAX } else { CARRIED_STATES };
        Self {
            rules: Rules::new(config),
            openings: vec![State::initial()],
            cells: Table::default(),
            log: Vec::new(),
            log_limit: LOG_LIMIT.min(limit / 4096),
            threads: 0,
            partition: config.partition,
            shard_budget: (limit / 4 / Partition::SHARDS, carried),
            evicted: 0,
        }
    }

    fn accept(&mut self, step: &Step<'_>, object: Object, kind: AccessKind, out: &mut Output<'_>) {
        let cell = self.cells.entry(object.slot);
        for group in cell.groups.iter_mut().rev() {
            let first = &group.first;
            if !first.conflicts(step, kind) || first.locks.excludes(step.locks) || out.has_race_like(first) {
                continue;
            }
            cell.states -= group.states.len();
            self.evicted += group.catch_up(&self.rules, &self.log, Some(step.slot));
            cell.states += group.states.len();
            let mut guesses = group.states.iter().map(|state| &state.guess);
            if let Some(guess) = guesses.find(|guess| !guess.is_dead(step.slot) && guess.grains_can_start()) {
                out.race(&group.first, step, Status::Predicted, Some(guess.schedule(self.threads, step.position)));
            }
        }
    }

    fn choose(&mut self, step: &Step<'_>, object: Object, kind: AccessKind, letter: Letter) {
        let cell = &mut self.cells[object.slot];
        let states = self.rules.choose(&self.openings, letter);
        cell.shard = Partition::shard(object.id);
        cell.states += states.len();
        cell.groups.push_back(Group { first: Sighting::of(step, kind.into()), states, read: self.log.len() + 1 });
        while cell.states > self.rules.max_states
            && let Some(oldest) = cell.groups.pop_front()
        {
            cell.states -= oldest.states.len();
            self.evicted += oldest.states.len() as u64;
        }
    }

    /// Empties the log, carrying over the most recent groups that fit their shard's budget.
    #[cold]
    fn flush(&mut self) {
        let mut groups = Vec::new();
        for slot in self.cells.slots() {
            self.cells[slot].states = 0;
            groups.extend(std::mem::take(&mut self.cells[slot].groups).into_iter().map(|group| (slot, group)));
        }
        groups.sort_by_key(|(_, group)| Reverse(group.first.position));
        let mut budgets = [self.shard_budget; Partition::SHARDS];
        for (slot, mut group) in groups {
            let cell = &mut self.cells[slot];
            let (bytes, states) = &mut budgets[cell.shard];
            if *bytes == 0 || *states == 0 {
                self.evicted += group.states.len() as u64;
                continue;
            }
            self.evicted += group.catch_up(&self.rules, &self.log, None);
            *bytes = bytes.saturating_sub(group.states.iter().map(|state| state.guess.bytes()).sum());
            *states = states.saturating_sub(group.states.len());
            group.read = 0;
            cell.states += group.states.len();
            cell.groups.push_front(group);
        }
        self.log.clear();
    }
}

impl Engine for Nfa {
    fn step(&mut self, step: &Step<'_>, out: &mut Output<'_>) {
        self.threads = self.threads.max(step.slot.index() + 1);
        if let Action::Claim(object) | Action::Free(object) = step.action {
            self.cells.reset(object.slot);
        }
        let Some(letter) = Letter::of(step) else { return };
        if let Action::Access(cell, kind) = step.action
            && self.partition.owns(cell.id)
        {
            self.accept(step, cell, kind, out);
            self.choose(step, cell, kind, letter);
        }
        let evicted = self.rules.advance(&mut self.openings, letter);
        self.evicted += if self.partition.leads() { evicted } else { 0 };
        self.log.push(letter);
        if self.log.len() >= self.log_limit {
            self.flush();
        }
    }

    /// The groups are left out: they have budgets of their own.
    fn bytes(&self) -> usize {
        size_of_val(&*self.log) + self.openings.iter().map(|state| state.guess.bytes()).sum::<usize>()
    }

    fn given_up(&self) -> GivenUp {
        GivenUp { states: self.evicted, ..GivenUp::default() }
    }
}
