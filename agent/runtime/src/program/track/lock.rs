//! Locks, and the data that they guard.

use std::panic::Location;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use std::sync::atomic::{AtomicBool, AtomicU8, AtomicU32};

use foresee_analysis::{Class, ContextId, Mode, ObjectId, Op};

use super::Sleep;
use super::identity::Identity;
use super::plain::Plainness;
use crate::common::contexts::{self, RawContext};
use crate::common::{mute, outcome};
use crate::program::local::{Hook, emit, local};
use crate::program::origin::Origin;

/// How often a failed try-lock yields to a holder that has not announced itself.
const YIELDS: u32 = 1000;
/// In place of a number of holders.
const WRITER: u32 = u32::MAX;

/// A lock's identity.
pub struct LockTag {
    identity: Identity,
    origin: Origin,
    /// How many readers' acquires are in the stream, or [`WRITER`].
    announced: AtomicU32,
    /// The runtime's own calls, to the allocator or a subscriber, take this lock. Its holders must not call back.
    untracked: AtomicBool,
    /// Taking it shows whether it is poisoned, which is then worth a read.
    was_poisoned: AtomicBool,
    data: Plainness,
}

/// An attempt on a tracked lock.
struct Attempt {
    lock: ObjectId,
    context: ContextId,
}

impl LockTag {
    /// The tag of a lock of type `L` that the caller makes.
    #[track_caller]
    pub const fn new<L>() -> Self {
        Self {
            identity: Identity::new(Class::Lock),
            origin: Origin::of::<L>(),
            announced: AtomicU32::new(0),
            untracked: AtomicBool::new(false),
            was_poisoned: AtomicBool::new(false),
            data: Plainness::new(),
        }
    }

    /// The tag of a lock that is a constant, and so is made nowhere in the program.
    pub const fn constant<L>() -> Self {
        let mut tag = Self::new::<L>();
        tag.origin.site = None;
        tag
    }

    /// Takes the lock through `try_take`, or failing that `take`, which waits.
    ///
    /// The hold must be dropped before the guard.
    #[inline]
    #[track_caller]
    pub fn lock<G>(&self, mode: Mode, try_take: impl FnOnce() -> Option<G>, take: impl FnOnce() -> G) -> (Hold<'_>, G) {
        let Some(Attempt { lock, context }) = self.approach() else { return self.untracked(mode, take()) };
        let guard = try_take().unwrap_or_else(|| {
            send(Op::Request(lock, mode), context);
            let _asleep = Sleep::at(context);
            take()
        });
        (self.hold(Op::Acquire(lock, mode), lock, mode, context), guard)
    }

    /// Takes the lock through `first`, which may wait for a time, or else gives up. `again` must not wait.
    #[inline]
    #[track_caller]
    pub fn try_lock<G>(
        &self,
        mode: Mode,
        first: impl FnOnce() -> Option<G>,
        mut again: impl FnMut() -> Option<G>,
    ) -> Option<(Hold<'_>, G)> {
        let Some(Attempt { lock, context }) = self.approach() else { return Some(self.untracked(mode, first()?)) };
        let mut guard = first();
        // The stream must show who was in the way before it shows the failure.
        for _ in 0..YIELDS {
            if let Some(guard) = guard {
                return Some((self.hold(Op::TryAcquire(lock, mode), lock, mode, context), guard));
            }
            if let announced @ 1.. = self.announced.load(Acquire) {
                send(finding_closed(lock, mode, announced), context);
                return None;
            }
            std::thread::yield_now();
            guard = again();
        }
        emit(Op::MaybeAfterAll);
        guard.map(|guard| (self.hold(Op::TryAcquire(lock, mode), lock, mode, context), guard))
    }

    /// Shows as held, at no site, a lock that stands for a right which the caller has got through another.
    #[inline]
    pub fn assume(&self) -> Option<Hold<'_>> {
        let lock = self.id(&Hook::enter()?);
        Some(self.hold(Op::TryAcquire(lock, Mode::Exclusive), lock, Mode::Exclusive, ContextId::NONE))
    }

    /// The hold of a section that is still open, and whose own was forgotten.
    pub fn resume(&self, mode: Mode) -> Hold<'_> {
        let lock = (self.announced.load(Relaxed) > 0).then(|| self.identity.get(|_| ()));
        Hold { tag: self, lock, mode, touched: AtomicU8::new(0) }
    }

    /// Does all that can allocate or call a subscriber, before the lock is taken.
    #[inline]
    #[track_caller]
    fn approach(&self) -> Option<Attempt> {
        if mute::is_muted() && !self.untracked.swap(true, Relaxed) {
            outcome::note_untracked_lock();
        }
        let is_tracked = || !self.untracked.load(Relaxed);
        let hook = is_tracked().then(Hook::enter).flatten()?;
        hook.approach_lock(Location::caller());
        let context = hook.context(Location::caller());
        // Finding the context may just have come back to this lock.
        is_tracked().then(|| Attempt { lock: self.id(&hook), context })
    }

    #[inline]
    fn id(&self, hook: &Hook) -> ObjectId {
        self.identity.get(|lock| hook.send(Op::Describe(lock), self.origin.context(hook)))
    }

    fn untracked<G>(&self, mode: Mode, guard: G) -> (Hold<'_>, G) {
        mute::mute();
        (Hold { tag: self, lock: None, mode, touched: AtomicU8::new(Hold::WRITTEN) }, guard)
    }

    #[inline]
    fn hold(&self, acquire: Op, lock: ObjectId, mode: Mode, context: ContextId) -> Hold<'_> {
        send(acquire, context);
        match mode {
            Mode::Exclusive => self.announced.store(WRITER, Release),
            Mode::Shared => _ = self.announced.fetch_add(1, Release),
        }
        local().locks_held.set(local().locks_held.get() + 1);
        let hold = Hold { tag: self, lock: Some(lock), mode, touched: AtomicU8::new(0) };
        if self.was_poisoned.load(Relaxed) {
            hold.read();
            emit(Op::Pin);
        }
        hold
    }

    #[inline(never)]
    fn release(&self, lock: Option<ObjectId>, mode: Mode) {
        let local = local();
        let Some(lock) = lock else { return mute::unmute() };
        local.locks_held.set(local.locks_held.get().saturating_sub(1));
        match mode {
            Mode::Exclusive => self.announced.store(0, Relaxed),
            Mode::Shared => _ = self.announced.fetch_sub(1, Relaxed),
        }
        // Even if the thread has since been muted by another lock, this release must follow its acquire.
        Hook::enter_regardless().into_iter().for_each(|hook| hook.send(Op::Release(lock), ContextId::NONE));
    }

    /// Reports that the caller has the lock to itself, as through `&mut`, and so follows all who held it.
    #[inline]
    pub fn claim(&self) {
        if self.identity.is_used() {
            self.note([Op::Claim, Op::GuardedWrite]);
        }
    }

    /// Reports that the lock is about to be poisoned or cleared, which no earlier holder saw.
    pub fn change_poison(&self) {
        self.was_poisoned.store(true, Relaxed);
        self.claim();
    }

    /// Reports that the caller looked at whether the lock is poisoned. It may have seen an [old value].
    ///
    /// [old value]: super::State::note_old_value
    pub fn observe_poison(&self) {
        self.note([Op::GuardedRead]);
        if self.was_poisoned.load(Relaxed) {
            emit(Op::Pin);
        }
    }

    /// Reports that the caller looked at whether the lock `is_closed` in a mode, and may have seen any holder come or go.
    ///
    /// A lock that has no readers is looked at in the shared mode.
    pub fn observe_holders(&self, mode: Mode, is_closed: bool) {
        self.note([|lock| match (is_closed, mode) {
            (true, _) => finding_closed(lock, mode, self.announced.load(Acquire)),
            (false, Mode::Shared) => Op::Busy(lock),
            // It has seen every reader leave, and not only the last.
            (false, Mode::Exclusive) => Op::SawAnyThread,
        }]);
    }

    #[inline]
    fn note<const N: usize>(&self, ops: [impl Fn(ObjectId) -> Op; N]) {
        if !self.untracked.load(Relaxed)
            && let Some(hook) = Hook::enter()
        {
            ops.iter().for_each(|op| hook.send(op(self.id(&hook)), ContextId::NONE));
        }
    }

    /// Names the lock in reports.
    pub fn name<L: ?Sized>(&self, _lock: &L, name: &str) {
        let Some(hook) = Hook::enter() else { return };
        let origin =
            RawContext { site: self.origin.site, label: Some(name.to_owned().into()), ..RawContext::default() };
        hook.send(Op::Describe(self.id(&hook)), contexts::intern(origin));
    }
}

/// The event of finding a lock closed in a mode. Readers close it to another reader only while a writer waits.
fn finding_closed(lock: ObjectId, mode: Mode, announced: u32) -> Op {
    match (announced, mode) {
        (WRITER, _) | (1.., Mode::Exclusive) => Op::Busy(lock),
        _ => Op::SawAnyThread,
    }
}

#[inline]
fn send(op: Op, context: ContextId) {
    if let Some(hook) = Hook::enter() {
        hook.send(op, context);
    }
}

/// One critical section. Dropping it reports the release.
pub struct Hold<'a> {
    tag: &'a LockTag,
    /// `None` if the lock is not tracked, and the thread is muted while it holds it.
    lock: Option<ObjectId>,
    mode: Mode,
    /// An atomic only because a guard can be shared.
    touched: AtomicU8,
}

impl<'a> Hold<'a> {
    const READ: u8 = 1;
    const WRITTEN: u8 = 2;

    /// The lock.
    pub fn tag(&self) -> &'a LockTag {
        self.tag
    }

    /// The same section, after its lock has moved.
    pub fn moved_to(self, tag: &LockTag) -> Hold<'_> {
        let old = std::mem::ManuallyDrop::new(self);
        Hold { tag, lock: old.lock, mode: old.mode, touched: AtomicU8::new(old.touched.load(Relaxed)) }
    }

    /// Reports a shared borrow of the guarded data, whose type is `T`. That is a write if it may reach a `Cell`.
    #[inline]
    pub fn borrow<T: ?Sized>(&self) {
        if self.lock.is_some() && self.tag.data.of::<T>() { self.read() } else { self.write() }
    }

    /// Reports that the section reads the guarded data.
    #[inline]
    pub fn read(&self) {
        self.touch(Self::READ, Op::GuardedRead);
    }

    /// Reports that the section reads and may write the guarded data.
    #[inline]
    pub fn write(&self) {
        self.touch(Self::WRITTEN, Op::GuardedWrite);
    }

    /// Once is enough for an exclusive section. Shared ones overlap, so each touch may see another's.
    #[inline]
    fn touch(&self, level: u8, op: fn(ObjectId) -> Op) {
        if let Some(lock) = self.lock
            && (self.touched.load(Relaxed) < level || level == Self::WRITTEN && self.mode == Mode::Shared)
        {
            self.touched.store(level, Relaxed);
            emit(op(lock));
        }
    }

    /// Turns an exclusive section into a shared one. It must come before the real operation.
    #[track_caller]
    pub fn downgrade(&mut self) {
        if let (Some(lock), Some(hook)) = (self.lock, Hook::enter()) {
            // Were a writer put between the two in a witness, it would break what the section has read.
            hook.send(Op::GuardedWrite(lock), ContextId::NONE);
            hook.send(Op::Release(lock), ContextId::NONE);
            hook.send(Op::TryAcquire(lock, Mode::Shared), hook.plain_context(Location::caller()));
            hook.send(Op::GuardedRead(lock), ContextId::NONE);
        }
        if self.lock.is_some() {
            self.tag.announced.store(1, Release);
        }
        self.mode = Mode::Shared;
    }
}

impl Drop for Hold<'_> {
    /// It passes on only values. A guard whose address is taken is built in memory, and stalls each time that it moves.
    #[inline(always)]
    fn drop(&mut self) {
        self.tag.release(self.lock, self.mode);
    }
}
