//! Lock events.

use super::holders::LockState;
use super::threads::Wait;
use super::{IllFormed, Intake, Sink};
use crate::engine::{Cause, Object, Step, StepOp};
use crate::event::{Mode, ObjectId};
use crate::finding::Act;
use crate::lockset::Held;
use crate::slots::{ThreadSlot, remove_last};

impl Intake {
    pub(super) fn request(&mut self, me: ThreadSlot, lock: ObjectId, mode: Mode, sink: &mut impl Sink) {
        let lock = self.objects.get(lock);
        self.attempt(me, lock, mode, sink);
        let thread = &mut self.threads[me];
        let request = thread.sighting(self.position, self.context, Act::Lock(mode), &mut self.lock_sets).clone();
        thread.waiting = Some(Wait { request, lock, stalled: false });
    }

    #[inline(never)]
    fn attempt(&mut self, me: ThreadSlot, lock: Object, mode: Mode, sink: &mut impl Sink) {
        let thread = &mut self.threads[me];
        if !thread.held.is_empty() && !self.locks.entry(lock.slot).is_held_by(me) {
            thread.last = self.position;
            let attempt = thread.sighting(self.position, self.context, Act::Lock(mode), &mut self.lock_sets);
            sink.step(Step { position: self.position, slot: me }, StepOp::Attempt(lock, mode, attempt));
        }
    }

    #[inline(always)]
    pub(super) fn acquire(
        &mut self,
        me: ThreadSlot,
        lock: ObjectId,
        mode: Mode,
        blocking: bool,
        sink: &mut impl Sink,
    ) -> Result<(), IllFormed> {
        let lock = self.objects.get(lock);
        let (state, mut thread) = (self.locks.entry(lock.slot), &mut self.threads[me]);
        if state.keeps_out(mode) {
            return Err(IllFormed::LockTaken);
        }
        if thread.held.len() == IllFormed::LOCK_LIMIT {
            return Err(IllFormed::TooManyLocks);
        }
        let nested = mode == Mode::Shared && state.is_held_by(me);
        let requested = thread.waiting.is_some() && thread.waiting.take().is_some_and(|wait| wait.lock.id == lock.id);
        if blocking && !requested && !thread.held.is_empty() {
            self.attempt(me, lock, mode, sink);
            thread = &mut self.threads[me];
        }
        thread.held_mut().push(Held { lock: lock.id, mode, context: self.context, origin: lock.origin });
        (thread.last, thread.just_taken) = (self.position, Some(lock));
        if nested {
            self.emit(me, StepOp::Tick, sink);
        } else {
            self.locks[lock.slot].add_holder(me, mode);
            sink.step(Step { position: self.position, slot: me }, StepOp::Acquire(lock, mode, self.context));
        }
        Ok(())
    }

    /// One copy of the code for the rarer ways.
    #[inline(never)]
    pub(super) fn acquire_otherwise(
        &mut self,
        me: ThreadSlot,
        lock: ObjectId,
        mode: Mode,
        blocking: bool,
        sink: &mut impl Sink,
    ) -> Result<(), IllFormed> {
        self.acquire(me, lock, mode, blocking, sink)
    }

    #[inline(always)]
    pub(super) fn release(&mut self, me: ThreadSlot, lock: ObjectId, sink: &mut impl Sink) -> Result<(), IllFormed> {
        let lock = self.held_lock(me, lock);
        if self.close_section(me, lock, sink) { Ok(()) } else { self.release_for_owner(me, lock, sink) }
    }

    /// Looks up a lock that the thread probably holds. While it does, the lock keeps its slot.
    #[inline(always)]
    pub(super) fn held_lock(&mut self, me: ThreadSlot, id: ObjectId) -> Object {
        self.threads[me].just_taken.filter(|lock| lock.id == id).unwrap_or_else(|| self.objects.get(id))
    }

    /// The guard was sent to another thread. The section ends now, as if its owner had waited for this.
    #[cold]
    fn release_for_owner(&mut self, me: ThreadSlot, lock: Object, sink: &mut impl Sink) -> Result<(), IllFormed> {
        let (owner, _) = self.holders(lock).next().ok_or(IllFormed::LockFree)?;
        self.emit(me, StepOp::Tick, sink);
        self.follow(owner, me, Cause::Sync, sink);
        self.close_section(owner, lock, sink);
        self.threads.free_slot_if_done(owner);
        Ok(())
    }

    /// Ends the thread's latest hold on the lock, if it has one.
    #[inline(always)]
    fn close_section(&mut self, owner: ThreadSlot, lock: Object, sink: &mut impl Sink) -> bool {
        let thread = &mut self.threads[owner];
        thread.just_taken = None;
        let Some((_, Held { mode, .. })) = remove_last(thread.held_mut(), |held| held.lock == lock.id) else {
            return false;
        };
        match mode {
            Mode::Exclusive => self.end_hold(owner, lock, Mode::Exclusive, sink),
            Mode::Shared => self.end_shared_hold(owner, lock, sink),
        }
        true
    }

    #[inline(always)]
    fn end_hold(&mut self, owner: ThreadSlot, lock: Object, mode: Mode, sink: &mut impl Sink) {
        self.threads[owner].last = self.position;
        self.locks[lock.slot].remove_holder(owner, mode);
        sink.step(Step { position: self.position, slot: owner }, StepOp::Release(lock, mode));
    }

    /// A thread can hold a shared lock several times over, and its section ends only with the last.
    #[inline(never)]
    fn end_shared_hold(&mut self, owner: ThreadSlot, lock: Object, sink: &mut impl Sink) {
        match self.threads[owner].held.iter().any(|held| held.lock == lock.id) {
            true => self.emit(owner, StepOp::Tick, sink),
            false => self.end_hold(owner, lock, Mode::Shared, sink),
        }
    }

    pub(super) fn close_leaked_sections(&mut self, lock: Object, sink: &mut impl Sink) {
        while let Some((owner, _)) = self.holders(lock).next() {
            self.close_section(owner, lock, sink);
            self.threads.free_slot_if_done(owner);
        }
    }

    pub(super) fn busy(&mut self, me: ThreadSlot, lock: ObjectId, sink: &mut impl Sink) {
        let lock = self.objects.get(lock);
        let state = self.locks.entry(lock.slot);
        let mut causes: Vec<_> = state.holders().iter().map(|&(holder, _)| holder).collect();
        // A release is sent just before the lock is free, so the holder that was seen may have left the stream.
        causes.extend(state.last_releaser);
        for cause in causes {
            self.follow(me, cause, Cause::Causal, sink);
        }
        self.emit(me, StepOp::Pin, sink);
    }

    /// Seeing is no synchronisation, so this hides no observed race.
    pub(super) fn saw_any_thread(&mut self, me: ThreadSlot, sink: &mut impl Sink) {
        self.threads.slots().for_each(|other| self.follow(me, other, Cause::Causal, sink));
        self.emit(me, StepOp::Pin, sink);
    }

    pub(super) fn follow_users(&mut self, me: ThreadSlot, lock: Object, sink: &mut impl Sink) {
        for other in self.threads.slots() {
            if self.locks.entry(lock.slot).may_have_held(other) {
                self.follow(me, other, Cause::Causal, sink);
            }
        }
    }

    /// The threads that hold a lock now.
    pub fn holders(&self, lock: Object) -> impl Iterator<Item = (ThreadSlot, Mode)> + use<> {
        self.locks.get(lock.slot).map(LockState::holders).unwrap_or_default().into_iter()
    }
}
