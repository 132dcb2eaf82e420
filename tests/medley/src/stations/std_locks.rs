//! std's locks.

use std::cell::RefCell;
use std::panic::{self, AssertUnwindSafe};
use std::sync::{Condvar, Mutex, OnceLock, PoisonError, RwLock, RwLockWriteGuard};
use std::{fmt, io};

use super::{Named, Station};
use crate::goods::Shelf;

pub const ALL: Named = &[("std_mutex", mutex), ("std_rwlock", rwlock), ("std_once", once), ("std_output", output)];

/// Drops a guard in a panic, which prints nothing.
fn poison<G>(guard: G) {
    _ = panic::catch_unwind(AssertUnwindSafe(|| {
        let _guard = guard;
        panic::resume_unwind(Box::new(()))
    }));
}

fn mutex() -> Station {
    let (mutex, condvar) = (Mutex::<Shelf>::default(), Condvar::new());
    Box::new(move |visitor| {
        let lock = || mutex.lock().unwrap_or_else(PoisonError::into_inner);
        match visitor.way(4, 9) {
            0 => _ = mutex.try_lock().map(|mut guard| visitor.change(&mut guard)),
            1 => condvar.notify_one(),
            2 => condvar.notify_all(),
            3 => _ = mutex.is_poisoned().then(|| mutex.clear_poison()),
            4 => visitor.look(&lock()),
            5 => {
                let mut guard = lock();
                visitor.change(&mut guard);
                let woken = condvar.wait_timeout(guard, visitor.patience());
                visitor.change(&mut woken.unwrap_or_else(PoisonError::into_inner).0);
            }
            6 => {
                let mut guard = lock();
                visitor.change(&mut guard);
                poison(guard);
            }
            _ => visitor.change(&mut lock()),
        }
    })
}

fn rwlock() -> Station {
    let lock = RwLock::<Shelf>::default();
    Box::new(move |visitor| {
        let write = || lock.write().unwrap_or_else(PoisonError::into_inner);
        match visitor.way(3, 9) {
            0 => _ = lock.try_read().map(|guard| visitor.look(&guard)),
            1 => _ = lock.try_write().map(|mut guard| visitor.change(&mut guard)),
            2 => _ = lock.is_poisoned().then(|| lock.clear_poison()),
            3 => {
                let mut guard = write();
                visitor.change(&mut guard);
                visitor.look(&RwLockWriteGuard::downgrade(guard));
            }
            4 => poison(write()),
            5 | 6 => visitor.change(&mut write()),
            _ => visitor.look(&lock.read().unwrap_or_else(PoisonError::into_inner)),
        }
    })
}

fn once() -> Station {
    let cell = OnceLock::<Shelf>::new();
    Box::new(move |visitor| match visitor.way(1, 4) {
        0 => _ = cell.get().map(|shelf| visitor.look(shelf)),
        1 => _ = cell.set([(); _].map(|()| visitor.give())),
        2 => _ = panic::catch_unwind(AssertUnwindSafe(|| cell.get_or_init(|| panic::resume_unwind(Box::new(()))))),
        _ => {
            let shelf = cell.get_or_init(|| {
                let mut shelf = Shelf::default();
                visitor.change(&mut shelf);
                shelf
            });
            visitor.look(shelf);
        }
    })
}

/// What `print!` does orders nothing, but what it calls back does.
fn output() -> Station {
    let mutex = Mutex::<Shelf>::default();
    Box::new(move |visitor| {
        let (way, visitor) = (visitor.way(1, 4), RefCell::new(visitor));
        let exchange = || {
            let mut visitor = visitor.borrow_mut();
            visitor.swap(&mut mutex.lock().unwrap()[0]);
            visitor.stay_briefly();
            Ok(())
        };
        match way {
            0 => _ = fmt::from_fn(|_| exchange()).to_string(),
            1 => drop((io::stdout().lock(), exchange())),
            _ => print!("{}", fmt::from_fn(|_| exchange())),
        }
    })
}
