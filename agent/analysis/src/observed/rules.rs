//! Happens-before as Rust has it: C++20's rules, one function each.
//!
//! ```text
//! T1  write x  store flag (Release)
//! T2                                 load flag (Acquire)  read x
//! ```
//!
//! The store leaves T1's clock with the atomic, and the load joins it. If either is `Relaxed`, `x` races.

use crate::arena::Arena;
use crate::clock::Clock;
use crate::engine::{KeptEvent, Step};
use crate::event::{Mode, Order, Position};
use crate::finding::Handoff;
use crate::lockset::Held;
use crate::slots::{ClockSlot, ThreadSlot};

/// Acquires remembered for each thread, only to explain reports.
const HANDOFFS: usize = 8;

/// What a lock, atomic or signal passes on.
#[derive(Default)]
pub(super) struct SyncState {
    released: Clock,
    /// Readers pass their past on to writers, but not to each other.
    released_shared: Option<Box<Clock>>,
    last_release: (ThreadSlot, Position),
    /// The thread whose clock `released` is a copy of, and that clock's version.
    copied: Option<(ThreadSlot, u64)>,
}

impl SyncState {
    pub fn bytes(&self) -> usize {
        self.released.bytes() + self.released_shared.as_ref().map_or(0, |clock| clock.bytes())
    }
}

#[derive(Default)]
pub(super) struct ThreadState {
    clock: Clock,
    /// Changes with `clock`.
    version: u64,
    /// A copy of `clock` that cells share until it changes.
    pub saved: Option<ClockSlot>,
    /// What an acquire fence would learn from the relaxed loads so far.
    unfenced: Clock,
    /// What the latest release fence published, for relaxed stores to carry.
    fenced: Clock,
    /// A ring of acquires, each with the release that it followed.
    handoffs: [Option<(Handoff, ThreadSlot, Position)>; HANDOFFS],
    next_handoff: usize,
}

impl ThreadState {
    pub fn clock(&self) -> &Clock {
        &self.clock
    }

    #[inline(always)]
    pub fn lock(&mut self, step: Step, held: Held, lock: &SyncState) {
        let (releaser, released_at) = lock.last_release;
        if releaser != step.slot && !self.clock.covers(releaser, released_at) {
            self.handoffs[self.next_handoff % HANDOFFS] =
                Some((Handoff { lock: held, position: step.position }, releaser, released_at));
            self.next_handoff = self.next_handoff.wrapping_add(1);
            self.acquire(&lock.released);
        }
        if held.mode == Mode::Exclusive
            && let Some(readers) = &lock.released_shared
        {
            self.acquire(readers);
        }
    }

    #[inline(always)]
    pub fn unlock(&mut self, step: Step, mode: Mode, lock: &mut SyncState) {
        lock.last_release = (step.slot, step.position);
        match mode {
            // The holder already follows every earlier release.
            Mode::Exclusive => {
                if lock.copied.replace((step.slot, self.version)) != Some((step.slot, self.version)) {
                    lock.released.clone_from(&self.clock);
                }
                lock.released.raise(step.slot, step.position);
            }
            Mode::Shared => self.release(step, lock.released_shared.get_or_insert_default()),
        }
    }

    pub fn claim(&mut self, lock: &SyncState) {
        self.acquire(&lock.released);
        lock.released_shared.iter().for_each(|readers| self.acquire(readers));
    }

    pub fn load(&mut self, atomic: &SyncState, order: Order) {
        if order.acquires() {
            self.acquire(&atomic.released);
        } else {
            self.unfenced.join(atomic.released.times());
        }
    }

    /// Only a read-modify-write continues a release sequence.
    pub fn store(&mut self, step: Step, atomic: &mut SyncState, order: Order, continues: bool) {
        if !continues {
            atomic.released.clear();
        }
        if order.releases() {
            self.release(step, &mut atomic.released);
        } else {
            atomic.released.join(self.fenced.times());
        }
    }

    pub fn fence(&mut self, step: Step, order: Order) {
        if order.acquires() {
            self.change();
            self.clock.join(self.unfenced.times());
        }
        if order.releases() {
            self.fenced.clone_from(&self.clock);
            self.fenced.raise(step.slot, step.position);
        }
    }

    pub fn signal(&mut self, step: Step, signal: &mut SyncState) {
        self.release(step, &mut signal.released);
    }

    pub fn wait(&mut self, signal: &SyncState) {
        self.acquire(&signal.released);
    }

    pub fn follow(&mut self, step: Step, leader: &Self) {
        self.learn(leader.clock.times(), step.slot, step.position);
    }

    /// Follows the event of `slot` at `position`, which followed `known`.
    #[inline]
    pub fn learn(&mut self, known: &[Position], slot: ThreadSlot, position: Position) {
        // A thread can go on learning within one position, so only a later time proves that nothing is new.
        if self.clock.get(slot) <= position {
            self.change();
            self.clock.join(known);
            self.clock.raise(slot, position);
        }
    }

    #[inline]
    fn change(&mut self) {
        self.saved = None;
        self.version += 1;
    }

    #[inline]
    fn acquire(&mut self, from: &Clock) {
        self.change();
        self.clock.join(from.times());
    }

    #[inline]
    fn release(&self, step: Step, into: &mut Clock) {
        into.join(self.clock.times());
        into.raise(step.slot, step.position);
    }

    #[inline(always)]
    pub fn save(&mut self, arena: &mut Arena) -> ClockSlot {
        match self.saved {
            Some(saved) => saved,
            None => *self.saved.insert(arena.save(self.clock.times())),
        }
    }

    pub fn handoff_after(&self, first: &KeptEvent) -> Option<Handoff> {
        let later = self.handoffs.iter().flatten().filter(|(_, _, released_at)| *released_at > first.position);
        later.min_by_key(|(handoff, releaser, _)| (*releaser != first.slot, handoff.position)).map(|entry| entry.0)
    }
}
