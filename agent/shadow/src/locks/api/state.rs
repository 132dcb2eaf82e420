//! What is known of a lock that is built on lock_api, and how a call finds that.
//!
//! It lies apart from the shadow of the lock's word. Waiting threads keep that busy, so a call that had to lock it at its
//! start and its end would keep the program's lock for longer.

use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, Mutex, MutexGuard};

use foresee_analysis::{ContextId, Edge, Moment, ObjectId, Op};

use crate::calls::line_of;
use crate::lock;
use crate::locks::{Design, Lock, Sections};
use crate::record::bytes;
use crate::thread::{Host, Thread};

const RECENT_LOCKS: usize = 256;

/// The flags change only while the state is locked.
#[repr(align(64))]
pub(super) struct ApiLock {
    pub id: ObjectId,
    address: usize,
    state: Mutex<State>,
    is_described: AtomicBool,
    is_recognised: AtomicBool,
    /// Its memory has been freed or overwritten, so another lock may have its address.
    is_gone: AtomicBool,
}

#[derive(Default)]
pub(super) struct State {
    pub sections: Sections,
    /// From this moment on, it is left to its atomics.
    pub unknown_since: Option<Moment>,
    /// The start of the latest section that another thread may have seen before the stream had it.
    pub seen_early: Option<Moment>,
}

/// A word's hold on its lock, which is gone once this is dropped.
pub(in crate::locks) struct Owned(Arc<ApiLock>);

impl Drop for Owned {
    fn drop(&mut self) {
        let _state = lock(&self.0.state);
        self.0.is_gone.store(true, Relaxed);
    }
}

/// The locks that a thread has called lately, by a hash of their addresses.
#[derive(Default)]
pub(in crate::locks) struct Recent(Vec<Option<Arc<ApiLock>>>);

impl Recent {
    #[inline(always)]
    fn line(&mut self, address: usize) -> &mut Option<Arc<ApiLock>> {
        if self.0.is_empty() {
            std::hint::cold_path();
            self.0.resize(RECENT_LOCKS, None);
        }
        &mut self.0[line_of(address, RECENT_LOCKS)]
    }
}

impl ApiLock {
    /// The answer may be out of date, unless the state is locked.
    #[inline(always)]
    pub fn is_recognised(&self) -> bool {
        self.is_recognised.load(Relaxed)
    }

    /// `None` if the lock is gone, of which the stream must hear no more.
    #[inline(always)]
    pub fn state(&self) -> Option<MutexGuard<'_, State>> {
        Some(lock(&self.state)).filter(|_| !self.is_gone.load(Relaxed))
    }
}

impl<H: Host> Thread<H> {
    /// `None` if the lock at the address is one of std's in a wrapper, which its word already tells of.
    #[inline(always)]
    pub(super) fn with_lock<R>(
        &mut self,
        address: usize,
        action: impl FnOnce(&mut Self, &ApiLock) -> Option<R>,
    ) -> Option<R> {
        let recent = self.locks.recent.line(address).take();
        let lock = match recent.filter(|lock| lock.address == address && !lock.is_gone.load(Relaxed)) {
            Some(lock) => lock,
            None => self.lock_of_word(address)?,
        };
        if !lock.is_described.load(Relaxed) && self.is_announced() {
            self.describe_once(&lock);
        }
        let result = action(self, &lock);
        *self.locks.recent.line(address) = Some(lock);
        result
    }

    #[inline(never)]
    fn lock_of_word(&mut self, address: usize) -> Option<Arc<ApiLock>> {
        let mut word = self.lock_word(address, true)?;
        let lock = word.make_annex().atomics.find(bytes(address, 1)).lock.get_or_insert_with(|| {
            let (id, (state, is_described, is_gone)) = (self.new_lock_id(), Default::default());
            let lock = ApiLock { id, address, state, is_described, is_recognised: true.into(), is_gone };
            Lock { id, design: Design::Api(Owned(Arc::new(lock))), sections: Sections::NONE, is_described: true }
        });
        if let Design::Api(Owned(lock)) = &lock.design { Some(Arc::clone(lock)) } else { None }
    }

    #[cold]
    fn describe_once(&mut self, lock: &ApiLock) {
        if let Some(_state) = lock.state().filter(|_| !lock.is_described.load(Relaxed)) {
            self.describe(lock.id, lock.address);
            lock.is_described.store(true, Relaxed);
        }
    }

    #[inline(always)]
    pub(super) fn follow_seen_early(&mut self, state: &State) {
        state.seen_early.into_iter().for_each(|start| self.follow(start, Edge::Read));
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
    pub(super) fn stop_recognising(&mut self, lock: &ApiLock, state: &mut State) {
        if state.unknown_since.is_none() {
            self.send(Op::MaybeAfterAll, ContextId::NONE);
            if state.sections != Sections::NONE {
                self.send(Op::Unrecognised(lock.id), ContextId::NONE);
            }
            state.unknown_since = Some(self.now);
            lock.is_recognised.store(false, Relaxed);
            self.tick();
        }
    }
}
