//! Testing each access against the kept ones.

use super::grain::Search;
use super::history::{History, Past};
use super::kept::{Access, Cell, Kept};
use crate::clock::Clock;
use crate::config::{Config, EngineKind, Partition};
use crate::engine::{Action, Object, Output, Schedule, Sighting};
use crate::finding::Status;

pub(super) struct Races {
    pub kept: Kept,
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
    pub fn step(&mut self, action: Action<'_>, history: &mut History, out: &mut Output<'_>) {
        match action {
            Action::Access(cell, _, access) => self.access(cell, access, history, out),
            Action::Claim(object) | Action::Free(object) => self.kept.forget(object.slot),
            _ => {}
        }
    }

    #[inline(always)]
    fn access(&mut self, cell: Object, access: &Sighting, history: &mut History, out: &mut Output<'_>) {
        let (past, mut known) = history.past_with_grain(access);
        let mut kept = self.kept.cells.entry(cell.slot);
        if kept.is_exposed_by(access) && candidates(kept, access, known).next().is_some() {
            self.test(cell, access, history, out);
            (kept, known) = (&mut self.kept.cells[cell.slot], &history.threads[access.slot].clock);
        }
        kept.insert(access, past, known, &mut self.kept.budget);
    }

    #[cold]
    fn test(&mut self, cell: Object, access: &Sighting, history: &mut History, out: &mut Output<'_>) {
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

    fn search(&self, history: &History, base: &Clock, first: &Sighting, past: Past) -> Search {
        let mut prefix = base.clone();
        history.include_past(&mut prefix, first.slot, first.position, past);
        if history.close(&mut prefix, |_, _| false, |cut| cut.covers(first.slot, first.position)) {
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
fn candidates<'a>(kept: &'a Cell, access: &'a Sighting, cut: &'a Clock) -> impl Iterator<Item = &'a Access> {
    kept.accesses().filter(move |(first, _)| {
        first.conflicts(access) && !cut.covers(first.slot, first.position) && !first.locks.excludes(&access.locks)
    })
}
