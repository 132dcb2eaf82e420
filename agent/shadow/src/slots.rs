//! Handing out clock slots.
//!
//! A thread that takes over a slot goes on from its time, so it counts as coming after the last owner. That costs
//! nothing when its parent already follows that owner. Otherwise it can hide a race, and is counted.

use std::collections::VecDeque;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicU64, AtomicUsize};
use std::sync::{Mutex, OnceLock};

use foresee_analysis::Moment;

use crate::clock::Clock;
use crate::mapped::Mapped;
use crate::past::Past;
use crate::rereads::Table;
use crate::{Apart, coarse, deferred, grants, lock};

pub(crate) struct Slots {
    /// What each finished thread has left, oldest first.
    idle: Mutex<VecDeque<(Moment, Box<Past>)>>,
    count: AtomicUsize,
    times: [Apart<AtomicU64>; Moment::SLOTS],
    /// The first time of each slot's latest owner.
    births: [AtomicU64; Moment::SLOTS],
    tables: [OnceLock<Box<Table>>; Moment::SLOTS],
    deferred: [OnceLock<Box<deferred::Table>>; Moment::SLOTS],
    scans: [OnceLock<Box<coarse::Table>>; Moment::SLOTS],
    grants: [Mapped<grants::Table>; Moment::SLOTS],
    pub idle_limit: AtomicUsize,
    pub merged: AtomicU64,
}

impl Slots {
    pub const fn new() -> Self {
        Self {
            idle: Mutex::new(VecDeque::new()),
            count: AtomicUsize::new(0),
            times: [const { Apart(AtomicU64::new(0)) }; _],
            births: [const { AtomicU64::new(0) }; _],
            tables: [const { OnceLock::new() }; _],
            deferred: [const { OnceLock::new() }; _],
            scans: [const { OnceLock::new() }; _],
            grants: [const { Mapped::new() }; _],
            idle_limit: AtomicUsize::new(0),
            merged: AtomicU64::new(0),
        }
    }

    /// The first moment of a new thread, given what it `follows` in any case, and the memory for its past.
    ///
    /// `None` if all slots are in use.
    pub fn admit(&self, follows: impl Fn(Moment) -> bool) -> Option<(Moment, Box<Past>)> {
        let (mut idle, count) = (lock(&self.idle), &self.count);
        let is_full = count.load(Relaxed) == Moment::SLOTS;
        let mut reuse = idle.iter().rposition(|&(last, _)| follows(last));
        if reuse.is_none() && idle.len() > if is_full { 0 } else { self.idle_limit.load(Relaxed) } {
            self.merged.fetch_add(1, Relaxed);
            reuse = Some(0);
        }
        let fresh = || (!is_full).then(|| (Moment::new(count.fetch_add(1, Relaxed), 0), Past::new()));
        let (last, past) = reuse.and_then(|index| idle.remove(index)).or_else(fresh)?;
        let first = Moment::new(last.slot(), Moment::after_step(last.time()));
        self.births[first.slot()].store(first.time(), Relaxed);
        Some((first, past))
    }

    /// Whether the slot of a moment has had another owner since.
    #[inline(always)]
    pub fn is_taken_over(&self, moment: Moment) -> bool {
        moment.time() < self.births[moment.slot()].load(Relaxed)
    }

    /// How many have been given out. They are the lowest.
    pub fn count(&self) -> usize {
        self.count.load(Relaxed)
    }

    /// The table of a slot's reads.
    #[inline]
    pub fn table(&self, slot: usize) -> &Table {
        // SAFETY: all zeros is an empty table.
        self.tables[slot].get_or_init(|| unsafe { Box::new_zeroed().assume_init() })
    }

    /// The table of the accesses that a slot's thread has deferred.
    pub fn deferred(&self, slot: usize) -> &deferred::Table {
        self.deferred[slot].get_or_init(deferred::Table::new)
    }

    pub fn deferred_if_any(&self, slot: usize) -> Option<&deferred::Table> {
        self.deferred[slot].get().map(Box::as_ref)
    }

    /// The table of a slot's reads of bytes that it has been granted.
    pub fn grants(&self, slot: usize) -> &Mapped<grants::Table> {
        &self.grants[slot]
    }

    /// The table of a slot's scans through coarse pages.
    pub fn scans(&self, slot: usize) -> &coarse::Table {
        self.scans[slot].get_or_init(coarse::Table::new)
    }

    pub fn retire(&self, last: Moment, past: Box<Past>) {
        lock(&self.idle).push_back((last, past));
    }

    /// Where a slot's thread says what its present moment is.
    pub fn time(&self, slot: usize) -> &AtomicU64 {
        &self.times[slot]
    }

    /// Where every thread is now.
    pub fn present(&self) -> Clock {
        let mut clock = Clock::default();
        let moments = (0..self.count()).map(|slot| Moment::from_bits(self.times[slot].load(Relaxed)));
        moments.filter(|moment| moment.time() > 0).for_each(|moment| clock.raise(moment));
        clock
    }
}
