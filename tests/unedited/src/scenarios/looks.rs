//! Races that a lock hides. In each repaired twin, a thread goes on only because of what a look at a lock has shown it.

use std::sync::Mutex;
use std::thread;
use std::time::Duration;

use super::hand_offs::Foreign;
use crate::support::{Baton, Pointer, heap, together};

scenarios!(
    failed_try failed_try_after_wait failed_try_after_hand_off failed_try_of_second_waiter look_at_second_waiter
    failed_c_try
);

/// A `try_lock` that fails has learnt where the other thread is, though it orders nothing by itself.
///
/// `hold` must let the second thread try, with the function that it is given, while it holds the lock.
fn tried_while_held(fixed: bool, hold: impl FnOnce(&parking_lot::Mutex<()>, Pointer, &dyn Fn()) + Send) {
    let (data, lock, [is_held, has_tried]) = (heap(), parking_lot::Mutex::new(()), <[Baton; 2]>::default());
    let first = || hold(&lock, data, &|| _ = (is_held.pass(), has_tried.wait()));
    let second = || {
        is_held.wait();
        assert!(!fixed || lock.try_lock().is_none());
        has_tried.pass();
        drop(lock.lock());
        load!(data); // !
    };
    together(first, second);
}

fn failed_try(fixed: bool) {
    tried_while_held(fixed, |lock, data, let_try| {
        store!(data); // !
        drop((lock.lock(), let_try()));
    });
}

/// The same, where the section that is in the way begins inside a condvar's wait.
fn failed_try_after_wait(fixed: bool) {
    let condvar = parking_lot::Condvar::new();
    tried_while_held(fixed, |lock, data, let_try| {
        let mut guard = lock.lock();
        condvar.wait_for(&mut guard, Duration::from_millis(1));
        drop((let_try(), store!(data), guard)); // !
    });
}

/// The same, where it begins as the second thread hands the lock over.
fn failed_try_after_hand_off(fixed: bool) {
    let (data, lock, [is_taken, is_held, has_tried]) = (heap(), parking_lot::Mutex::new(()), <[Baton; 3]>::default());
    let first = || drop((is_taken.wait(), lock.lock(), is_held.pass(), has_tried.wait(), store!(data))); // !
    let second = || {
        let guard = lock.lock();
        is_taken.pass();
        thread::sleep(Duration::from_millis(50));
        parking_lot::MutexGuard::unlock_fair(guard);
        while fixed && lock.try_lock().is_some() {}
        is_held.wait();
        has_tried.pass();
        drop(lock.lock());
        load!(data); // !
    };
    together(first, second);
}

fn failed_try_of_second_waiter(fixed: bool) {
    second_waiter(|lock| !fixed || lock.try_lock().is_none());
}

fn look_at_second_waiter(fixed: bool) {
    second_waiter(|lock| !fixed || lock.is_locked());
}

/// The first thread is handed a lock without ever writing to it, since the second had marked it as waited for.
fn second_waiter(is_ready: impl Fn(&parking_lot::Mutex<()>) -> bool + Sync) {
    let (data, [lock, other]) = (heap(), <[parking_lot::Mutex<()>; 2]>::default());
    let ([is_taken, has_stored], pause) = (<[Baton; 2]>::default(), || thread::sleep(Duration::from_millis(50)));
    let holder = || {
        let guard = lock.lock();
        _ = (is_taken.pass(), has_stored.wait(), pause(), pause());
        parking_lot::MutexGuard::unlock_fair(guard);
    };
    let first = || {
        is_taken.wait();
        store!(data); // !
        drop(other.lock());
        drop((has_stored.pass(), pause(), lock.lock(), pause()));
    };
    let second = || {
        has_stored.wait();
        parking_lot::MutexGuard::unlock_fair(lock.lock());
        let is_ready = is_ready(&lock);
        drop(other.lock());
        is_ready.then(|| load!(data)); // !
    };
    together(holder, || together(first, second));
}

fn failed_c_try(fixed: bool) {
    let (data, other, [is_held, has_tried]) = (heap(), Mutex::new(()), <[Baton; 2]>::default());
    let lock = &Foreign::new(libc::PTHREAD_MUTEX_INITIALIZER);
    let first = || {
        store!(data); // !
        drop(other.lock());
        lock.call(&[libc::pthread_mutex_lock]);
        _ = (is_held.pass(), has_tried.wait());
        lock.call(&[libc::pthread_mutex_unlock]);
    };
    let second = || {
        is_held.wait();
        assert!(!fixed || unsafe { libc::pthread_mutex_trylock(lock.address()) } == libc::EBUSY);
        drop(other.lock());
        load!(data); // !
        has_tried.pass();
    };
    together(first, second);
}
