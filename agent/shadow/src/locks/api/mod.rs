//! Locks that are built on lock_api, whose traits' methods say what each call does.
//!
//! Values would not do here: parking_lot hands a lock to a waiter without ever marking it free.

mod ongoing;
mod state;

use foresee_analysis::{ContextId, Edge, Mode, Op, Order};

pub(super) use self::ongoing::Ongoing;
pub(super) use self::state::{Owned, Recent};
use super::{Locks, Section};
use crate::atomic::Effect;
use crate::record::Tag;
use crate::thread::{Host, Thread};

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

impl Locks {
    /// The tag of an access within a call.
    #[inline]
    pub fn call_tag(&self) -> Option<Tag> {
        self.call.as_ref().map(|ongoing| match ongoing.call {
            Call::Lock(_) | Call::Try(_) | Call::Upgrade => Tag::LOCKING,
            Call::Relock(_) => Tag::RELOCKING,
            _ => Tag::LOCK,
        })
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
            let ends = !matches!(call, Call::Lock(_) | Call::Try(_));
            if !ends && lock.is_recognised() {
                return Some((lock.id, None));
            }
            let mut state = lock.state()?;
            if call == Call::Other {
                thread.stop_recognising(lock, &mut state);
            }
            if let Some(since) = state.unknown_since {
                thread.follow(since, Edge::Sync);
                // Others' sections are in the stream, so this thread's own guard must be one of those.
                if ends && thread.locks.held.iter().any(|held| held.lock == lock.id) && state.sections.close() {
                    thread.release(lock.id);
                }
                return None;
            }
            Some((lock.id, (ends && state.sections.close()).then_some(lock.id)))
        });
        let Some((lock, release)) = begun else { return false };
        if matches!(call, Call::Downgrade | Call::Upgrade) {
            self.before_change_of_mode();
        }
        let mode = match call {
            Call::Upgrade => Mode::Exclusive,
            Call::Lock(mode) | Call::Try(mode) | Call::Relock(mode) => mode,
            _ => Mode::Shared,
        };
        let section = Section { lock, mode, address, context };
        self.locks.call = Some(Ongoing { call, section, release, atomic: None });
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
        self.make_owed_load();
        let Some(ongoing @ Ongoing { call, section, atomic, .. }) = self.locks.call.take() else { return };
        self.update_tag();
        let was_requested = self.locks.wanted.take().is_some_and(|(_, is_sent)| is_sent);
        if matches!(call, Call::Unlock | Call::UnlockUpgradable) {
            return;
        }
        let is_its_own = ongoing.is_within_lock();
        let has_lock = has_lock || !matches!(call, Call::Try(_));
        let is_told = self.with_lock(section.address, |thread, lock| {
            let mut state = lock.state()?;
            let is_told = has_lock && lock.id == section.lock && state.sections.open(section.mode);
            if is_told {
                thread.follow_seen_early(&state);
                thread.acquire(section, !matches!(call, Call::Try(_) | Call::Downgrade));
            }
            if !lock.is_recognised() {
                // The call took no edges, and sections that the stream lacks may have come before it.
                thread.send(Op::MaybeAfterAll, ContextId::NONE);
            } else if has_lock && !is_told || !is_its_own {
                thread.stop_recognising(lock, &mut state);
            }
            Some(is_told)
        });
        match (call, atomic) {
            _ if is_told != Some(true) => self.end_without_section(&ongoing, was_requested),
            (Call::Downgrade | Call::Upgrade, Some(used)) => {
                self.guess_atomic(used.address, Effect::Update, Order::Relaxed, section.context);
            }
            (_, Some(used)) => self.show_section(section, used),
            (_, None) => {}
        }
    }

    /// A try's look at its lock is recorded only now, when the section that made it fail may be over.
    ///
    /// ```text
    /// T1  lock b  lock a  unlock a        try_lock a: fails          returns  write x  unlock b
    /// T2                            lock a                   unlock a                            lock b  unlock b  write x
    /// ```
    ///
    /// The look then follows T2's unlock, and a grain could move the try to where it would not fail. A pin prevents that.
    fn end_without_section(&mut self, &Ongoing { section, atomic, .. }: &Ongoing, was_requested: bool) {
        if was_requested {
            // Only an acquire ends a wait, so the stream gets one of a lock that nobody else has.
            let lock = self.new_lock_id();
            self.describe(lock, section.address);
            self.acquire(Section { lock, ..section }, false);
            self.release(lock);
            self.free_lock(lock);
        }
        // It saw who was in the way.
        atomic.into_iter().for_each(|it| self.guess_atomic(it.address, Effect::Load, Order::Relaxed, section.context));
        // An edge from the call starts at the step that ends it, so there must be one.
        self.pin();
    }
}
