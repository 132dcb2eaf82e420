//! Correct programs that look faulty to a detector which misses some order.

use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use foresee::cell::{Shared, UnsafeCell};
use foresee::parking_lot::{self, RwLockUpgradableReadGuard, lock_api};
use foresee::sync::{Condvar, Mutex, MutexGuard, mpsc};
use foresee::thread;

use crate::{in_turn, scenarios, wait_for};

scenarios!(
    upgrade deep_destructor told_by_destructor panic_payload captured_value fair_mutex raw_locks wait_while_unwinding
    scopes_in_a_worker
);

/// Runs its closure when it is dropped.
struct Finally<F: FnMut()>(F);

impl<F: FnMut()> Drop for Finally<F> {
    fn drop(&mut self) {
        self.0();
    }
}

/// No writer can hold the lock while the upgrade waits, whichever comes first.
fn upgrade(_: bool) {
    let (data, other) = (parking_lot::RwLock::new(()), parking_lot::Mutex::new(()));
    let upgrade = || {
        let (reading, _other) = (data.upgradable_read(), other.lock());
        drop(RwLockUpgradableReadGuard::upgrade(reading));
    };
    let write = || drop((data.write(), other.lock()));
    in_turn(upgrade, write);
    in_turn(write, upgrade);
}

fn deep_destructor(_: bool) {
    fn descend(depth: u32, cell: &Shared<u8>) {
        if depth == 0 {
            cell.set(2)
        } else {
            descend(std::hint::black_box(depth - 1), cell)
        }
        std::hint::black_box(());
    }
    let cell = Shared::new(0);
    let owner = Arc::new(Finally(|| descend(500, &cell)));
    let other = owner.clone();
    in_turn(|| drop((cell.set(1), owner)), || drop(other));
}

/// The last owner's message comes after the other owner too.
fn told_by_destructor(_: bool) {
    let (cell, (sender, receiver)) = (Shared::new(0), mpsc::channel::<()>());
    let owner = Arc::new(sender);
    let other = owner.clone();
    thread::scope(|scope| {
        scope.spawn(|| in_turn(|| drop((cell.set(1), owner)), || drop(other)));
        receiver.recv().unwrap_err();
        cell.set(2);
    });
}

fn panic_payload(_: bool) {
    static CELL: Shared<u8> = Shared::new(0);
    std::panic::set_hook(Box::new(|_| ()));
    let is_unheeded = std::sync::Barrier::new(2);
    let fail = || {
        is_unheeded.wait();
        resume_unwind(Box::new(Finally(|| CELL.set(1))))
    };
    catch_unwind(|| {
        thread::scope(|scope| {
            scope.spawn(fail);
            is_unheeded.wait();
        })
    })
    .unwrap_err();
    CELL.set(2);
    let payload = thread::scope(|scope| scope.spawn(|| resume_unwind(Box::new(7_u8))).join()).unwrap_err();
    assert_eq!(payload.downcast_ref(), Some(&7_u8));
}

/// The second thread writes only because it saw the flag.
fn captured_value(_: bool) {
    struct Flag(UnsafeCell<bool>);
    // SAFETY: it is used under the lock.
    unsafe impl Sync for Flag {}
    static FLAG: Flag = Flag(UnsafeCell::new(false));
    let (data, lock) = (Shared::new(0), Mutex::new(()));
    let swap = || {
        let (_held, mut was_set) = (lock.lock(), false);
        // SAFETY: as above.
        FLAG.0.with_mut(|flag| was_set = unsafe { flag.replace(true) });
        was_set
    };
    in_turn(|| _ = (data.set(1), swap()), || _ = swap().then(|| data.set(2)));
}

fn fair_mutex(_: bool) {
    let (cell, lock) = (Shared::new(0), parking_lot::FairMutex::new(()));
    let write = || drop((lock.lock(), cell.set(1)));
    in_turn(write, write);
}

fn raw_locks(_: bool) {
    let (cell, lock) = (Shared::new(0), lock_api::RwLock::<parking_lot::RawRwLock, ()>::new(()));
    let write = || {
        let mut reading = lock.upgradable_read();
        reading.with_upgraded(|()| cell.set(1));
        let writing = lock_api::RwLockUpgradableReadGuard::try_upgrade(reading).unwrap();
        drop((lock_api::RwLockWriteGuard::downgrade(writing), cell.get()));
    };
    in_turn(write, write);
    // This thread seems to wait for itself, until the other drops the guard.
    let sent = lock.write();
    thread::scope(|scope| {
        scope.spawn(|| drop((thread::sleep(Duration::from_millis(200)), sent)));
        drop(lock.write());
    });
}

fn wait_while_unwinding(_: bool) {
    let (lock, changed, mut is_ok) = (Mutex::new(()), Condvar::new(), false);
    let unwind = AssertUnwindSafe(|| {
        let mut guard: Option<MutexGuard<'_, ()>> = lock.lock().ok();
        let _waits = Finally(|| is_ok = changed.wait_timeout(guard.take().unwrap(), Duration::from_millis(1)).is_ok());
        resume_unwind(Box::new(()))
    });
    catch_unwind(unwind).unwrap_err();
    assert!(is_ok && lock.is_poisoned());
}

/// The main thread may have waited for each scoped thread, long after its slot was reused. That gives nothing up.
fn scopes_in_a_worker(_: bool) {
    static COUNT: Mutex<u8> = Mutex::new(0);
    let count = || *COUNT.lock().unwrap() += 1;
    let done = AtomicBool::new(false);
    let worker = || {
        for _ in 0..5 {
            std::thread::scope(|scope| _ = scope.spawn(count));
            // A scoped thread gives its slot back only when it has exited.
            std::thread::sleep(Duration::from_millis(10));
        }
        done.store(true, Ordering::Release);
    };
    std::thread::scope(|scope| {
        // Detached last, so that the main thread does not follow it before its children.
        let _handle = scope.spawn(worker);
        wait_for(&done);
    });
    assert_eq!(*COUNT.lock().unwrap(), 5);
}
