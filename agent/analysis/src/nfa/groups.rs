//! The states that have chosen a first access, and their budgets of memory and work.
//!
//! Each shard of cells has its own budgets, so what is evicted does not depend on how many detectors share the work.

use std::collections::{BTreeMap, VecDeque};

use super::phases::{Rules, State};
use super::state::Letter;
use crate::config::{Bound, Config, Partition};
use crate::engine::{KeptEvent, Object};
use crate::event::Position;
use crate::slots::{ObjectSlot, Table, ThreadSlot};

/// How many states in each shard are brought up to date when the log is emptied. Older ones are evicted.
const CARRIED_STATES: usize = 16;
/// Transitions that a shard can save up, and that each of its accesses earns. They keep time linear.
const MAX_CREDIT: usize = 1 << 22;
const CREDIT_PER_ACCESS: usize = 1 << 8;

/// The states that chose the same first access.
pub(super) struct Group {
    pub first: KeptEvent,
    pub states: Vec<State>,
    /// How much of the log they have read.
    read: usize,
    bytes: usize,
}

#[derive(Default)]
struct Cell {
    /// Oldest first.
    groups: VecDeque<Group>,
    states: usize,
}

#[derive(Clone, Default)]
struct Shard {
    /// The cell of each group, by its first access.
    ages: BTreeMap<Position, ObjectSlot>,
    bytes: usize,
    credit: usize,
}

pub(super) struct Groups {
    cells: Table<ObjectSlot, Cell>,
    shards: Vec<Shard>,
    shard_bytes: usize,
    max_states: usize,
    /// With no bound on states, time has none either.
    is_exhaustive: bool,
    pub evicted: u64,
}

impl Groups {
    pub fn new(config: &Config) -> Self {
        Self {
            cells: Table::default(),
            shards: vec![Shard { credit: MAX_CREDIT, ..Shard::default() }; Partition::SHARDS],
            shard_bytes: config.memory_limit.0 / 2 / Partition::SHARDS,
            max_states: config.heuristics.max_states.get(),
            is_exhaustive: config.heuristics.max_states == Bound::NONE,
            evicted: 0,
        }
    }

    /// A cell's groups, oldest first.
    pub fn of(&mut self, cell: Object) -> &VecDeque<Group> {
        &self.cells.entry(cell.slot).groups
    }

    /// Adds states that have `read` this much of the log, and evicts the oldest to make room.
    pub fn add(&mut self, cell: Object, first: KeptEvent, states: Vec<State>, read: usize) {
        let (index, bytes) = (Partition::shard(cell.id), size_of_states(&states));
        let (shard, state) = (&mut self.shards[index], self.cells.entry(cell.slot));
        // An access that shares its position with another would share its age too.
        if shard.ages.contains_key(&first.position) {
            return self.evicted += states.len() as u64;
        }
        shard.ages.insert(first.position, cell.slot);
        shard.bytes += bytes;
        shard.credit = MAX_CREDIT.min(shard.credit + CREDIT_PER_ACCESS);
        state.states += states.len();
        state.groups.push_back(Group { first, states, read, bytes });
        while self.cells[cell.slot].states > self.max_states || self.cells[cell.slot].groups.len() > self.max_states {
            self.evicted += self.remove_oldest(index, cell.slot);
        }
        while self.shards[index].bytes > self.shard_bytes && self.evict_oldest(index) {}
    }

    /// Has a group read the log to its end, or until `thread` can take no more steps.
    pub fn update(&mut self, cell: Object, index: usize, rules: &Rules, log: &[Letter], thread: ThreadSlot) -> &Group {
        let is_dead = |states: &[State]| states.iter().all(|state| state.guess.is_dead(thread));
        self.catch_up((Partition::shard(cell.id), cell.slot, index), rules, log, is_dead);
        &self.cells[cell.slot].groups[index]
    }

    fn catch_up(
        &mut self,
        (shard, cell, index): (usize, ObjectSlot, usize),
        rules: &Rules,
        log: &[Letter],
        is_settled: impl Fn(&[State]) -> bool,
    ) {
        let (shard, cell) = (&mut self.shards[shard], &mut self.cells[cell]);
        let group = &mut cell.groups[index];
        cell.states -= group.states.len();
        while group.read < log.len() && !is_settled(&group.states) {
            if shard.credit < group.states.len() && !self.is_exhaustive {
                self.evicted += std::mem::take(&mut group.states).len() as u64;
                break;
            }
            shard.credit = shard.credit.saturating_sub(group.states.len());
            self.evicted += rules.advance(&mut group.states, log[group.read]);
            group.read += 1;
        }
        cell.states += group.states.len();
        shard.bytes -= std::mem::replace(&mut group.bytes, size_of_states(&group.states));
        shard.bytes += group.bytes;
    }

    /// Readies the most recent groups for a log that is about to be emptied, and evicts the rest.
    #[cold]
    pub fn carry_over(&mut self, rules: &Rules, log: &[Letter]) {
        for shard in 0..Partition::SHARDS {
            let (mut carried, mut states) = (0, 0);
            for (position, cell) in self.shards[shard].ages.clone().into_iter().rev() {
                if states >= CARRIED_STATES && !self.is_exhaustive {
                    break;
                }
                let index = self.cells[cell].groups.partition_point(|group| group.first.position < position);
                self.catch_up((shard, cell, index), rules, log, <[State]>::is_empty);
                let group = &mut self.cells[cell].groups[index];
                group.read = 0;
                (carried, states) = (carried + 1, states + group.states.len());
            }
            while self.shards[shard].ages.len() > carried && self.evict_oldest(shard) {}
        }
    }

    pub fn forget(&mut self, cell: Object) {
        while !self.of(cell).is_empty() {
            self.remove_oldest(Partition::shard(cell.id), cell.slot);
        }
    }

    fn evict_oldest(&mut self, shard: usize) -> bool {
        let Some((_, &cell)) = self.shards[shard].ages.first_key_value() else { return false };
        self.evicted += self.remove_oldest(shard, cell);
        true
    }

    /// Returns how many states went.
    fn remove_oldest(&mut self, shard: usize, cell: ObjectSlot) -> u64 {
        let (shard, cell) = (&mut self.shards[shard], &mut self.cells[cell]);
        let Some(group) = cell.groups.pop_front() else { return 0 };
        shard.ages.remove(&group.first.position);
        shard.bytes -= group.bytes;
        cell.states -= group.states.len();
        group.states.len() as u64
    }
}

fn size_of_states(states: &[State]) -> usize {
    size_of::<Group>() + states.iter().map(|state| state.guess.bytes()).sum::<usize>()
}
