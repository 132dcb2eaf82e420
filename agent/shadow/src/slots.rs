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
use crate::rereads::Table;
use crate::{Apart, lock};

pub(crate) struct Slots {
    /// The last moment of each finished thread, oldest first.
    idle: Mutex<VecDeque<Moment>>,
    count: AtomicUsize,
    times: [Apart<AtomicU64>; Moment::SLOTS],
    tables: [OnceLock<Box<Table>>; Moment::SLOTS],
    pub idle_limit: AtomicUsize,
    pub merged: AtomicU64,
}

impl Slots {
    pub const fn new() -> Self {
        Self {
            idle: Mutex::new(VecDeque::new()),
            count: AtomicUsize::new(0),
            times: [const { Apart(AtomicU64::new(0)) }; _],
            tables: [const { OnceLock::new() }; _],
            idle_limit: AtomicUsize::new(0),
            merged: AtomicU64::new(0),
        }
    }

    /// The first moment of a new thread, which follows `known` in any case. `None` if all slots are in use.
    pub fn admit(&self, known: &Clock) -> Option<Moment> {
        let (mut idle, count) = (lock(&self.idle), &self.count);
        let is_full = count.load(Relaxed) == Moment::SLOTS;
        let mut reuse = idle.iter().rposition(|&last| known.covers(last));
        if reuse.is_none() && idle.len() > if is_full { 0 } else { self.idle_limit.load(Relaxed) } {
            self.merged.fetch_add(1, Relaxed);
            reuse = Some(0);
        }
        let fresh = || (!is_full).then(|| Moment::new(count.fetch_add(1, Relaxed), 0));
        let last = reuse.and_then(|index| idle.remove(index)).or_else(fresh)?;
        Some(Moment::new(last.slot(), Moment::after_step(last.time())))
    }

    /// The table of a slot's reads.
    #[inline]
    pub fn table(&self, slot: usize) -> &Table {
        // SAFETY: all zeros is an empty table.
        self.tables[slot].get_or_init(|| unsafe { Box::new_zeroed().assume_init() })
    }

    pub fn retire(&self, last: Moment) {
        lock(&self.idle).push_back(last);
    }

    #[inline]
    pub fn publish(&self, now: Moment) {
        self.times[now.slot()].store(now.bits(), Relaxed);
    }

    /// Where every thread is now.
    pub fn present(&self) -> Clock {
        let mut clock = Clock::new();
        (0..self.count.load(Relaxed)).for_each(|slot| clock.raise(Moment::from_bits(self.times[slot].load(Relaxed))));
        clock
    }
}
