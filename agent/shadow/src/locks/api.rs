//! Locks that are built on lock_api, whose traits' methods say what each call does.
//!
//! Values would not do here: parking_lot hands a lock to a waiter without ever marking it free.

use foresee_analysis::{ContextId, Edge, Mode, ObjectId, Op, Order};

use super::{Design, Lock, Locks, Section};
use crate::atomic::Effect;
use crate::record::{Tag, bytes};
use crate::thread::{Host, Thread};

/// A lock keeps its state within this many bytes. One that keeps it elsewhere may share it with other locks.
const SIZE_LIMIT: usize = 256;

/// What a call does to a lock.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Call {
    /// Takes it, and waits if need be.
    Lock(Mode),
    /// Takes it, or gives up.
    Try(Mode),
    /// Leaves a section.
    Unlock,
    /// Leaves an upgradable section. The stream has that as a shared one, so the next must be made to follow it.
    UnlockUpgradable,
    /// Leaves a section and takes the lock again, as waiting on a condvar does.
    Relock(Mode),
    /// Turns an exclusive section into a shared one.
    Downgrade,
    /// Turns an upgradable section into an exclusive one, and waits if need be.
    Upgrade,
    /// Something that the stream has no event for, such as an upgrade that may fail.
    Other,
}

pub(super) struct Ongoing {
    call: Call,
    section: Section,
    /// The release that is to be sent at the first write, before which nobody else can have the lock.
    release: Option<ObjectId>,
    /// The first atomic that it used within the lock, or else the latest.
    state: Option<usize>,
}

impl Locks {
    /// The tag of an access within a call.
    #[inline]
    pub fn call_tag(&self) -> Option<Tag> {
        let is_locking = |call: &Ongoing| matches!(call.call, Call::Lock(_) | Call::Try(_) | Call::Upgrade);
        self.call.as_ref().map(|call| if is_locking(call) { Tag::LOCKING } else { Tag::LOCK })
    }

    /// The same for an atomic operation. The end of an upgradable section is no machinery, so that it gives an edge:
    ///
    /// ```text
    /// T1  upgradable read  write x  unlock
    /// T2                                    upgradable read  write x
    /// ```
    ///
    /// The two exclude each other, but the stream has them as shared, so `x` would seem to race.
    #[inline]
    pub fn atomic_call_tag(&self) -> Option<Tag> {
        let gives_edges = self.call.as_ref().is_some_and(|call| call.call == Call::UnlockUpgradable);
        if gives_edges { Some(Tag::NONE) } else { self.call_tag() }
    }
}

impl<H: Host> Thread<H> {
    /// Comes before a call on the lock at an address. Returns whether [`Self::end_call`] must come after it.
    pub fn begin_call(&mut self, call: Call, address: usize, context: ContextId) -> bool {
        // A lock may be made of others, or call its own methods.
        if self.locks.call.is_some() {
            return false;
        }
        let begun = self.with_lock(address, |thread, lock| {
            if call == Call::Other {
                thread.stop_recognising(lock);
            }
            let ends = !matches!(call, Call::Lock(_) | Call::Try(_));
            let is_held = thread.locks.held.iter().any(|held| held.lock == lock.id);
            if let Design::Unknown(since) = lock.design {
                thread.follow(since, Edge::Sync);
                // Others' sections are in the stream, so this thread's own guard must be one of those.
                if ends && is_held && lock.close() {
                    thread.release(lock.id);
                }
                return None;
            }
            Some((lock.id, (ends && lock.close()).then_some(lock.id)))
        });
        let Some((lock, release)) = begun.flatten() else { return false };
        if matches!(call, Call::Downgrade | Call::Upgrade) {
            self.before_change_of_mode();
        }
        let mode = match call {
            Call::Upgrade => Mode::Exclusive,
            Call::Lock(mode) | Call::Try(mode) | Call::Relock(mode) => mode,
            _ => Mode::Shared,
        };
        let section = Section { lock, mode, address, context };
        self.locks.call = Some(Ongoing { call, section, release, state: None });
        self.update_tag();
        if call == Call::Upgrade {
            // Or the thread would seem to wait for itself. No writer can come in meanwhile.
            self.release_for_call();
        }
        self.locks.wanted = matches!(call, Call::Lock(_) | Call::Upgrade).then_some((section, false));
        if matches!(call, Call::Lock(_)) && self.locks.held.iter().any(|held| held.lock == lock) {
            self.announce();
        }
        // A spin lock never sleeps, and only a thread that holds a lock can be on a cycle.
        if self.holds_a_lock() {
            self.request();
        }
        true
    }

    /// Comes after the call. `has_lock` is what a [`Call::Try`] returned.
    pub fn end_call(&mut self, has_lock: bool) {
        self.release_for_call();
        let Some(Ongoing { call, section, state, .. }) = self.locks.call.take() else { return };
        self.update_tag();
        let was_requested = self.locks.wanted.take().is_some_and(|(_, is_sent)| is_sent);
        if matches!(call, Call::Unlock | Call::UnlockUpgradable) {
            return;
        }
        let is_its_own = state.is_some_and(|state| state.wrapping_sub(section.address) < SIZE_LIMIT);
        let has_lock = has_lock || !matches!(call, Call::Try(_));
        let is_told = self.with_lock(section.address, |thread, lock| {
            let is_told = has_lock && lock.id == section.lock && lock.open(section.mode);
            if is_told {
                thread.acquire(section, !matches!(call, Call::Try(_) | Call::Downgrade));
            }
            if lock.design != Design::Api {
                // The call took no edges, and sections that the stream lacks may have come before it.
                thread.send(Op::MaybeAfterAll, ContextId::NONE);
            } else if has_lock && !is_told || !is_its_own {
                thread.stop_recognising(lock);
            }
            is_told
        });
        if is_told != Some(true) {
            return self.end_without_section(section, state, was_requested);
        }
        match (call, state) {
            (Call::Downgrade | Call::Upgrade, Some(state)) => {
                self.guess_atomic(state, Effect::Update, Order::Relaxed, section.context);
            }
            (_, Some(state)) if section.mode == Mode::Exclusive => {
                let word = self.lock_word(state, true);
                word.into_iter()
                    .for_each(|mut word| self.supersede_sections(&mut word.make_annex().entries, bytes(state, 1)));
            }
            _ => {}
        }
    }

    fn end_without_section(&mut self, section: Section, state: Option<usize>, was_requested: bool) {
        // An edge from the call starts at the step that ends it, so there must be one.
        self.send(Op::Nop, ContextId::NONE);
        if was_requested {
            // Only an acquire ends a wait, so the stream gets one of a lock that nobody else has.
            let lock = self.new_lock(Design::Api, section.address).id;
            self.acquire(Section { lock, ..section }, false);
            self.release(lock);
            self.free_lock(lock);
        }
        // It saw who was in the way.
        state.into_iter().for_each(|state| self.guess_atomic(state, Effect::Load, Order::Relaxed, section.context));
    }

    /// Leaves a lock to its atomics. Its earlier sections have no edges between them, so all that follows it follows all.
    ///
    /// ```text
    /// T1  lock  write x  unlock
    /// T2                         lock  unlock                  lock  write x
    /// T3                                       try to upgrade
    /// ```
    ///
    /// T2's second section is not in the stream. Only by following T3, which follows all, does it stay after T1's.
    fn stop_recognising(&mut self, lock: &mut Lock) {
        if lock.design == Design::Api {
            self.send(Op::MaybeAfterAll, ContextId::NONE);
            lock.design = Design::Unknown(self.now);
            self.tick();
        }
    }

    /// `None` if the lock is one of std's in a wrapper, which its word already tells of.
    fn with_lock<R>(&mut self, address: usize, action: impl FnOnce(&mut Self, &mut Lock) -> R) -> Option<R> {
        let mut word = self.lock_word(address, true)?;
        let atomic = word.make_annex().atomics.find(bytes(address, 1));
        let lock = atomic.lock.get_or_insert_with(|| self.new_lock(Design::Api, address));
        self.introduce(lock, address);
        matches!(lock.design, Design::Api | Design::Unknown(_)).then(|| action(self, lock))
    }

    #[inline(always)]
    fn release_for_call(&mut self) {
        if let Some(lock) = self.locks.call.as_mut().and_then(|call| call.release.take()) {
            self.release(lock);
        }
    }

    /// Comes between the edges of an atomic operation and its record.
    #[inline(always)]
    pub(crate) fn note_atomic_in_call(&mut self, address: usize, writes: bool) {
        let Some(Ongoing { state, section, .. }) = &mut self.locks.call else { return };
        // A condvar's wait starts with other atomics.
        if state.is_none_or(|state| state.wrapping_sub(section.address) >= SIZE_LIMIT) {
            *state = Some(address);
        }
        if writes {
            self.release_for_call();
        }
    }
}
