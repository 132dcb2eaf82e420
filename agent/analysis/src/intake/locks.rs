//! Lock events.

use super::threads::Wait;
use super::{IllFormed, Intake, Sink};
use crate::engine::{Action, Edge, Object, Sighting};
use crate::event::{Mode, ObjectId};
use crate::finding::Act;
use crate::lockset::Held;
use crate::slots::{ThreadSlot, remove_near_end};

impl Intake {
    pub(super) fn request(&mut self, me: ThreadSlot, lock: ObjectId, mode: Mode, sink: &mut impl Sink) {
        let lock = self.objects.get(lock);
        self.attempt(me, lock, mode, sink);
        let thread = &mut self.threads[me];
        let request = Sighting {
            position: self.position,
            slot: me,
            thread: thread.id,
            context: self.context,
            act: Act::Lock(mode),
            locks: thread.lock_set(&mut self.lock_sets).clone(),
        };
        thread.waiting = Some(Wait { request, lock, stalled: false });
    }

    #[inline]
    fn attempt(&mut self, me: ThreadSlot, lock: Object, mode: Mode, sink: &mut impl Sink) {
        if !self.threads[me].held.is_empty() && !self.holds(me, lock) {
            self.emit(me, Action::Attempt(lock, mode), sink);
        }
    }

    #[inline]
    pub(super) fn acquire(
        &mut self,
        me: ThreadSlot,
        lock: ObjectId,
        mode: Mode,
        blocking: bool,
        sink: &mut impl Sink,
    ) -> Result<(), IllFormed> {
        let lock = self.objects.get(lock);
        // Holders are all shared or one exclusive, so the first speaks for all.
        if self.objects.holders(lock).first().is_some_and(|(_, held)| held.excludes(mode)) {
            return Err(IllFormed::LockTaken);
        }
        if self.threads[me].held.len() == IllFormed::LOCK_LIMIT {
            return Err(IllFormed::TooManyLocks);
        }
        let requested = self.threads[me].waiting.take().is_some_and(|wait| wait.lock.id == lock.id);
        if blocking && !requested {
            self.attempt(me, lock, mode, sink);
        }
        let nested = mode == Mode::Shared && self.holds(me, lock);
        self.threads[me].held_mut().push(Held { lock: lock.id, mode, context: self.context, origin: lock.origin });
        if nested {
            self.emit(me, Action::Tick, sink);
        } else {
            self.objects.locks.entry(lock.slot).add_holder(me, mode);
            self.emit_inline(me, Action::Acquire(lock, mode), sink);
        }
        Ok(())
    }

    #[inline]
    pub(super) fn release(&mut self, me: ThreadSlot, lock: ObjectId, sink: &mut impl Sink) -> Result<(), IllFormed> {
        let lock = self.objects.get(lock);
        if self.close_section(me, lock, sink) {
            return Ok(());
        }
        // Unsafe code sent the guard to another thread. The section ends now, as if its owner had waited for this.
        let &(owner, _) = self.objects.holders(lock).first().ok_or(IllFormed::LockFree)?;
        self.emit(me, Action::Tick, sink);
        self.follow(owner, me, Edge::Sync, sink);
        self.close_section(owner, lock, sink);
        Ok(())
    }

    /// Ends the thread's latest hold on the lock, if it has one.
    #[inline]
    fn close_section(&mut self, owner: ThreadSlot, lock: Object, sink: &mut impl Sink) -> bool {
        let held = self.threads[owner].held_mut();
        let Some(index) = held.iter().rposition(|held| held.lock == lock.id) else { return false };
        let mode = remove_near_end(held, index).mode;
        if mode == Mode::Exclusive || !held.iter().any(|held| held.lock == lock.id) {
            let state = &mut self.objects.locks[lock.slot];
            if let Some(index) = state.holders.iter().position(|&(holder, _)| holder == owner) {
                state.holders.swap_remove(index);
            }
            state.last_releaser = Some(owner);
            self.emit_inline(owner, Action::Release(lock, mode), sink);
        } else {
            self.emit(owner, Action::Tick, sink);
        }
        true
    }

    pub(super) fn close_leaked_sections(&mut self, lock: Object, sink: &mut impl Sink) {
        while let Some(&(owner, _)) = self.objects.holders(lock).first() {
            self.close_section(owner, lock, sink);
        }
    }

    pub(super) fn busy(&mut self, me: ThreadSlot, lock: ObjectId, sink: &mut impl Sink) {
        let lock = self.objects.get(lock);
        let state = self.objects.locks.entry(lock.slot);
        let mut causes: Vec<_> = state.holders.iter().map(|&(holder, _)| holder).collect();
        // A release is sent just before the lock is free, so the holder that was seen may have left the stream.
        causes.extend(state.last_releaser);
        for cause in causes {
            self.follow(me, cause, Edge::Causal, sink);
        }
        self.emit(me, Action::Pin, sink);
    }

    pub(super) fn follow_users(&mut self, me: ThreadSlot, lock: Object, sink: &mut impl Sink) {
        for other in self.threads.slots() {
            if self.objects.locks.entry(lock.slot).may_have_held(other) {
                self.follow(me, other, Edge::Causal, sink);
            }
        }
    }

    /// The threads that hold a lock now.
    pub fn holders(&self, lock: Object) -> &[(ThreadSlot, Mode)] {
        self.objects.holders(lock)
    }

    fn holds(&self, thread: ThreadSlot, lock: Object) -> bool {
        self.objects.holders(lock).iter().any(|&(holder, _)| holder == thread)
    }
}
