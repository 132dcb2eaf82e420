//! Runs that can never go on, with no cycle of locks.

use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Release;
use std::time::Duration;

use foresee::sync::{Barrier, Condvar, Mutex, OnceLock, mpsc};
use foresee::{parking_lot, thread};

use crate::{scenarios, wait_for};

scenarios!(
    join_under_lock lost_wake_up short_barrier silent_sender lazy_against_lock never_unparked slow_sender
    upgradable_under_write
);

fn join_under_lock(fixed: bool) {
    static LOCK: Mutex<()> = Mutex::new(());
    let _held = (!fixed).then(|| LOCK.lock());
    let worker = thread::spawn(|| drop(LOCK.lock())); // !
    worker.join().unwrap(); // !
}

fn lost_wake_up(fixed: bool) {
    let (is_ready, changed) = (Mutex::new(fixed), Condvar::new());
    changed.notify_one();
    drop(changed.wait_while(is_ready.lock().unwrap(), |is_ready| !*is_ready)); // !
}

fn short_barrier(fixed: bool) {
    let barrier = Barrier::new(if fixed { 1 } else { 2 });
    thread::scope(|scope| _ = scope.spawn(|| barrier.wait())); // !
}

fn silent_sender(fixed: bool) {
    let (sender, receiver) = mpsc::channel::<()>();
    let _kept = (!fixed).then_some(sender);
    receiver.recv().unwrap_err(); // !
}

fn lazy_against_lock(fixed: bool) {
    static CELL: OnceLock<()> = OnceLock::new();
    static LOCK: Mutex<()> = Mutex::new(());
    static BEGUN: AtomicBool = AtomicBool::new(false);
    let _held = (!fixed).then(|| LOCK.lock());
    thread::spawn(|| CELL.get_or_init(|| drop((BEGUN.store(true, Release), LOCK.lock())))); // !
    wait_for(&BEGUN);
    CELL.get_or_init(|| ()); // !
}

fn never_unparked(fixed: bool) {
    if fixed {
        thread::current().unpark();
    }
    thread::park(); // !
}

fn upgradable_under_write(fixed: bool) {
    let lock = parking_lot::RwLock::new(());
    let _writer = (!fixed).then(|| lock.write());
    drop(lock.upgradable_read()); // !
}

/// The sender takes long enough for the kernel to be asked. Only with `fixed` does it ever send.
fn slow_sender(fixed: bool) {
    let (sender, receiver) = mpsc::channel();
    let _kept = sender.clone();
    thread::spawn(move || {
        thread::sleep(Duration::from_secs(2));
        fixed.then(|| sender.send(()))
    });
    receiver.recv().unwrap(); // !
}
