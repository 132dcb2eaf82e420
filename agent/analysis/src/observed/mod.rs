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
use crate::lockset::Held;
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
    /// What the thread of the latest write knew.
    write_clock: Option<Rc<[Position]>>,
}

impl Observed {
    /// What its tables take for each object.
    pub const ROW: usize = size_of::<CellState>() + size_of::<SyncState>();

    pub fn new(partition: Partition) -> Self {
        Self { partition, ..Self::default() }
    }

    /// What happens before a thread's next event. Its own component lags.
    #[inline(always)]
    pub fn clock(&self, thread: ThreadSlot) -> &Clock {
        self.threads.get(thread).map_or(const { &Clock::EMPTY }, ThreadState::clock)
    }

    pub fn follows(&self, thread: ThreadSlot, other: ThreadSlot, position: Position) -> bool {
        self.threads.get(thread).is_some_and(|state| state.clock().covers(other, position))
    }

    /// The acquire that most likely ordered `thread` after `first`.
    pub fn handoff(&self, first: &Sighting, thread: ThreadSlot) -> Option<Handoff> {
        self.threads.get(thread)?.handoff_after(first)
    }

    pub fn anticipate(&self, cells: &[ObjectSlot]) {
        self.cells.preload(cells, |cell| cell.frontier.outline());
        self.cells.preload(cells, |cell| {
            let clock = cell.write_clock.as_ref().map(|clock| (Rc::strong_count(clock), clock.last().copied()));
            (clock, cell.frontier.oldest())
        });
    }

    #[inline(always)]
    pub fn step(&mut self, step: Step, action: Action<'_>, proofs: &mut Vec<Proof>) {
        if let Action::Guarded(..) | Action::Attempt(..) = action {
            return;
        }
        let thread = self.threads.entry(step.slot);
        match action {
            Action::Access(object, kind, access) => {
                let cell = self.cells.entry(object.slot);
                if !cell.frontier.is_behind(access, thread.clock()) {
                    cell.race(object, kind, access, thread, self.partition.owns(object.id).then_some(proofs));
                }
                cell.frontier.add(access);
                if kind.writes() {
                    thread.share_clock(&mut cell.write_clock);
                }
            }
            Action::Acquire(lock, mode, context) => {
                let held = Held { lock: lock.id, mode, context, origin: lock.origin };
                thread.lock(step, held, self.sync.entry(lock.slot));
            }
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
                let [thread, leader] = self.threads.pair(step.slot, other.slot);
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

    pub fn bytes(&self) -> usize {
        let share = |clock: &Rc<[Position]>| (size_of_val(&**clock) + 32) / Rc::strong_count(clock);
        let cell = |cell: &CellState| cell.frontier.bytes() + cell.write_clock.as_ref().map_or(0, share);
        self.sync.owned_bytes(SyncState::bytes) + self.cells.owned_bytes(cell)
    }
}

impl CellState {
    /// Deals with an access that does not follow all earlier ones. Its races go to `proofs`.
    #[inline(never)]
    fn race(
        &mut self,
        cell: Object,
        kind: AccessKind,
        access: &Sighting,
        thread: &mut ThreadState,
        proofs: Option<&mut Vec<Proof>>,
    ) {
        let written = self.frontier.written();
        let mut out = proofs.map(|proofs| Output { happens_before: thread.clock(), proofs });
        self.frontier.set_aside(access, thread.clock(), |earlier| {
            out.iter_mut().for_each(|out| out.race(cell, earlier, access, Status::Observed, None));
        });
        if kind.reads()
            && let (Some((writer, written_at)), Some(known)) = (written, &self.write_clock)
            && writer != access.slot
        {
            thread.learn(known, writer, written_at);
        }
    }
}
