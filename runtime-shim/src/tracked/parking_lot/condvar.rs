use std::fmt;
use std::time::{Duration, Instant};

use ::parking_lot::{OnceState, WaitTimeoutResult};
use foresee_runtime::track::{OwnedSignal, Sleep};

use super::MutexGuard;
use crate::backend::lazy::Progress;
use crate::sync::atomic::AtomicBool;
use crate::sync::atomic::Ordering::Relaxed;

/// A tracked `parking_lot::Condvar`.
pub struct Condvar {
    notified: OwnedSignal,
    /// A notifier learns whether anyone waits.
    waiting: OwnedSignal,
    /// Changes with the queue of waiters. A load keeps its store, so a notifier that found none stays in place.
    queue: AtomicBool,
    /// Waiters sleep on this and not on their own mutex, so that they take that again as any other thread would.
    bed: ::parking_lot::Mutex<()>,
    inner: ::parking_lot::Condvar,
}

type Bed<'a> = ::parking_lot::MutexGuard<'a, ()>;

impl Condvar {
    /// One that nobody waits on.
    pub const fn new() -> Self {
        let (bed, inner) = (::parking_lot::const_mutex(()), ::parking_lot::Condvar::new());
        Self { notified: OwnedSignal::new(), waiting: OwnedSignal::new(), queue: AtomicBool::new(false), bed, inner }
    }

    /// Wakes one waiter, and says whether there was one.
    #[track_caller]
    pub fn notify_one(&self) -> bool {
        self.notify(|| self.inner.notify_one().into()) > 0
    }

    /// Wakes every waiter, and says how many there were.
    #[track_caller]
    pub fn notify_all(&self) -> usize {
        self.notify(|| self.inner.notify_all())
    }

    #[track_caller]
    fn notify(&self, wake: impl FnOnce() -> usize) -> usize {
        // Held throughout, so that no waiter slips in between the signal and the wake-up.
        let _bed = self.bed.lock();
        self.notified.publish();
        let woken = wake();
        if woken > 0 {
            self.waiting.follow();
            self.queue.swap(false, Relaxed);
        } else {
            self.queue.load(Relaxed);
        }
        woken
    }

    /// Unlocks, sleeps until notified, and locks again.
    #[track_caller]
    pub fn wait<T: ?Sized>(&self, guard: &mut MutexGuard<'_, T>) {
        let _asleep = Sleep::begin();
        self.sleep(guard, |bed| self.inner.wait(bed));
    }

    /// Waits until `deadline` at the latest.
    #[track_caller]
    pub fn wait_until<T: ?Sized>(&self, guard: &mut MutexGuard<'_, T>, deadline: Instant) -> WaitTimeoutResult {
        self.sleep(guard, |bed| self.inner.wait_until(bed, deadline))
    }

    /// Waits for at most `timeout`.
    #[track_caller]
    pub fn wait_for<T: ?Sized>(&self, guard: &mut MutexGuard<'_, T>, timeout: Duration) -> WaitTimeoutResult {
        self.sleep(guard, |bed| self.inner.wait_for(bed, timeout))
    }

    /// Waits for as long as `condition` holds.
    #[track_caller]
    pub fn wait_while<T: ?Sized, F: FnMut(&mut T) -> bool>(&self, guard: &mut MutexGuard<'_, T>, mut condition: F) {
        while condition(guard) {
            self.wait(guard);
        }
    }

    /// Waits for as long as `condition` holds, until `deadline` at the latest.
    #[track_caller]
    pub fn wait_while_until<T: ?Sized, F: FnMut(&mut T) -> bool>(
        &self,
        guard: &mut MutexGuard<'_, T>,
        condition: F,
        deadline: Instant,
    ) -> WaitTimeoutResult {
        self.wait_while_for(guard, condition, deadline.saturating_duration_since(Instant::now()))
    }

    /// Waits for as long as `condition` holds, but for at most `timeout`.
    #[track_caller]
    pub fn wait_while_for<T: ?Sized, F: FnMut(&mut T) -> bool>(
        &self,
        guard: &mut MutexGuard<'_, T>,
        mut condition: F,
        timeout: Duration,
    ) -> WaitTimeoutResult {
        // Only parking_lot can make a `WaitTimeoutResult`.
        let mut outcome = self.inner.wait_while_for(&mut self.bed.lock(), |()| false, timeout);
        let start = Instant::now();
        while !outcome.timed_out() && condition(guard) {
            outcome = self.wait_for(guard, timeout.saturating_sub(start.elapsed()));
        }
        outcome
    }

    #[track_caller]
    fn sleep<T: ?Sized, R>(&self, guard: &mut MutexGuard<'_, T>, wait: impl FnOnce(&mut Bed<'_>) -> R) -> R {
        let mut bed = self.bed.lock();
        self.waiting.publish();
        self.queue.swap(true, Relaxed);
        MutexGuard::unlocked(guard, move || {
            let outcome = wait(&mut bed);
            drop(bed);
            self.notified.follow();
            outcome
        })
    }
}

/// A tracked `parking_lot::Once`.
pub struct Once {
    progress: Progress,
    inner: ::parking_lot::Once,
}

impl Once {
    /// One that has not run.
    pub const fn new() -> Self {
        Self { progress: Progress::new(), inner: ::parking_lot::Once::new() }
    }

    /// How far it has got.
    pub fn state(&self) -> OnceState {
        let state = self.inner.state();
        self.progress.saw(state.done() || state.poisoned());
        if matches!(state, OnceState::InProgress | OnceState::Poisoned) {
            self.progress.saw_initialiser();
        }
        state
    }

    /// Runs `action` if no call has, and returns once one has finished.
    pub fn call_once<F: FnOnce()>(&self, action: F) {
        self.after(|| self.inner.call_once(|| self.progress.initialise(action)));
    }

    /// The same, even after an earlier call panicked.
    pub fn call_once_force<F: FnOnce(OnceState)>(&self, action: F) {
        self.after(|| self.inner.call_once_force(|state| self.progress.initialise(|| action(state))));
    }

    fn after(&self, operation: impl FnOnce()) {
        self.progress.after(|| self.inner.state().done(), operation);
    }
}

macro_rules! forward_traits {
    ($($name:ident),*) => {$(
        impl Default for $name {
            fn default() -> Self {
                Self::new()
            }
        }

        impl fmt::Debug for $name {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                self.inner.fmt(f)
            }
        }
    )*};
}

forward_traits!(Condvar, Once);
