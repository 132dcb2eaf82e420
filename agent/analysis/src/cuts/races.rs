//! Testing each access against the kept ones.
//!
//! A pair is reported only with a witness, or if the run itself left it unordered. A search that is cut short is counted.

use super::grain::Search;
use super::history::{History, Past};
use super::kept::{Cell, Kept, New};
use super::sweep::Root;
use crate::clock::Clock;
use crate::config::{Config, EngineKind, Partition};
use crate::engine::{KeptEvent, Latest, LatestOf, Object, Output, Schedule, Step, StepOp};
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

    pub fn roots<'a>(&'a mut self, latest: LatestOf<'_>) -> impl Iterator<Item = Root<'a>> {
        self.kept.roots(latest)
    }

    pub fn bytes(&self) -> usize {
        self.kept.bytes()
    }

    /// How many accesses were dropped that no kept one stands for.
    pub fn evicted(&self) -> u64 {
        self.kept.budget.evicted
    }

    #[inline(always)]
    pub fn step(&mut self, step: Step, op: StepOp<'_>, latest: &Latest, history: &mut History, out: &mut Output<'_>) {
        match op {
            StepOp::Access(cell, kind, event) => {
                self.access(cell, latest, New { step, writes: kind.writes(), event }, history, out)
            }
            StepOp::Claim(object) | StepOp::Free(object) => self.kept.forget(object.slot),
            _ => {}
        }
    }

    #[inline(always)]
    fn access(&mut self, cell: Object, latest: &Latest, new: New<'_>, history: &mut History, out: &mut Output<'_>) {
        let mut kept = self.kept.cells.entry(cell.slot);
        if kept.is_exposed_by(latest, new) {
            self.look_for_races(cell, latest, new.event, history, out);
            kept = &mut self.kept.cells[cell.slot];
        }
        let (past, known) = history.past_with_grain(new.step);
        kept.insert(latest, new, past, known, &mut self.kept.budget);
    }

    #[inline(never)]
    fn look_for_races(
        &mut self,
        cell: Object,
        latest: &Latest,
        access: &KeptEvent,
        history: &mut History,
        out: &mut Output<'_>,
    ) {
        let (kept, known) = (&self.kept.cells[cell.slot], &history.threads.entry(access.slot).clock);
        let has_candidates = || candidates(kept, latest, access, known).next().is_some();
        if !access.writes() && kept.has_writes_behind(latest, access, known) {
            debug_assert!(!has_candidates(), "a clock that covers a write covers all that the write followed");
        } else if has_candidates() {
            self.test(cell, latest, access, history, out);
        }
    }

    #[cold]
    fn test(&mut self, cell: Object, latest: &Latest, access: &KeptEvent, history: &mut History, out: &mut Output<'_>) {
        // Every partition does this much, so that all keep the same history.
        let base = history.closed_past(access.slot, access.position);
        if self.partition.owns(cell.id) {
            for (first, past) in
                candidates(&self.kept.cells[cell.slot], latest, access, &history.threads[access.slot].clock)
            {
                let is_in_past = base.covers(first.slot, first.position);
                let observed = !is_in_past && out.is_observed(first);
                if !observed && out.has_race_like(first) {
                    continue;
                }
                let mut search = match is_in_past || observed && !self.witness_observed {
                    true => Search::Exhausted,
                    false => self.search(history, &base, first, past),
                };
                if self.grains && !observed && matches!(search, Search::Exhausted) {
                    search = history.find_two_grains(first, past, access);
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
fn candidates<'a>(
    kept: &'a Cell,
    latest: &'a Latest,
    access: &'a KeptEvent,
    cut: &'a Clock,
) -> impl Iterator<Item = (&'a KeptEvent, Past)> {
    kept.accesses(latest).filter(move |(first, _)| {
        first.conflicts(access) && !cut.covers(first.slot, first.position) && !first.locks.excludes(&access.locks)
    })
}
