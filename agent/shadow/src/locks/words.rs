//! std's `Mutex` and `RwLock`, whose one word says who holds them.
//!
//! The function that an operation is in says that its word is a lock. From then on the values alone say what each
//! operation does, so one whose function the optimiser has obscured cannot leave a section open.

use foresee_analysis::{Class, ContextId, Mode, ObjectId};

use super::{Design, Lock, Section, Usage};
use crate::annex::Atomic;
use crate::atomic::{AtomicOp, Effect, Role};
use crate::thread::{Host, Thread};

/// The bits of an `RwLock`'s word that count its readers. All are set for a writer.
const HOLDERS: u64 = (1 << 30) - 1;

/// What an atomic operation does to a lock.
#[derive(Clone, Copy)]
pub(crate) struct Change {
    /// It is the lock's own business, so it needs no edges from other such operations.
    pub is_machinery: bool,
    /// It takes the lock for this thread alone, so that nobody need know of earlier operations on it.
    pub supersedes: bool,
    pub(super) lock: ObjectId,
    /// What it does to that: the end of a section comes first.
    pub(super) ends: bool,
    pub(super) begins: Option<Mode>,
    /// It is part of a call that would wait for the lock.
    pub(super) would_wait: bool,
}

impl Change {
    pub const NONE: Self = Self {
        is_machinery: false,
        supersedes: false,
        lock: ObjectId::new(Class::Lock, 0),
        ends: false,
        begins: None,
        would_wait: false,
    };

    /// It is the business of a lock, and does nothing else.
    #[inline(always)]
    pub(super) fn within(lock: ObjectId) -> Self {
        Self { is_machinery: true, lock, ..Self::NONE }
    }
}

/// Whether going from one value to another ends a section, and which it begins.
#[inline(always)]
fn transition(design: &Design, values: [u64; 2]) -> (bool, Option<Mode>) {
    let holders =
        |value: u64| if matches!(design, Design::RwLock) { value & HOLDERS } else { HOLDERS * u64::from(value != 0) };
    match values.map(holders) {
        [0, HOLDERS] => (false, Some(Mode::Exclusive)),
        [HOLDERS, 1] => (true, Some(Mode::Shared)),
        [before, after] if after == before + 1 => (false, Some(Mode::Shared)),
        [before, after] => (after < before, None),
    }
}

/// The end or the start of a section, which is all that nearly every update of a known lock is.
pub(crate) enum Boundary {
    End(ObjectId),
    Start(ObjectId, Mode),
}

impl Boundary {
    /// Notes it in the lock, if it is one of those.
    #[inline(always)]
    pub fn of(atomic: &mut Atomic, op: &AtomicOp) -> Option<Self> {
        let lock = atomic.lock.as_mut().filter(|lock| lock.is_described && op.effect == Effect::Update)?;
        match matches!(lock.design, Design::Mutex | Design::RwLock).then(|| transition(&lock.design, op.values))? {
            (true, None) if lock.sections.close() => Some(Self::End(lock.id)),
            (false, Some(mode)) if lock.sections.open(mode) => Some(Self::Start(lock.id, mode)),
            _ => None,
        }
    }

    #[inline(always)]
    pub fn change(self, role: Role) -> Change {
        match self {
            Self::End(lock) => Change { ends: true, ..Change::within(lock) },
            Self::Start(lock, mode) => {
                let would_wait = matches!(role, Role::MutexLock | Role::RwLockRead | Role::RwLockWrite);
                Change { begins: Some(mode), would_wait, supersedes: mode == Mode::Exclusive, ..Change::within(lock) }
            }
        }
    }
}

impl<H: Host> Thread<H> {
    /// Whether an operation is known at a glance to change no lock. A count is noted as one, so it never becomes a lock.
    #[inline(always)]
    pub(crate) fn rule_out_locks(&self, atomic: &mut Atomic, op: &AtomicOp) -> bool {
        match (op.role, &atomic.lock) {
            (Role::Count | Role::CountDown, None) => atomic.usage = Usage::Other,
            (Role::None, None) if matches!(atomic.usage, Usage::Other) || op.effect == Effect::Load => {}
            (Role::None, Some(Lock { design: Design::Api(_), .. })) => {}
            _ => return false,
        }
        true
    }

    #[inline(never)]
    pub(crate) fn change_of_lock(&mut self, atomic: &mut Atomic, address: usize, op: &AtomicOp) -> Change {
        if let Some(lock) = &mut atomic.lock {
            self.introduce(lock, address);
        }
        let (design, wanted) = match op.role {
            Role::MutexLock => (Some(Design::Mutex), Some(Mode::Exclusive)),
            Role::MutexTry => (Some(Design::Mutex), None),
            Role::RwLockRead => (Some(Design::RwLock), Some(Mode::Shared)),
            Role::RwLockWrite => (Some(Design::RwLock), Some(Mode::Exclusive)),
            Role::OnceUse | Role::OnceCall | Role::OnceDone => return self.change_of_once(atomic, address, op),
            Role::RwLockTry => (Some(Design::RwLock), None),
            _ => (None, None),
        };
        // Inside a call of lock_api's, std's lock is only a part of that lock. A write shows which word is the lock.
        if atomic.lock.is_none() && self.locks.call.is_none() && op.effect == Effect::Update {
            atomic.lock = design.map(|design| self.new_lock(design, address));
        }
        let is_unnamed =
            atomic.lock.as_ref().map_or(matches!(op.role, Role::None), |lock| matches!(lock.design, Design::Values));
        if is_unnamed {
            return self.change_by_value(atomic, address, op);
        }
        let is_own = wanted.is_some() || matches!(op.role, Role::Unlock);
        let Some(lock) = atomic.lock.as_mut().filter(|it| matches!(it.design, Design::Mutex | Design::RwLock)) else {
            atomic.usage = Usage::Other;
            return Change { is_machinery: is_own && op.effect == Effect::Load, ..Change::NONE };
        };
        let (ends, begins) =
            if op.effect == Effect::Update { transition(&lock.design, op.values) } else { (false, None) };
        // The word was free or had only readers, so a release was missed, as one inside an allocator is.
        while begins.is_some_and(|mode| !ends && (lock.sections.has_writer() || mode == Mode::Exclusive))
            && lock.sections.close()
        {
            self.release(lock.id);
        }
        let released = ends && lock.sections.close();
        let acquired = begins.filter(|&mode| lock.sections.open(mode));
        if let (None, Some(mode)) = (self.locks.wanted, wanted) {
            self.locks.wanted = Some((Section { lock: lock.id, mode, address, context: op.context }, false));
        }
        // What the stream cannot be told stays an ordinary atomic. So does a failed `try_lock`, which is a read.
        let is_told = ends == released && begins.is_some() == acquired.is_some();
        let is_downgrade = ends && begins.is_some();
        let is_machinery = is_told && !is_downgrade && (is_own || ends || begins.is_some());
        let supersedes = is_told && begins == Some(Mode::Exclusive);
        Change { is_machinery, supersedes, ends: released, begins: acquired, ..Change::within(lock.id) }
    }

    #[inline(always)]
    pub(crate) fn announce_change(&mut self, change: Change, address: usize, context: ContextId) {
        if change.ends {
            if change.begins.is_some() {
                self.before_change_of_mode();
            }
            self.release(change.lock);
        }
        if let Some(mode) = change.begins {
            self.acquire_word(Section { lock: change.lock, mode, address, context }, change.would_wait);
        }
    }

    /// A section has the context of the first try for it.
    #[inline(always)]
    fn acquire_word(&mut self, section: Section, would_wait: bool) {
        let wanted = self.locks.wanted.map(|(wanted, _)| wanted).filter(|wanted| wanted.lock == section.lock);
        let context = wanted.map_or(section.context, |wanted| wanted.context);
        self.acquire(Section { context, ..section }, would_wait || wanted.is_some());
    }
}
