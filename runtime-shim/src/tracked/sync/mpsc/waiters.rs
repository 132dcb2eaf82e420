//! A condition variable that makes a system call only to wake a thread that is asleep.
//!
//! It does not yield before it sleeps. That is faster on idle cores, but on busy ones each yield costs a time slice.

use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Condvar, MutexGuard, PoisonError};
use std::time::Instant;

use foresee_runtime::track::Sleep;

/// Every use of one must be under the same mutex.
#[derive(Default)]
pub(super) struct Waiters {
    has_sleepers: AtomicBool,
    condvar: Condvar,
}

impl Waiters {
    /// Waits for the next ring, or until the deadline. It can return early.
    pub fn wait<'a, T>(&self, guard: MutexGuard<'a, T>, deadline: Option<Instant>) -> MutexGuard<'a, T> {
        self.has_sleepers.store(true, Relaxed);
        match deadline.map(|end| end.saturating_duration_since(Instant::now())) {
            Some(left) => self.condvar.wait_timeout(guard, left).unwrap_or_else(PoisonError::into_inner).0,
            None => {
                let _asleep = Sleep::begin();
                self.condvar.wait(guard).unwrap_or_else(PoisonError::into_inner)
            }
        }
    }

    /// Ends every wait so far.
    pub fn ring(&self) {
        if self.has_sleepers.swap(false, Relaxed) {
            self.condvar.notify_all();
        }
    }
}
