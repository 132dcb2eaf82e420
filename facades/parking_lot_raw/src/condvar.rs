//! The library's condvar, for lock_api's guards.

use std::time::{Duration, Instant};

use foresee::parking_lot as twin;

use crate::{MutexGuard, WaitTimeoutResult};

type Bed<'a> = twin::MutexGuard<'a, ()>;

#[derive(Debug, Default)]
pub struct Condvar {
    /// A waiter takes this before it lets go of its own mutex, so no notification is lost.
    bed: twin::Mutex<()>,
    inner: twin::Condvar,
}

impl Condvar {
    pub const fn new() -> Self {
        Self { bed: twin::Mutex::new(()), inner: twin::Condvar::new() }
    }

    pub fn notify_one(&self) -> bool {
        let _bed = self.bed.lock();
        self.inner.notify_one()
    }

    pub fn notify_all(&self) -> usize {
        let _bed = self.bed.lock();
        self.inner.notify_all()
    }

    pub fn wait<T: ?Sized>(&self, guard: &mut MutexGuard<'_, T>) {
        self.sleep(guard, |bed| self.inner.wait(bed));
    }

    pub fn wait_until<T: ?Sized>(&self, guard: &mut MutexGuard<'_, T>, deadline: Instant) -> WaitTimeoutResult {
        self.sleep(guard, |bed| self.inner.wait_until(bed, deadline))
    }

    pub fn wait_for<T: ?Sized>(&self, guard: &mut MutexGuard<'_, T>, timeout: Duration) -> WaitTimeoutResult {
        self.sleep(guard, |bed| self.inner.wait_for(bed, timeout))
    }

    pub fn wait_while<T: ?Sized, F: FnMut(&mut T) -> bool>(&self, guard: &mut MutexGuard<'_, T>, mut condition: F) {
        while condition(guard) {
            self.wait(guard);
        }
    }

    pub fn wait_while_until<T: ?Sized, F: FnMut(&mut T) -> bool>(
        &self,
        guard: &mut MutexGuard<'_, T>,
        condition: F,
        deadline: Instant,
    ) -> WaitTimeoutResult {
        self.wait_while_for(guard, condition, deadline.saturating_duration_since(Instant::now()))
    }

    pub fn wait_while_for<T: ?Sized, F: FnMut(&mut T) -> bool>(
        &self,
        guard: &mut MutexGuard<'_, T>,
        mut condition: F,
        timeout: Duration,
    ) -> WaitTimeoutResult {
        let (start, mut outcome) =
            (Instant::now(), self.inner.wait_while_for(&mut self.bed.lock(), |()| false, timeout));
        while !outcome.timed_out() && condition(guard) {
            outcome = self.wait_for(guard, timeout.saturating_sub(start.elapsed()));
        }
        outcome
    }

    fn sleep<T: ?Sized, R>(&self, guard: &mut MutexGuard<'_, T>, wait: impl FnOnce(&mut Bed<'_>) -> R) -> R {
        let bed = self.bed.lock();
        MutexGuard::unlocked(guard, || wait(&mut { bed }))
    }
}
