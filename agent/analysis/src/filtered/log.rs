//! The latest steps of every thread, among which a moment can be looked up.

use std::collections::VecDeque;

use rustc_hash::{FxHashMap, FxHashSet};

use super::held::{Locks, RecentLocks};
use super::slots::Slots;
use crate::event::{ContextId, Event, Mode, ObjectId, Op, Position, ThreadId};
use crate::lockset::Held;
use crate::moment::Moment;
use crate::prefetch::prefetch_beyond;

/// How many earlier owners of a slot a report can name.
const NAMED_OWNERS: usize = 4096;
/// A full log drops one part in this many at once, which is cheaper than a step for each new one.
const DROPS_PER_LAP: usize = 64;
/// Each thread may have its turn at filling the log. Between them they keep room for the indices of this many logs.
const SPARE_LOGS: usize = 4;
/// Past this many, the locks that a thread holds are too many to copy at each step.
pub(super) const HELD_LIMIT: usize = 64;

/// A step's number, from 0 for the first of the stream.
pub(super) type Index = u64;

#[derive(Clone)]
pub(super) struct LoggedStep {
    pub position: Position,
    pub slot: u16,
    /// The slot's time just after the step.
    pub time: u64,
    pub op: Op,
    pub context: ContextId,
    /// What the thread holds just after the step.
    pub held: Locks,
}

#[derive(Default)]
struct Timeline {
    time: u64,
    /// The latest time that an edge has named.
    named: u64,
    held: Locks,
    steps: VecDeque<Index>,
    /// The latest step that has left the log.
    dropped: Option<LoggedStep>,
    /// Who has had the slot, and from which time.
    owners: VecDeque<(u64, ThreadId)>,
}

pub(super) struct Log {
    /// A ring, with each step at its index modulo the capacity.
    steps: Vec<LoggedStep>,
    /// The index of the oldest, and that of the next.
    first: Index,
    end: Index,
    /// A power of two.
    capacity: usize,
    timelines: Vec<Timeline>,
    slots: Slots,
    origins: FxHashMap<ObjectId, ContextId>,
    /// The locks of which a guard has, or may have, left the thread that took it.
    sent: FxHashSet<ObjectId>,
    recent: RecentLocks,
    /// No excerpt may start earlier. An edge can reach the stream before the step that it names, as when a `try_lock`
    /// fails against an acquire that is yet to be sent. An excerpt that had the step would lack the edge.
    pub floor: Index,
    /// Some thread held more locks than the log follows.
    pub lost_a_lock: bool,
}

impl Log {
    /// The capacity is rounded down.
    pub fn new(capacity: usize) -> Self {
        let (steps, timelines, slots, origins, sent, recent) = Default::default();
        Self {
            steps,
            first: 0,
            end: 0,
            capacity: 1 << capacity.max(1).ilog2(),
            timelines,
            slots,
            origins,
            sent,
            recent,
            floor: 0,
            lost_a_lock: false,
        }
    }

    /// Returns whether the event became a step.
    #[inline(always)]
    pub fn push(&mut self, position: Position, event: &Event) -> bool {
        // The common kinds each get a copy of the code, in which there is less to decide.
        match event.op {
            Op::Acquire(lock, mode) | Op::TryAcquire(lock, mode) => {
                self.step(position, event, |log, slot| log.acquire(slot, lock, mode, event.context))
            }
            Op::Release(lock) => self.step(position, event, |log, slot| log.release(slot, lock)),
            Op::Follow(moment, _) => {
                let timeline = self.timelines.get_mut(moment.slot());
                timeline.into_iter().for_each(|timeline| timeline.named = timeline.named.max(moment.time()));
                self.step(position, event, |_, _| {})
            }
            _ => self.push_rare(position, event),
        }
    }

    #[inline(never)]
    fn push_rare(&mut self, position: Position, event: &Event) -> bool {
        match event.op {
            Op::Begin(moment) => {
                self.begin(event.thread, moment);
                self.append(position, event, moment.slot(), |time| time);
                return true;
            }
            Op::Exit => self.slots.remove(event.thread),
            Op::Describe(lock) => {
                self.origins.insert(lock, event.context);
                *self.recent.of(lock) = Locks::default();
            }
            Op::Unrecognised(lock) => _ = self.sent.insert(lock),
            Op::Free(lock) => self.free(lock),
            _ => {}
        }
        event.op.is_step() && self.step(position, event, |_, _| {})
    }

    /// Logs a step of a thread that has begun, once `follow_locks` has changed what its slot holds.
    #[inline(always)]
    fn step(&mut self, position: Position, event: &Event, follow_locks: impl FnOnce(&mut Self, usize)) -> bool {
        let Some(slot) = self.slot(event.thread) else { return false };
        follow_locks(self, slot);
        self.append(position, event, slot, |time| Moment::after_step(time).min(Moment::LAST_TIME));
        true
    }

    #[inline(always)]
    fn append(&mut self, position: Position, event: &Event, slot: usize, advance: impl FnOnce(u64) -> u64) {
        if self.end - self.first == self.capacity as u64 {
            self.drop_oldest();
        }
        let (index, place, timeline) = (self.end, self.place(self.end), &mut self.timelines[slot]);
        self.end += 1;
        timeline.time = advance(timeline.time);
        if timeline.time <= timeline.named {
            self.floor = self.end;
        }
        timeline.steps.push_back(index);
        let (time, held) = (timeline.time, timeline.held.clone());
        let step = LoggedStep { position, slot: slot as u16, time, op: event.op, context: event.context, held };
        prefetch_beyond(&self.steps[..place.min(self.steps.len())]);
        match self.steps.get_mut(place) {
            Some(old) => *old = step,
            None => self.steps.push(step),
        }
    }

    fn begin(&mut self, thread: ThreadId, moment: Moment) {
        if self.timelines.len() <= moment.slot() {
            self.timelines.resize_with(moment.slot() + 1, Timeline::default);
        }
        let timeline = &mut self.timelines[moment.slot()];
        timeline.time = timeline.time.max(moment.time());
        if let Some((_, last)) = timeline.owners.back() {
            self.slots.remove(*last);
            // It has ended, and the new thread would seem to drop its guards as its own.
            self.sent.extend(timeline.held.iter().map(|held| held.lock));
        }
        if timeline.owners.len() == NAMED_OWNERS {
            timeline.owners.pop_front();
        }
        // The first thread says nothing until it needs the agent, so its past reaches back to the start.
        timeline.owners.push_back((if timeline.owners.is_empty() { 0 } else { timeline.time }, thread));
        self.slots.insert(thread, moment.slot());
    }

    #[inline(always)]
    fn acquire(&mut self, slot: usize, lock: ObjectId, mode: Mode, context: ContextId) {
        let (locks, recent) = (&mut self.timelines[slot].held, self.recent.of(lock));
        match recent.extends(locks, (lock, mode, context)) {
            true => *locks = recent.clone(),
            false => self.acquire_afresh(slot, lock, mode, context),
        }
    }

    #[inline(never)]
    fn acquire_afresh(&mut self, slot: usize, lock: ObjectId, mode: Mode, context: ContextId) {
        let (origin, locks) = (self.origin(lock), &mut self.timelines[slot].held);
        if locks.iter().count() == HELD_LIMIT {
            self.lost_a_lock = true;
        } else {
            *locks = locks.with(Held { lock, mode, context, origin });
            *self.recent.of(lock) = locks.clone();
        }
    }

    #[inline(always)]
    fn release(&mut self, slot: usize, lock: ObjectId) {
        if !self.timelines[slot].held.remove(lock) {
            self.release_sent_guard(lock);
        }
    }

    #[cold]
    fn release_sent_guard(&mut self, lock: ObjectId) {
        if self.timelines.iter_mut().any(|timeline| timeline.held.remove(lock)) {
            self.sent.insert(lock);
        }
    }

    fn free(&mut self, lock: ObjectId) {
        self.origins.remove(&lock);
        self.sent.remove(&lock);
        self.timelines.iter_mut().for_each(|timeline| while timeline.held.remove(lock) {});
    }

    #[cold]
    fn drop_oldest(&mut self) {
        self.first += self.capacity.div_ceil(DROPS_PER_LAP) as u64;
        let room: usize = self.timelines.iter().map(|timeline| timeline.steps.capacity()).sum();
        for timeline in &mut self.timelines {
            let leaving = timeline.steps.partition_point(|&index| index < self.first);
            let Some(last) = timeline.steps.drain(..leaving).next_back() else { continue };
            timeline.dropped = Some(self.steps[last as usize % self.capacity].clone());
            if room > SPARE_LOGS * self.capacity && timeline.steps.capacity() > 4 * timeline.steps.len() + 64 {
                timeline.steps.shrink_to_fit();
            }
        }
    }

    pub fn first(&self) -> Index {
        self.first
    }

    pub fn end(&self) -> Index {
        self.end
    }

    pub fn get(&self, index: Index) -> &LoggedStep {
        assert!((self.first..self.end).contains(&index), "the step is in the log");
        &self.steps[self.place(index)]
    }

    #[inline(always)]
    fn place(&self, index: Index) -> usize {
        index as usize & (self.capacity - 1)
    }

    #[inline(always)]
    pub fn slot(&self, thread: ThreadId) -> Option<usize> {
        self.slots.get(thread)
    }

    pub fn slot_count(&self) -> usize {
        self.timelines.len()
    }

    /// The time of a slot's latest step.
    pub fn time(&self, slot: usize) -> u64 {
        self.timelines.get(slot).map_or(0, |timeline| timeline.time)
    }

    pub fn held(&self, slot: usize) -> &Locks {
        &self.timelines[slot].held
    }

    pub fn has_sent_guard(&self, lock: ObjectId) -> bool {
        self.sent.contains(&lock)
    }

    pub fn thread(&self, step: &LoggedStep) -> ThreadId {
        self.owner(Moment::new(step.slot.into(), step.time))
    }

    pub fn origin(&self, lock: ObjectId) -> ContextId {
        self.origins.get(&lock).copied().unwrap_or_default()
    }

    /// The step at a position.
    pub fn find(&self, position: Position) -> Option<Index> {
        // Each lap of the ring is in order.
        let (newer, older) = self.steps.split_at(self.place(self.end));
        let search = |steps: &[LoggedStep]| {
            steps.binary_search_by_key(&position, |step| step.position).ok().map(|at| (steps.len() - at) as u64)
        };
        let back = search(newer).or_else(|| Some(search(older)? + newer.len() as u64))?;
        Some(self.end - back).filter(|&index| index >= self.first)
    }

    /// The step that a moment comes just after, if that is still in the log.
    pub fn locate(&self, moment: Moment) -> Option<Index> {
        let steps = &self.timelines.get(moment.slot())?.steps;
        let count = steps.partition_point(|&index| self.get(index).time <= moment.time());
        Some(steps[count.checked_sub(1)?])
    }

    /// The same step, even if it is the last of its slot to have left the log.
    pub fn step_before(&self, moment: Moment) -> Option<&LoggedStep> {
        let dropped = || self.timelines.get(moment.slot())?.dropped.as_ref().filter(|it| it.time <= moment.time());
        self.locate(moment).map(|index| self.get(index)).or_else(dropped)
    }

    /// A slot's latest step before the one at `index`.
    pub fn previous(&self, slot: usize, index: Index) -> Option<(Option<Index>, &LoggedStep)> {
        let timeline = &self.timelines[slot];
        match timeline.steps.partition_point(|&step| step < index).checked_sub(1) {
            Some(at) => Some((Some(timeline.steps[at]), self.get(timeline.steps[at]))),
            None => Some((None, timeline.dropped.as_ref()?)),
        }
    }

    /// The thread that a moment belongs to, or thread 0 if that is too long ago.
    pub fn owner(&self, moment: Moment) -> ThreadId {
        let owners = self.timelines.get(moment.slot()).into_iter().flat_map(|timeline| timeline.owners.iter().rev());
        owners.into_iter().find(|(since, _)| *since <= moment.time()).map_or(ThreadId(0), |(_, thread)| *thread)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_full_log_keeps_its_latest_steps_and_the_last_of_each_thread_before_them() {
        const CAPACITY: usize = 4 * DROPS_PER_LAP;
        let (mut log, mut slots) = (Log::new(CAPACITY), Vec::new());
        for index in 0..2000 {
            // The third thread makes one step and then sleeps.
            let slot = if index < 3 { index } else { usize::from(index % 7 == 0) };
            let op = if index < 3 { Op::Begin(Moment::new(slot, 1)) } else { Op::Nop };
            let event = Event { thread: ThreadId(slot as u64), op, context: ContextId::NONE };
            assert!(log.push(Position(index as u64), &event));
            slots.push(slot);

            let first = log.first() as usize;
            assert!((slots.len().min(CAPACITY - 3)..=CAPACITY).contains(&(slots.len() - first)));
            for at in [first.saturating_sub(1), first, (first + index) / 2, index, index + 1] {
                assert_eq!(log.find(Position(at as u64)), (first..=index).contains(&at).then_some(at as u64));
            }
            for (slot, end) in (0..log.slot_count()).flat_map(|slot| [(slot, first), (slot, slots.len())]) {
                let latest = slots[..end].iter().rposition(|&it| it == slot).map(|at| (at >= first, at as u64));
                let found = log.previous(slot, end as Index).map(|(kept, step)| (kept.is_some(), step.position.0));
                assert_eq!(found, latest, "slot {slot} before {end}");
            }
        }
    }
}
