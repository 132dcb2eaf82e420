//! A thread goes on only because of what a look has shown it, so no witness may move the look.

use std::sync::atomic::Ordering::{Acquire, Release};
use std::time::Duration;

use foresee::cell::Shared;
use foresee::sync::{Mutex, OnceLock, RwLock};
use foresee::{parking_lot, thread};

use crate::{hand_off, poison_it, spin};

/// The thread that `take`s a lock has passed through another, which the one that `sees` that passes through next.
fn seen_at_a_lock(take: impl FnOnce() + Send, sees: impl Fn() -> bool, leave: impl FnOnce()) {
    let other = Mutex::new(());
    hand_off(
        || (drop(other.lock()), take()).1,
        || {
            while !sees() {}
            drop(other.lock());
            leave();
        },
    );
}

#[foresee::test(runs = 20)]
fn a_try_that_fails_for_a_writer_that_only_waits() {
    let lock = RwLock::new(());
    let guard = lock.read();
    seen_at_a_lock(|| drop(lock.write()), || lock.try_read().is_err(), || drop(guard));
}

#[foresee::test(runs = 20)]
fn a_look_at_a_writer_that_waits_for_a_time() {
    let lock = parking_lot::RwLock::new(());
    let (guard, write) = (lock.read(), || drop(lock.try_write_for(Duration::from_secs(600))));
    seen_at_a_lock(write, || lock.is_locked_exclusive(), || drop(guard));
}

#[foresee::test(runs = 200)]
fn a_look_at_a_lock_that_has_only_just_been_taken() {
    let (lock, seen) = (parking_lot::Mutex::new(()), std::sync::atomic::AtomicBool::new(false));
    let hold = || drop((lock.lock(), spin(|| seen.load(Acquire))));
    seen_at_a_lock(hold, || lock.is_locked(), || seen.store(true, Release));
}

#[foresee::test(runs = 20)]
fn a_look_at_a_lock_that_all_its_readers_have_left() {
    let (x, other, lock) = (Shared::new(0), Mutex::new(()), parking_lot::RwLock::new(()));
    let [has_entered, has_left] = [false; 2].map(std::sync::atomic::AtomicBool::new);
    thread::scope(|scope| {
        let last = lock.read();
        scope.spawn(|| {
            drop((lock.read(), has_entered.store(true, Release), x.set(1), other.lock()));
            has_left.store(true, Release);
        });
        scope.spawn(|| {
            spin(|| has_entered.load(Acquire) && !lock.is_locked());
            drop(other.lock());
            x.set(2);
        });
        spin(|| has_left.load(Acquire));
        drop(last);
    });
}

#[foresee::test(runs = 200)]
fn a_look_at_an_initialiser_that_has_only_just_begun() {
    let (once, seen) = (parking_lot::Once::new(), std::sync::atomic::AtomicBool::new(false));
    let initialise = || once.call_once(|| spin(|| seen.load(Acquire)));
    seen_at_a_lock(initialise, || once.state() != parking_lot::OnceState::New, || seen.store(true, Release));
}

/// A section writes only if it does not see the change, so it cannot run after that of the thread that made it.
fn written_until(change: impl FnOnce() + Send, is_changed: impl Fn() -> bool) {
    let (x, lock) = (Shared::new(0), Mutex::new(()));
    thread::scope(|scope| {
        scope.spawn(|| (change(), drop(lock.lock()), x.set(1)));
        while let (_guard, false) = (lock.lock(), is_changed()) {
            x.set(2);
        }
    });
}

#[foresee::test(runs = 200)]
fn a_look_just_before_a_cell_is_set() {
    let cell = OnceLock::new();
    written_until(|| _ = cell.set(()), || cell.get().is_some());
}

#[foresee::test(runs = 200)]
fn a_look_just_before_a_lock_is_poisoned() {
    let lock = Mutex::new(());
    written_until(|| poison_it(&lock), || lock.is_poisoned());
}

/// A condvar with one waiter, and a way to know that it waits.
#[derive(Default)]
struct Waiter(parking_lot::Mutex<bool>, parking_lot::Condvar);

impl Waiter {
    fn wait(&self) {
        let mut is_waiting = self.0.lock();
        *is_waiting = true;
        self.1.wait(&mut is_waiting);
    }

    fn see_waiting(&self) {
        spin(|| *self.0.lock());
    }
}

/// The order of the run is set by a flag that is not tracked.
fn in_turn(first: impl FnOnce() + Send, second: impl FnOnce()) {
    let has_run = std::sync::atomic::AtomicBool::new(false);
    thread::scope(|scope| {
        scope.spawn(|| (first(), has_run.store(true, Release)));
        spin(|| has_run.load(Acquire));
        second();
    });
}

#[foresee::test(runs = 20)]
fn a_notification_that_comes_before_the_waiter() {
    let (x, lock, waiter) = (Shared::new(0), Mutex::new(()), Waiter::default());
    let first = || drop((lock.lock(), (!waiter.1.notify_one()).then(|| x.set(1))));
    thread::scope(|scope| {
        in_turn(first, || _ = (scope.spawn(|| waiter.wait()), waiter.see_waiting(), drop(lock.lock()), x.set(2)));
        waiter.1.notify_one();
    });
}

#[foresee::test(runs = 20)]
fn a_notification_that_comes_after_another() {
    let (x, lock, waiter) = (Shared::new(0), Mutex::new(()), Waiter::default());
    let first = || _ = (x.set(1), drop(lock.lock()), waiter.1.notify_one());
    thread::scope(|scope| {
        scope.spawn(|| waiter.wait());
        waiter.see_waiting();
        in_turn(first, || _ = (!waiter.1.notify_one()).then(|| (drop(lock.lock()), x.set(2))));
    });
}

#[foresee::test(runs = 20)]
fn a_look_at_a_thread_that_still_runs() {
    let (x, lock, may_end) = (Shared::new(0), Mutex::new(()), std::sync::atomic::AtomicBool::new(false));
    thread::scope(|scope| {
        let other = scope.spawn(|| spin(|| may_end.load(Acquire)));
        let first = || drop((lock.lock(), (!other.is_finished()).then(|| x.set(1))));
        in_turn(first, || {
            _ = (may_end.store(true, Release), spin(|| other.is_finished()), drop(lock.lock()), x.set(2))
        });
    });
}
