//! Testing each access against the kept ones.
//!
//! A pair is reported only with a witness, or if the run itself left it unordered. A search that is cut short is counted.

use super::grain::Search;
use super::history::{History, Past};
use super::kept::{Access, Cell, Kept};
use super::sweep::Visit;
use crate::clock::Clock;
use crate::config::{Config, EngineKind, Partition};
use crate::engine::{KeptEvent, Object, Output, Schedule, StepOp};
use crate::finding::Status;
use crate::slots::ObjectSlot;

pub(crate) struct Races {
    kept: Kept,
    pub cut_short: u64,
    grains: bool,
    /// What a witness amounts to.
    status: Status,
    /// Look for witnesses of observed races too, although they need none.
    witness_observed: bool,
    partition: Partition,
}

impl Races {
    pub fn new(config: &Config, status: Status) -> Self {
        Self {
            kept: Kept::new(config.shortcuts.spare_accesses),
            cut_short: 0,
            grains: config.engine != EngineKind::Prefix,
            status,
            witness_observed: config.complete_witnesses && status == Status::Predicted,
            partition: config.partition,
        }
    }

    #[inline(always)]
    pub fn prefetch_row(&self, cell: ObjectSlot) {
        self.kept.cells.prefetch(cell);
    }

    #[inline(always)]
    pub fn prefetch_owned(&self, cell: ObjectSlot) {
        self.kept.cells.get(cell).into_iter().for_each(Cell::prefetch_older);
    }

    pub fn roots(&mut self, visit: &mut Visit<'_>) {
        self.kept.roots(visit);
    }

    pub fn bytes(&self) -> usize {
        self.kept.bytes()
    }

    /// How many accesses were dropped that no kept one stands for.
    pub fn evicted(&self) -> u64 {
        self.kept.budget.evicted
    }

    #[inline(always)]
    pub fn step(&mut self, op: StepOp<'_>, history: &mut History, out: &mut Output<'_>) {
        match op {
            StepOp::Access(cell, _, access) => self.access(cell, access, history, out),
            StepOp::Claim(object) | StepOp::Free(object) => self.kept.forget(object.slot),
            _ => {}
        }
    }

    #[inline(always)]
    fn access(&mut self, cell: Object, access: &KeptEvent, history: &mut History, out: &mut Output<'_>) {
        let (past, mut known) = history.past_with_grain(access);
        let mut kept = self.kept.cells.entry(cell.slot);
        if kept.is_exposed_by(access) && candidates(kept, access, known).next().is_some() {
            self.test(cell, access, history, out);
            (kept, known) = (&mut self.kept.cells[cell.slot], &history.threads[access.slot].clock);
        }
        kept.insert(access, past, known, &mut self.kept.budget);
    }

    #[cold]
    fn test(&mut self, cell: Object, access: &KeptEvent, history: &mut History, out: &mut Output<'_>) {
        // Every partition does this much, so that all keep the same history.
        let base = history.closed_past(access.slot, access.position);
        if self.partition.owns(cell.id) {
            for (first, past) in candidates(&self.kept.cells[cell.slot], access, &history.threads[access.slot].clock) {
                let is_in_past = base.covers(first.slot, first.position);
                let observed = !is_in_past && out.is_observed(first);
                if !observed && out.has_race_like(first) {
                    continue;
                }
                let mut search = match is_in_past || observed && !self.witness_observed {
                    true => Search::Exhausted,
                    false => self.search(history, &base, first, *past),
                };
                if self.grains && !observed && matches!(search, Search::Exhausted) {
                    search = history.find_two_grains(first, *past, access);
                }
                match search {
                    Search::Found(schedule) => out.race(cell, first, access, self.status, Some(schedule)),
                    _ if observed => out.race(cell, first, access, Status::Observed, None),
                    Search::CutShort => self.cut_short += 1,
                    Search::Exhausted => {}
                }
            }
        }
        history.resume_from(access.slot, base);
    }

    fn search(&self, history: &History, base: &Clock, first: &KeptEvent, past: Past) -> Search {
        let mut prefix = base.clone();
        history.include_past(&mut prefix, first.slot, first.position, past);
        if history.close(&mut prefix, |_, _| false, |cut| cut.covers(first.slot, first.position)) {
            debug_assert!(!prefix.covers(first.slot, first.position), "the first access is still to run");
            Search::Found(Schedule { prefix, grain: Clock::default() })
        } else if self.grains {
            history.find_grain(base, first, past)
        } else {
            Search::Exhausted
        }
    }
}

/// The kept accesses that conflict with this one, lie outside `cut`, and share no excluding lock with it.
#[inline(always)]
fn candidates<'a>(kept: &'a Cell, access: &'a KeptEvent, cut: &'a Clock) -> impl Iterator<Item = &'a Access> {
    kept.accesses().filter(move |(first, _)| {
        first.conflicts(access) && !cut.covers(first.slot, first.position) && !first.locks.excludes(&access.locks)
    })
}
