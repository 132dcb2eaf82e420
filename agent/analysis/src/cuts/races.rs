//! Testing each access against the kept ones.

use super::grain::Search;
use super::history::{History, Past};
use super::kept::{Access, Kept};
use crate::clock::Clock;
use crate::config::{Config, EngineKind, Partition};
use crate::engine::{Action, Object, Output, Schedule, Sighting, Step};
use crate::event::AccessKind;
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
    pub fn step(&mut self, step: &Step<'_>, history: &mut History, out: &mut Output<'_>) {
        match step.action {
            Action::Access(cell, kind) => self.access(step, cell, kind, history, out),
            Action::Claim(object) | Action::Free(object) => self.kept.forget(object.slot),
            _ => {}
        }
    }

    #[inline]
    fn access(&mut self, step: &Step<'_>, cell: Object, kind: AccessKind, history: &mut History, out: &mut Output<'_>) {
        let past = history.past_with_grain(step.slot);
        if self.kept.cells.entry(cell.slot).is_exposed_by(step.locks, kind.writes())
            && candidates(&self.kept, step, cell, kind, &history.threads[step.slot].clock).next().is_some()
        {
            self.test(step, cell, kind, history, out);
        }
        self.kept.insert(cell.slot, Sighting::of(step, kind.into()), past, &history.threads[step.slot].clock);
    }

    #[cold]
    fn test(&mut self, step: &Step<'_>, cell: Object, kind: AccessKind, history: &mut History, out: &mut Output<'_>) {
        // Every partition does this much, so that all keep the same history.
        let base = history.closed_past(step.slot, step.position);
        if self.partition.owns(cell.id) {
            for (first, past) in candidates(&self.kept, step, cell, kind, &base) {
                let observed = out.is_observed(first);
                if !observed && out.has_race_like(first) {
                    continue;
                }
                let search = match observed && !self.witness_observed {
                    true => Search::Exhausted,
                    false => self.search(history, &base, first, *past),
                };
                match search {
                    Search::Found(schedule) => out.race(first, step, self.status, Some(schedule)),
                    _ if observed => out.race(first, step, Status::Observed, None),
                    Search::CutShort => self.cut_short += 1,
                    Search::Exhausted => {}
                }
            }
        }
        history.resume_from(step.slot, base);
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
#[inline]
fn candidates<'a>(
    kept: &'a Kept,
    step: &'a Step<'_>,
    cell: Object,
    kind: AccessKind,
    cut: &'a Clock,
) -> impl Iterator<Item = &'a Access> {
    kept.cells[cell.slot].accesses().filter(move |(first, _)| {
        first.conflicts(step, kind) && !cut.covers(first.slot, first.position) && !first.locks.excludes(step.locks)
    })
}
