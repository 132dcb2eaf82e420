//! std's `Mutex` and `RwLock`, whose one word says who holds them.
//!
//! The function that an operation is in says that its word is a lock. From then on the values alone say what each
//! operation does, so one whose function the optimiser has obscured cannot leave a section open.

use foresee_analysis::{Mode, ObjectId};

use super::{Section, Usage};
use crate::atomic::{AtomicOp, Effect, Role};
use crate::thread::{Host, Thread};
use crate::word::{Atomic, Design};

/// The bits of an `RwLock`'s word that count its readers. All are set for a writer.
const HOLDERS: u64 = (1 << 30) - 1;

/// What an atomic operation does to a lock.
#[derive(Clone, Copy, Default)]
pub(crate) struct Change {
    /// It is the lock's own business, so it needs no edges from other such operations.
    pub is_machinery: bool,
    /// It takes the lock for this thread alone, so that nobody need know of earlier operations on it.
    pub supersedes: bool,
    pub(super) released: Option<ObjectId>,
    pub(super) acquired: Option<(ObjectId, Mode)>,
}

/// Whether going from one value to another ends a section, and which it begins.
fn transition(design: Design, values: [u64; 2]) -> (bool, Option<Mode>) {
    let holders =
        |value: u64| if matches!(design, Design::RwLock) { value & HOLDERS } else { HOLDERS * u64::from(value != 0) };
    match values.map(holders) {
        [0, HOLDERS] => (false, Some(Mode::Exclusive)),
        [HOLDERS, 1] => (true, Some(Mode::Shared)),
        [before, after] if after == before + 1 => (false, Some(Mode::Shared)),
        [before, after] => (after < before, None),
    }
}

impl<H: Host> Thread<H> {
    /// Whether an operation is known at a glance to change no lock. A count is noted as one, so it never becomes a lock.
    #[inline(always)]
    pub(crate) fn rule_out_locks(&self, atomic: &mut Atomic, op: &AtomicOp) -> bool {
        if atomic.lock.is_some() || self.locks.call.is_some() {
            return false;
        }
        match op.role {
            Role::Count | Role::CountDown => atomic.usage = Usage::Other,
            Role::None if matches!(atomic.usage, Usage::Other) || op.effect == Effect::Load => {}
            _ => return false,
        }
        true
    }

    #[inline(always)]
    pub(crate) fn change_of_lock(&mut self, atomic: &mut Atomic, address: usize, op: &AtomicOp) -> Change {
        if let Some(lock) = &mut atomic.lock {
            self.introduce(lock, address);
        }
        let (design, wanted) = match op.role {
            Role::MutexLock => (Some(Design::Mutex), Some(Mode::Exclusive)),
            Role::MutexTry => (Some(Design::Mutex), None),
            Role::RwLock(mode) => (Some(Design::RwLock), Some(mode)),
            Role::OnceUse | Role::OnceCall | Role::OnceDone => return self.change_of_once(atomic, address, op),
            Role::RwLockTry => (Some(Design::RwLock), None),
            _ => (None, None),
        };
        // Inside a call of lock_api's, std's lock is only a part of that lock. A write shows which word is the lock.
        if atomic.lock.is_none() && self.locks.call.is_none() && op.effect == Effect::Update {
            atomic.lock = design.map(|design| self.new_lock(design, address));
        }
        let is_unnamed =
            atomic.lock.map_or(matches!(op.role, Role::None), |lock| matches!(lock.design, Design::Values));
        if is_unnamed {
            return self.change_by_value(atomic, address, op);
        }
        let is_own = wanted.is_some() || matches!(op.role, Role::Unlock);
        let Some(lock) = atomic.lock.as_mut().filter(|it| matches!(it.design, Design::Mutex | Design::RwLock)) else {
            atomic.usage = Usage::Other;
            return Change { is_machinery: is_own && op.effect == Effect::Load, ..Change::default() };
        };
        let (ends, begins) =
            if op.effect == Effect::Update { transition(lock.design, op.values) } else { (false, None) };
        // The word was free or had only readers, so a release was missed, as one inside an allocator is.
        while begins.is_some_and(|mode| !ends && (lock.has_writer || mode == Mode::Exclusive)) && lock.close() {
            self.release(lock.id);
        }
        let released = (ends && lock.close()).then_some(lock.id);
        let acquired = begins.filter(|&mode| lock.open(mode)).map(|mode| (lock.id, mode));
        if let (None, Some(mode)) = (self.locks.wanted, wanted) {
            self.locks.wanted = Some((Section { lock: lock.id, mode, address, context: op.context }, false));
        }
        // What the stream cannot be told stays an ordinary atomic. So does a failed `try_lock`, which is a read.
        let is_told = ends == released.is_some() && begins.is_some() == acquired.is_some();
        let is_downgrade = ends && begins.is_some();
        let is_machinery = is_told && !is_downgrade && (is_own || ends || begins.is_some());
        Change { is_machinery, supersedes: is_told && begins == Some(Mode::Exclusive), released, acquired }
    }

    #[inline(always)]
    pub(crate) fn announce_change(&mut self, change: Change, address: usize, op: &AtomicOp) {
        if op.effect != Effect::Load {
            self.release_for_call();
        }
        if change.released.is_some() && change.acquired.is_some() {
            self.before_change_of_mode();
        }
        change.released.into_iter().for_each(|lock| self.release(lock));
        if let Some((lock, mode)) = change.acquired {
            let wanted = self.locks.wanted.map(|(section, _)| section).filter(|section| section.lock == lock);
            let context = wanted.map_or(op.context, |section| section.context);
            self.acquire(Section { lock, mode, address, context }, wanted.is_some());
        }
        self.note_atomic_in_call(address);
    }
}
