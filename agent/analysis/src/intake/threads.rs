//! The live threads and their clock slots.
//!
//! A thread that takes over a slot continues its timeline, so it is ordered after the slot's last owner. That costs
//! nothing when its parent already follows that owner. Otherwise it can hide a race, and is counted.

use std::collections::VecDeque;
use std::ops::{Index, IndexMut};

use rustc_hash::FxHashMap;
use smallvec::SmallVec;

use super::IllFormed;
use crate::clock::{Clock, points};
use crate::config::Config;
use crate::engine::{KeptEvent, Object, Step};
use crate::event::{ContextId, Position, ThreadId};
use crate::finding::{Act, Stop};
use crate::lockset::{Held, LockSet, LockSetCache};
use crate::recent::RecentThreads;
use crate::slots::{Slot, Table, ThreadSlot};

/// Threads whose slot is remembered after they lose it, for a late join.
const REMEMBERED: usize = 4096;
/// Earlier owners of a slot that an ordinary witness can name.
const NAMED_OWNERS: usize = 4;

pub(crate) struct Thread {
    /// The position of the slot's latest step.
    pub last: Position,
    /// The latest position at which another thread may have followed this one unseen.
    pub followed_unseen: Position,
    /// A shared lock that is taken again appears again.
    pub held: Vec<Held>,
    /// The lock that it took last, until it releases any. That one is mostly the next to be looked up.
    pub just_taken: Option<Object>,
    pub waiting: Option<Wait>,
    life: Life,
    /// Its latest access or attempt, and whether it has taken or released a lock since.
    sighting: KeptEvent,
    held_changed: bool,
    /// Who has had the slot, and from when.
    owners: VecDeque<(Position, ThreadId)>,
}

#[derive(Clone, Copy, PartialEq)]
enum Life {
    Running,
    /// It has ended, but a guard that it leaked or sent away keeps a section open, and the slot with it.
    Holding,
    Finished,
}

/// Steps that together follow all that a thread has done.
pub(super) type LastSteps = SmallVec<[Step; 2]>;

/// A request that has not been granted.
pub(crate) struct Wait {
    pub request: KeptEvent,
    pub lock: Object,
    pub stalled: bool,
}

impl Thread {
    /// The thread as it is now, doing `act`.
    #[inline(always)]
    pub fn sighting(
        &mut self,
        position: Position,
        context: ContextId,
        act: Act,
        cache: &mut LockSetCache,
    ) -> &KeptEvent {
        if std::mem::take(&mut self.held_changed) {
            self.sighting.locks.set(&self.held, cache);
        }
        (self.sighting.position, self.sighting.context, self.sighting.act) = (position, context, act);
        &self.sighting
    }

    pub fn id(&self) -> ThreadId {
        self.sighting.thread
    }

    #[inline(always)]
    pub fn held_mut(&mut self) -> &mut Vec<Held> {
        self.held_changed = true;
        &mut self.held
    }
}

pub(crate) struct Threads {
    table: Table<ThreadSlot, Thread>,
    slots: FxHashMap<ThreadId, ThreadSlot>,
    /// Some of the running threads.
    recent: RecentThreads<ThreadSlot>,
    /// Slots of finished threads, oldest first.
    idle: VecDeque<ThreadSlot>,
    /// Threads that have lost their slot, each with its last step there.
    retired: FxHashMap<ThreadId, Step>,
    retired_order: VecDeque<ThreadId>,
    /// In each slot, the last step of any thread that is no longer remembered.
    anonymous: Vec<Step>,
    idle_slots: usize,
    named_owners: usize,
    pub displaced: u64,
}

impl Threads {
    /// Clocks take memory quadratic in this.
    pub const LIMIT: usize = 4096;

    pub fn new(config: &Config) -> Self {
        Self {
            table: Table::default(),
            slots: FxHashMap::default(),
            recent: RecentThreads::default(),
            idle: VecDeque::new(),
            retired: FxHashMap::default(),
            retired_order: VecDeque::new(),
            anonymous: Vec::new(),
            idle_slots: config.shortcuts.idle_slots,
            named_owners: if config.complete_witnesses { usize::MAX } else { NAMED_OWNERS },
            displaced: 0,
        }
    }

    /// The slot of a running thread, if that is quickly found.
    #[inline(always)]
    pub(super) fn recent(&self, id: ThreadId) -> Option<ThreadSlot> {
        self.recent.get(id)
    }

    pub(super) fn running(&mut self, id: ThreadId) -> Option<ThreadSlot> {
        let slot = self.slots.get(&id).copied().filter(|&slot| self.table[slot].life != Life::Finished)?;
        self.recent.insert(id, slot);
        Some(slot)
    }

    pub(super) fn finish(&mut self, id: ThreadId) {
        let Some(slot) = self.running(id) else { return };
        (self.table[slot].waiting, self.table[slot].life) = (None, Life::Holding);
        self.free_slot_if_done(slot);
    }

    /// Lets a slot be used again, if its thread has ended and has no section open.
    pub(super) fn free_slot_if_done(&mut self, slot: ThreadSlot) {
        let thread = &mut self.table[slot];
        if thread.life == Life::Holding && thread.held.is_empty() {
            thread.life = Life::Finished;
            self.recent.remove(thread.id());
            self.idle.push_back(slot);
        }
    }

    /// Lets a finished thread run on in the slot that it still has.
    pub(super) fn revive(&mut self, id: ThreadId) -> Option<ThreadSlot> {
        let slot = *self.slots.get(&id)?;
        self.table[slot].life = Life::Running;
        self.idle.retain(|&idle| idle != slot);
        Some(slot)
    }

    /// A thread that is not known may be any that was forgotten.
    pub(super) fn past(&self, id: ThreadId) -> LastSteps {
        match self.known_past(id) {
            past if past.is_empty() => self.anonymous.as_slice().into(),
            past => past,
        }
    }

    pub(super) fn known_past(&self, id: ThreadId) -> LastSteps {
        self.slots.get(&id).map(|&slot| self.last_step(slot)).or(self.retired.get(&id).copied()).into_iter().collect()
    }

    pub(super) fn last_step(&self, slot: ThreadSlot) -> Step {
        Step { position: self.table[slot].last, slot }
    }

    /// Makes threads that appear with no fork follow `step`.
    pub(super) fn order_new_threads_after(&mut self, step: Step) {
        match self.anonymous.iter_mut().find(|known| known.slot == step.slot) {
            Some(known) => known.position = known.position.max(step.position),
            None => self.anonymous.push(step),
        }
    }

    /// Finds a slot for a new thread, given whether it will follow a slot's event in any case.
    pub(super) fn admit(
        &mut self,
        id: ThreadId,
        position: Position,
        follows: impl Fn(ThreadSlot, Position) -> bool,
    ) -> Result<ThreadSlot, IllFormed> {
        let full = self.table.len() == Self::LIMIT;
        let mut reuse = self.idle.iter().position(|&slot| follows(slot, self.table[slot].last));
        if reuse.is_none() && (self.idle.len() > self.idle_slots || full && !self.idle.is_empty()) {
            self.displaced += 1;
            reuse = Some(0);
        }
        let slot = match reuse.and_then(|index| self.idle.remove(index)) {
            Some(slot) => {
                self.retire(slot);
                slot
            }
            None if full => return Err(IllFormed::TooManyThreads),
            None => self.table.push(Thread {
                last: Position::START,
                followed_unseen: Position::START,
                held: Vec::new(),
                just_taken: None,
                waiting: None,
                life: Life::Running,
                sighting: KeptEvent {
                    position,
                    slot: ThreadSlot::new(self.table.len()),
                    thread: id,
                    context: ContextId::NONE,
                    act: Act::Read,
                    locks: LockSet::default(),
                },
                held_changed: false,
                owners: VecDeque::new(),
            }),
        };
        let thread = &mut self.table[slot];
        (thread.sighting.thread, thread.life) = (id, Life::Running);
        if thread.owners.len() == self.named_owners {
            thread.owners.pop_front();
        }
        thread.owners.push_back((position, id));
        self.slots.insert(id, slot);
        Ok(slot)
    }

    fn retire(&mut self, slot: ThreadSlot) {
        let id = self.table[slot].id();
        self.slots.remove(&id);
        if self.retired.insert(id, self.last_step(slot)).is_none() {
            self.retired_order.push_back(id);
        }
        if self.retired_order.len() > REMEMBERED
            && let Some(oldest) = self.retired_order.pop_front()
            && let Some(last) = self.retired.remove(&oldest)
        {
            self.order_new_threads_after(last);
        }
    }

    /// A cut in terms of threads.
    pub fn stops(&self, cut: &Clock) -> Vec<Stop> {
        let mut stops = Vec::new();
        for (slot, time) in points(cut.times()) {
            let owners = &self.table[slot].owners;
            for (index, &(_, thread)) in owners.iter().enumerate().take_while(|(_, (since, _))| *since <= time) {
                let end = owners.get(index + 1).map_or(Position::NEVER, |(since, _)| since.previous());
                stops.push(Stop { thread, through: time.min(end) });
            }
        }
        stops
    }

    pub fn slots(&self) -> impl Iterator<Item = ThreadSlot> + use<> {
        self.table.slots()
    }

    pub fn len(&self) -> usize {
        self.table.len()
    }
}

impl Index<ThreadSlot> for Threads {
    type Output = Thread;

    #[inline]
    fn index(&self, slot: ThreadSlot) -> &Thread {
        &self.table[slot]
    }
}

impl IndexMut<ThreadSlot> for Threads {
    #[inline]
    fn index_mut(&mut self, slot: ThreadSlot) -> &mut Thread {
        &mut self.table[slot]
    }
}
