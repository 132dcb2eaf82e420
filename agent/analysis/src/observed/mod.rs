//! Races that this very run leaves unordered.
//!
//! This is schedulable happens-before (Mathur, Kini and Viswanathan, OOPSLA 2018) over Rust's memory model: a read
//! of a cell follows the write that it saw, so that one race does not cause reports of others. Every pair found is
//! a data race, and every access that races with an earlier one is found.

mod frontier;
mod rules;

use std::rc::Rc;

use crate::clock::Clock;
use crate::config::Partition;
use crate::engine::{Action, Edge, Object, Output, Proof, Sighting, Step};
use crate::event::{AccessKind, Position};
use crate::finding::{Handoff, Status};
use crate::slots::{ObjectSlot, Table, ThreadSlot};
use frontier::Frontier;
use rules::{SyncState, ThreadState};

#[derive(Default)]
pub(crate) struct Observed {
    threads: Table<ThreadSlot, ThreadState>,
    sync: Table<ObjectSlot, SyncState>,
    cells: Table<ObjectSlot, CellState>,
    partition: Partition,
}

#[derive(Default)]
struct CellState {
    frontier: Frontier,
    /// The latest write, and what its thread knew.
    written: (ThreadSlot, Position),
    write_clock: Option<Rc<[Position]>>,
}

impl Observed {
    /// What its tables take for each object.
    pub const ROW: usize = size_of::<CellState>() + size_of::<SyncState>();

    pub fn new(partition: Partition) -> Self {
        Self { partition, ..Self::default() }
    }

    /// What happens before a thread's next event. Its own component lags.
    #[inline]
    pub fn clock(&mut self, thread: ThreadSlot) -> &Clock {
        self.threads.entry(thread).clock()
    }

    pub fn follows(&self, thread: ThreadSlot, other: ThreadSlot, position: Position) -> bool {
        self.threads.get(thread).is_some_and(|state| state.clock().covers(other, position))
    }

    /// The acquire that most likely ordered `thread` after `first`.
    pub fn handoff(&self, first: &Sighting, thread: ThreadSlot) -> Option<Handoff> {
        self.threads.get(thread)?.handoff_after(first)
    }

    pub fn anticipate(&self, cells: &[ObjectSlot]) {
        self.cells.preload(cells, |cell| (cell.written, cell.frontier.outline()));
        self.cells.preload(cells, |cell| {
            let clock = cell.write_clock.as_ref().map(|clock| (Rc::strong_count(clock), clock.last().copied()));
            (clock, cell.frontier.oldest())
        });
    }

    #[inline(always)]
    pub fn step(&mut self, step: &Step<'_>, proofs: &mut Vec<Proof>) {
        let thread = self.threads.entry(step.slot);
        if !matches!(step.action, Action::Free(_)) {
            thread.last = step.position;
        }
        match step.action {
            Action::Access(cell, kind) => self.access(step, cell, kind, proofs),
            Action::Acquire(lock, mode) => thread.lock(step, lock, mode, self.sync.entry(lock.slot)),
            Action::Release(lock, mode) => thread.unlock(step, mode, self.sync.entry(lock.slot)),
            Action::Atomic(atomic, kind, order) => {
                let atomic = self.sync.entry(atomic.slot);
                if kind.reads() {
                    thread.load(atomic, order);
                }
                if kind.writes() {
                    thread.store(step, atomic, order, kind.reads());
                }
            }
            Action::Fence(order) => thread.fence(step, order),
            Action::Signal(signal) => thread.signal(step, self.sync.entry(signal.slot)),
            Action::Await(signal) => thread.wait(self.sync.entry(signal.slot)),
            Action::Follow(other, Edge::Sync | Edge::Unseen) => {
                let [thread, leader] = self.threads.pair(step.slot, other);
                thread.follow(other, leader);
            }
            Action::Claim(object) => {
                self.sync.get(object.slot).into_iter().for_each(|lock| thread.claim(lock));
                self.cells.reset(object.slot);
            }
            Action::Free(object) => {
                self.sync.reset(object.slot);
                self.cells.reset(object.slot);
            }
            Action::Follow(_, Edge::Causal)
            | Action::Attempt(..)
            | Action::Guarded(..)
            | Action::Pin
            | Action::Tick => {}
        }
    }

    #[inline]
    fn access(&mut self, step: &Step<'_>, object: Object, kind: AccessKind, proofs: &mut Vec<Proof>) {
        let (thread, cell) = (&mut self.threads[step.slot], self.cells.entry(object.slot));
        let clock = thread.clock();
        let mut out = Output { happens_before: clock, proofs };
        cell.frontier.add(step, kind, clock, |earlier| {
            if self.partition.owns(object.id) {
                out.race(earlier, step, Status::Observed, None);
            }
        });
        let (writer, written_at) = cell.written;
        if kind.reads()
            && writer != step.slot
            && let Some(known) = &cell.write_clock
        {
            thread.learn(known, writer, written_at);
        }
        if kind.writes() {
            cell.written = (step.slot, step.position);
            thread.share_clock(&mut cell.write_clock);
        }
    }

    pub fn bytes(&self) -> usize {
        let share = |clock: &Rc<[Position]>| (size_of_val(&**clock) + 32) / Rc::strong_count(clock);
        let cell = |cell: &CellState| cell.frontier.bytes() + cell.write_clock.as_ref().map_or(0, share);
        self.sync.owned_bytes(SyncState::bytes) + self.cells.owned_bytes(cell)
    }
}
