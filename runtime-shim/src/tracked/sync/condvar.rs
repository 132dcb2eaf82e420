use std::fmt;
use std::sync::{LockResult, PoisonError, WaitTimeoutResult};
use std::time::{Duration, Instant};

use foresee_runtime::track::{OwnedSignal, Sleep};

use super::{MutexGuard, lock_hidden, poisoning};

/// A thread that is unwinding cannot drop its guard to sleep, since that would poison the mutex. It wakes this often
/// instead, as any waiter may.
const NAP: Duration = Duration::from_millis(1);

/// A tracked [`std::sync::Condvar`].
pub struct Condvar {
    notified: OwnedSignal,
    /// Waiters sleep on this and not on their own mutex, so that they take that again as any other thread would.
    bed: std::sync::Mutex<()>,
    inner: std::sync::Condvar,
}

impl Condvar {
    /// One that nobody waits on.
    pub const fn new() -> Self {
        Self { notified: OwnedSignal::new(), bed: std::sync::Mutex::new(()), inner: std::sync::Condvar::new() }
    }

    /// Unlocks, sleeps until notified, and locks again.
    #[track_caller]
    pub fn wait<'a, T>(&self, guard: MutexGuard<'a, T>) -> LockResult<MutexGuard<'a, T>> {
        if guard.would_poison() {
            return poisoning::map(self.poll(guard, NAP), |(guard, _)| guard);
        }
        let _asleep = Sleep::begin();
        self.sleep(guard, |bed| drop(self.inner.wait(bed))).0
    }

    /// Waits for as long as `condition` holds.
    #[track_caller]
    pub fn wait_while<'a, T, F>(&self, mut guard: MutexGuard<'a, T>, mut condition: F) -> LockResult<MutexGuard<'a, T>>
    where
        F: FnMut(&mut T) -> bool,
    {
        while condition(&mut guard) {
            guard = self.wait(guard)?;
        }
        Ok(guard)
    }

    /// Waits for at most `timeout`.
    #[track_caller]
    pub fn wait_timeout<'a, T>(
        &self,
        guard: MutexGuard<'a, T>,
        timeout: Duration,
    ) -> LockResult<(MutexGuard<'a, T>, WaitTimeoutResult)> {
        if guard.would_poison() {
            return self.poll(guard, timeout);
        }
        let nap = |bed| self.inner.wait_timeout(bed, timeout).unwrap_or_else(PoisonError::into_inner).1;
        let (guard, outcome) = self.sleep(guard, nap);
        poisoning::map(guard, |guard| (guard, outcome))
    }

    /// Waits for at most `ms` milliseconds, and says whether it woke before then.
    #[deprecated = "replaced by `Condvar::wait_timeout`"]
    #[track_caller]
    pub fn wait_timeout_ms<'a, T>(&self, guard: MutexGuard<'a, T>, ms: u32) -> LockResult<(MutexGuard<'a, T>, bool)> {
        let woken = self.wait_timeout(guard, Duration::from_millis(ms.into()));
        poisoning::map(woken, |(guard, outcome)| (guard, !outcome.timed_out()))
    }

    /// Waits for as long as `condition` holds, but for at most `timeout`.
    #[track_caller]
    pub fn wait_timeout_while<'a, T, F>(
        &self,
        mut guard: MutexGuard<'a, T>,
        timeout: Duration,
        mut condition: F,
    ) -> LockResult<(MutexGuard<'a, T>, WaitTimeoutResult)>
    where
        F: FnMut(&mut T) -> bool,
    {
        let start = Instant::now();
        while condition(&mut guard) {
            let Some(left) = timeout.checked_sub(start.elapsed()) else { return Ok((guard, Self::outcome(true))) };
            guard = self.wait_timeout(guard, left)?.0;
        }
        Ok((guard, Self::outcome(false)))
    }

    #[cold]
    #[track_caller]
    fn poll<'a, T>(
        &self,
        guard: MutexGuard<'a, T>,
        timeout: Duration,
    ) -> LockResult<(MutexGuard<'a, T>, WaitTimeoutResult)> {
        let guard = guard.nap(timeout.min(NAP));
        self.notified.follow();
        poisoning::map(guard, |guard| (guard, Self::outcome(timeout <= NAP)))
    }

    /// Only std can make a `WaitTimeoutResult`.
    fn outcome(timed_out: bool) -> WaitTimeoutResult {
        let (mutex, condvar) = (std::sync::Mutex::new(()), std::sync::Condvar::new());
        let wait = condvar.wait_timeout_while(lock_hidden(&mutex), Duration::ZERO, |()| timed_out);
        wait.unwrap_or_else(PoisonError::into_inner).1
    }

    #[track_caller]
    fn sleep<'a, 'b, T, R>(
        &'b self,
        guard: MutexGuard<'a, T>,
        wait: impl FnOnce(std::sync::MutexGuard<'b, ()>) -> R,
    ) -> (LockResult<MutexGuard<'a, T>>, R) {
        let (mutex, bed) = (guard.mutex, lock_hidden(&self.bed));
        drop(guard);
        let outcome = wait(bed);
        self.notified.follow();
        (mutex.lock(), outcome)
    }

    /// Wakes one waiter.
    #[track_caller]
    pub fn notify_one(&self) {
        self.announce();
        self.inner.notify_one();
    }

    /// Wakes every waiter.
    #[track_caller]
    pub fn notify_all(&self) {
        self.announce();
        self.inner.notify_all();
    }

    #[track_caller]
    fn announce(&self) {
        self.notified.publish();
        // A waiter that has unlocked its mutex holds this until it is asleep.
        drop(lock_hidden(&self.bed));
    }
}

impl Default for Condvar {
    fn default() -> Self {
        Self::new()
    }
}

impl fmt::Debug for Condvar {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.inner.fmt(f)
    }
}
