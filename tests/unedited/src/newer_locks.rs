//! What is new in parking_lot 0.13 and its lock_api: condvars have a trait, recursive reads a type, and guards data.
//!
//! It is a program apart, since `--track locks` has no twins of these types.

#[macro_use]
mod support;
mod sent_guards;

use std::num::NonZeroU32;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use std::time::Duration;

use parking_lot_13::{Condvar, Mutex, MutexGuard, RecursiveRwLock, RwLock, lock_api};
use support::{Baton, heap, in_turn, together};

scenarios!(raw_condvar raw_notification try_gives_a_marker try_gives_data recursive_lock recursive_bump);

/// Two threads pass through one lock between their accesses. In the twin they hold it over those.
fn hidden_by<'a>(fixed: bool, take: impl Fn() -> MutexGuard<'a, ()> + Sync) {
    let data = heap();
    let first = || drop((fixed.then(&take), store!(data), (!fixed).then(&take))); // !
    in_turn(first, || drop((Some(take()).filter(|_| fixed), load!(data)))); // !
}

/// Each wait has a condvar of its own, since a waiter follows all that was done to its condvar before.
fn raw_condvar(fixed: bool) {
    let lock = Mutex::new(());
    hidden_by(fixed, || {
        let mut guard = lock.lock();
        Condvar::new().wait_for(&mut guard, Duration::from_millis(1));
        guard
    });
}

/// Only the notification keeps the twin's read after the write. A third thread wakes the waiter, as it unlocks.
fn raw_notification(fixed: bool) {
    let (data, lock, condvar) = (heap(), Mutex::new(()), Condvar::new());
    let [waits, is_held, is_notified] = <[Baton; 3]>::default();
    let waiter = || {
        let mut guard = lock.lock();
        waits.pass();
        condvar.wait(&mut guard);
        drop(guard);
        load!(data); // !
    };
    let holder = || drop((waits.wait(), lock.lock(), is_held.pass(), is_notified.wait()));
    let write = || store!(data); // !
    let notifier = || {
        is_held.wait();
        let notify = || assert!(condvar.notify_one());
        _ = if fixed { (write(), notify()) } else { (notify(), write()) };
        is_notified.pass();
    };
    together(waiter, || together(holder, notifier));
}

fn try_gives_a_marker(fixed: bool) {
    let lock = Mutex::new(());
    hidden_by(fixed, || lock.try_lock().unwrap());
}

/// A lock that gives its holder a ticket, and whose tries all fail, as any try may.
struct Ticketed(AtomicBool);

unsafe impl lock_api::RawMutex for Ticketed {
    const INIT: Self = Self(AtomicBool::new(false));
    type Guard = NonZeroU32;

    #[rustfmt::skip]
    fn lock(&self) -> NonZeroU32 { // !
        while self.0.swap(true, Acquire) {}
        NonZeroU32::MIN
    }

    fn try_lock(&self) -> Option<NonZeroU32> {
        self.0.compare_exchange(true, true, Relaxed, Relaxed).ok().and(None)
    }

    unsafe fn unlock(&self, _: NonZeroU32) {
        self.0.store(false, Release);
    }

    fn is_locked(&self) -> bool {
        self.0.load(Relaxed)
    }
}

/// The twin's first thread does not hold `a` when it takes `b`.
fn try_gives_data(fixed: bool) {
    let (a, b) = (lock_api::Mutex::<Ticketed, _>::new(()), Mutex::new(()));
    let forward = || drop((if fixed { a.try_lock() } else { Some(a.lock()) }, b.lock())); // !
    in_turn(forward, || drop((b.lock(), a.lock()))); // !
}

/// The two kinds of lock are instances of one generic type. The twin's second read does not queue behind a writer.
fn recursive_lock(fixed: bool) {
    fn read_again<R: lock_api::RawRwLock + Sync>(lock: lock_api::RwLock<R, ()>) {
        in_turn(|| drop(lock.write()), || drop((lock.read(), lock.read()))); // !
    }
    if fixed { read_again(RecursiveRwLock::new(())) } else { read_again(RwLock::new(())) }
}

/// A bump reads again too, and here the thread's other guard lasts over it.
fn recursive_bump(fixed: bool) {
    fn bump<R: lock_api::RawRwLockFair + Sync>(lock: lock_api::RwLock<R, ()>) {
        let bump_second = || {
            let (_first, mut second) = (lock.read(), lock.try_read().unwrap());
            lock_api::RwLockReadGuard::bump(&mut second); // !
        };
        in_turn(|| drop(lock.write()), bump_second); // !
    }
    if fixed { bump(RecursiveRwLock::new(())) } else { bump(RwLock::new(())) }
}

fn main() {
    support::run(&[ALL, sent_guards::ALL]);
}
