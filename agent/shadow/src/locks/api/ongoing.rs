//! What a call's atomic operations show of its lock, and what the call does about them.

use foresee_analysis::{Mode, Moment, ObjectId, Order};

use super::Call;
use crate::atomic::Effect;
use crate::locks::{Locks, Section};
use crate::record::{Entry, Tag, bytes};
use crate::thread::{Host, Thread};

/// A lock keeps its atomics within this many bytes. One that keeps them elsewhere may share them with other locks.
const SIZE_LIMIT: usize = 256;

#[derive(Clone, Copy)]
pub(in crate::locks) struct Ongoing {
    pub call: Call,
    pub section: Section,
    /// The release that is to be sent at the first write, before which nobody else can have the lock.
    pub release: Option<ObjectId>,
    pub atomic: Option<Used>,
}

/// The atomic that a call has used nearest to the start of its lock. If none is within the lock, it is the latest.
#[derive(Clone, Copy)]
pub(in crate::locks) struct Used {
    pub address: usize,
    /// It has no operation of another thread that taking the lock would supersede.
    is_tidy: bool,
    /// Where an edge from the call's latest write to it starts, if that may have taken the lock.
    written: Option<Moment>,
    /// A load of it has been [put off](Locks::put_off_load).
    is_owed_load: bool,
}

impl Ongoing {
    /// Whether it has used an atomic within its lock.
    pub fn is_within_lock(&self) -> bool {
        self.atomic.is_some_and(|used| self.offset(used.address) < SIZE_LIMIT)
    }

    #[inline(always)]
    fn offset(&self, address: usize) -> usize {
        address.wrapping_sub(self.section.address).min(SIZE_LIMIT)
    }
}

impl Locks {
    /// Puts off a relaxed load, if it is a call's spin on its lock. Recording each would hold up the lock's holder.
    ///
    /// It teaches nothing until a fence, the call's next read of the lock, or its end, and each of those loads again.
    /// That learns no less, since a store to such a lock is not taken to end a release sequence.
    #[inline(always)]
    pub fn put_off_load(&mut self, address: usize) -> bool {
        let Some(Ongoing { call: Call::Lock(_), section, atomic: Some(used), .. }) = &mut self.call else {
            return false;
        };
        let is_spin = section.address == address && used.address == address;
        used.is_owed_load |= is_spin;
        is_spin
    }
}

impl<H: Host> Thread<H> {
    /// Comes between the edges of an atomic operation and its record. `kept` are the entries that it leaves in its word.
    #[inline(always)]
    pub(crate) fn note_atomic_in_call(&mut self, address: usize, effect: Effect, kept: &[Entry]) {
        if self.locks.call.is_some() {
            self.note_atomic(address, effect, kept);
        }
    }

    #[inline(never)]
    fn note_atomic(&mut self, address: usize, effect: Effect, kept: &[Entry]) {
        let is_locking = self.tag == Tag::LOCKING;
        let is_tidy = is_locking && !kept.iter().any(|old| self.is_superseded(old));
        let Some(call) = &mut self.locks.call else { return };
        // A condvar's wait starts with other atomics, and the condvar may lie just after the lock.
        if call.atomic.is_none_or(|used| used.address != address && call.offset(address) <= call.offset(used.address)) {
            call.atomic = Some(Used { address, is_tidy, written: None, is_owed_load: false });
        }
        if let Some(used) = call.atomic.as_mut().filter(|used| used.address == address) {
            used.is_tidy = is_tidy;
            used.is_owed_load &= effect == Effect::Store;
            if is_locking && effect != Effect::Load {
                used.written = Some(Moment::from_bits(Moment::after_step(self.now.bits())));
            }
        }
        if effect != Effect::Load {
            self.locks.owes_mark = is_locking && call.atomic.is_some_and(|used| used.written.is_none());
            self.release_for_call();
        }
    }

    /// Leaves a write on the lock of a call that has only looked at that, and has now written elsewhere: to join a queue.
    ///
    /// ```text
    /// T1  write x  finds the lock taken  joins the queue                                         wakes
    /// T2                                                  hands it the lock  try_lock: fails  read x
    /// ```
    ///
    /// T2 has seen that T1 has come so far. The write gives it an edge, as a waiter's own would.
    #[cold]
    pub(crate) fn mark_wait(&mut self) {
        if let Some(Ongoing { atomic: Some(used), section, .. }) = self.locks.call
            && let Some(pending) = self.begin_atomic(used.address, 1)
        {
            self.invent_write(pending, Tag::LOCKING, false, section.context);
        }
    }

    #[inline(always)]
    pub(super) fn release_for_call(&mut self) {
        if let Some(lock) = self.locks.call.as_mut().and_then(|call| call.release.take()) {
            self.release(lock);
        }
    }

    #[inline(always)]
    pub(crate) fn make_owed_load(&mut self) {
        if let Some(Ongoing { atomic: Some(Used { is_owed_load: true, .. }), section, .. }) = self.locks.call {
            std::hint::cold_path();
            self.guess_atomic(section.address, Effect::Load, Order::Relaxed, section.context);
        }
    }

    /// Comes just after the acquire. It leaves the atomic so that whoever sees the lock taken follows that, and no more.
    #[inline(always)]
    pub(super) fn show_section(&mut self, section: Section, used: Used) {
        if used.written != Some(self.now) {
            self.leave_write(section, used.address);
        } else if section.mode == Mode::Exclusive
            && !used.is_tidy
            && let Some(mut word) = self.lock_word(used.address, true)
        {
            self.supersede_sections(&mut word.make_annex().entries, bytes(used.address, 1));
        }
    }

    /// Leaves a write on a lock that was taken with none just before the acquire: by a hand-off, or after a condvar's wait.
    ///
    /// ```text
    /// T1  is handed the lock  acquire  write x  unlock
    /// T2                        try_lock: fails         lock  unlock  write x
    /// ```
    ///
    /// T2 has seen T1's section, so its own cannot come first. The write gives it an edge. But if it has looked already,
    /// every later section must follow this one's start.
    #[inline(never)]
    fn leave_write(&mut self, section: Section, atomic: usize) {
        let Some(mut pending) = self.begin_atomic(atomic, 1) else { return };
        let was_seen = self.has_unfollowed_looks(&mut pending);
        self.invent_write(pending, Tag::LOCK, section.mode == Mode::Exclusive, section.context);
        if was_seen {
            self.with_lock(section.address, |thread, lock| {
                let mut state = lock.state()?;
                // Another reader may have got there first.
                thread.follow_seen_early(&state);
                state.seen_early = Some(thread.now);
                thread.tick();
                Some(())
            });
        }
    }
}
