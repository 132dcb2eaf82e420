//! Races that this very run leaves unordered.
//!
//! This is schedulable happens-before (Mathur, Kini and Viswanathan, OOPSLA 2018) over Rust's memory model: a read
//! of a cell follows the write that it saw, so that one race does not cause reports of others. Every pair found is
//! a data race, and every access that races with an earlier one is found.

mod frontier;
mod rules;

use crate::arena::{Arena, allowance};
use crate::clock::Clock;
use crate::config::Partition;
use crate::engine::{Cause, KeptEvent, Latest, Object, Output, Proof, Step, StepOp};
use crate::event::{AccessKind, Position};
use crate::finding::{Handoff, Status};
use crate::lockset::Held;
use crate::prefetch::prefetch_start;
use crate::slots::{ObjectSlot, Slot, Table, ThreadSlot};
use frontier::Frontier;
use rules::{SyncState, ThreadState};

const MIN_GROWTH: usize = 64 << 10;

#[derive(Default)]
pub(crate) struct Observed {
    threads: Table<ThreadSlot, ThreadState>,
    sync: Table<ObjectSlot, SyncState>,
    cells: Table<ObjectSlot, Frontier>,
    arena: Arena,
    /// The size of the arena at which the next sweep is due.
    sweep_at: usize,
    partition: Partition,
}

impl Observed {
    /// What its tables take for each object.
    pub const ROW: usize = size_of::<Frontier>() + size_of::<SyncState>();

    pub fn new(partition: Partition) -> Self {
        Self { partition, ..Self::default() }
    }

    /// What happens before a thread's next event. Its own component lags.
    #[inline(always)]
    fn clock(&self, thread: ThreadSlot) -> &Clock {
        self.threads.get(thread).map_or(const { &Clock::EMPTY }, ThreadState::clock)
    }

    pub fn follows(&self, thread: ThreadSlot, other: ThreadSlot, position: Position) -> bool {
        self.threads.get(thread).is_some_and(|state| state.clock().covers(other, position))
    }

    /// The acquire that most likely ordered `thread` after `first`.
    pub fn handoff(&self, first: &KeptEvent, thread: ThreadSlot) -> Option<Handoff> {
        self.threads.get(thread)?.handoff_after(first)
    }

    pub fn latest(&self, cell: ObjectSlot) -> &Latest {
        self.cells.get(cell).map_or(const { &Latest::NONE }, |cell| &cell.latest)
    }

    pub fn guarded_accesses(&self, cell: ObjectSlot) -> Option<[Option<&KeptEvent>; 2]> {
        self.cells.get(cell)?.guarded()
    }

    /// What the writer knew then is gone, so a racing read learns all that it knows now.
    pub fn restore(&mut self, cell: ObjectSlot, access: &KeptEvent) {
        let cell = self.cells.entry(cell);
        cell.add(access, access.writes());
        if access.writes() {
            cell.write_clock = self.threads[access.slot].save(&mut self.arena);
        }
    }

    #[inline(always)]
    pub fn prefetch_row(&self, cell: ObjectSlot) {
        self.cells.prefetch(cell);
    }

    #[inline(always)]
    pub fn prefetch_owned(&self, cell: ObjectSlot) {
        self.cells.get(cell).into_iter().for_each(|cell| prefetch_start(cell.others()));
    }

    /// Takes a step once the `other` engines have, since a racing read need not follow the write that it saw.
    #[inline(always)]
    pub fn step(
        &mut self,
        step: Step,
        op: StepOp<'_>,
        proofs: &mut Vec<Proof>,
        others: impl FnOnce(&Latest, &mut Output<'_>),
    ) {
        let StepOp::Access(object, kind, access) = op else {
            others(const { &Latest::NONE }, &mut Output { happens_before: self.clock(step.slot), proofs });
            return self.synchronise(step, op);
        };
        let (mut thread, mut cell) = (self.threads.entry(step.slot), self.cells.entry(object.slot));
        others(&cell.latest, &mut Output { happens_before: thread.clock(), proofs });
        if !cell.is_behind(access, thread.clock()) {
            self.race(object, kind, access, proofs);
            (thread, cell) = (&mut self.threads[step.slot], &mut self.cells[object.slot]);
        }
        cell.add(access, kind.writes());
        if kind.writes() {
            cell.write_clock = thread.save(&mut self.arena);
        }
    }

    #[inline(always)]
    fn synchronise(&mut self, step: Step, op: StepOp<'_>) {
        if let StepOp::Guarded(..) | StepOp::Attempt(..) = op {
            return;
        }
        let thread = self.threads.entry(step.slot);
        match op {
            StepOp::Acquire(lock, mode, context) => {
                let held = Held { lock: lock.id, mode, context, origin: lock.origin };
                thread.lock(step, held, self.sync.entry(lock.slot));
            }
            StepOp::Release(lock, mode) => thread.unlock(step, mode, self.sync.entry(lock.slot)),
            StepOp::Atomic(atomic, kind, order) => {
                let atomic = self.sync.entry(atomic.slot);
                if kind.reads() {
                    thread.load(atomic, order);
                }
                if kind.writes() {
                    thread.store(step, atomic, order, kind.reads());
                }
            }
            StepOp::Fence(order) => thread.fence(step, order),
            StepOp::Signal(signal) => thread.signal(step, self.sync.entry(signal.slot)),
            StepOp::Await(signal) => thread.wait(self.sync.entry(signal.slot)),
            StepOp::Follow(other, Cause::Sync | Cause::Unseen) => {
                let [thread, leader] = self.threads.pair(step.slot, other.slot);
                thread.follow(other, leader);
            }
            StepOp::Claim(object) => {
                self.sync.get(object.slot).into_iter().for_each(|lock| thread.claim(lock));
                self.cells.reset(object.slot);
            }
            StepOp::Free(object) => {
                self.sync.reset(object.slot);
                self.cells.reset(object.slot);
            }
            StepOp::Follow(_, Cause::Causal | Cause::Implied)
            | StepOp::Access(..)
            | StepOp::Attempt(..)
            | StepOp::Guarded(..)
            | StepOp::Pin
            | StepOp::Tick => {}
        }
    }

    /// Deals with an access that does not follow all the earlier ones.
    #[inline(never)]
    fn race(&mut self, object: Object, kind: AccessKind, access: &KeptEvent, proofs: &mut Vec<Proof>) {
        let (thread, cell) = (&mut self.threads[access.slot], &mut self.cells[object.slot]);
        let written = cell.written();
        let mut out = Output { happens_before: thread.clock(), proofs };
        cell.set_aside(access, thread.clock(), |earlier| {
            if self.partition.owns(object.id) {
                out.race(object, earlier, access, Status::Observed, None);
            }
        });
        if let Some((writer, written_at)) = written
            && kind.reads()
            && writer != access.slot
        {
            thread.learn(self.arena.get(cell.write_clock), writer, written_at);
        }
    }

    /// Sweeps, if that would pay for itself by now.
    pub fn tidy(&mut self) {
        if self.arena.bytes() >= self.sweep_at {
            self.sweep();
        }
    }

    /// Drops the saved clocks that no cell has.
    pub fn sweep(&mut self) {
        let mut live = vec![false; self.arena.len()];
        self.cells.iter().for_each(|(_, cell)| live[cell.write_clock.index()] = true);
        let moved = self.arena.compact(&live);
        self.cells.values_mut().for_each(|cell| cell.write_clock = moved[cell.write_clock.index()]);
        self.threads.values_mut().for_each(|thread| thread.saved = None);
        self.sweep_at = self.arena.bytes() + allowance(self.arena.bytes(), self.cells.len()).max(MIN_GROWTH);
    }

    pub fn bytes(&self) -> usize {
        self.arena.bytes() + self.sync.owned_bytes(SyncState::bytes) + self.cells.owned_bytes(Frontier::bytes)
    }
}
