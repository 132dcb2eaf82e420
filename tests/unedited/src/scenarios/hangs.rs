//! Runs that can never go on, and waits that could have closed a cycle.

use std::sync::{Arc, Barrier, Condvar, LazyLock, Mutex, Once, RwLock, mpsc};
use std::thread;

use crate::support::{Baton, in_turn, together};

scenarios!(
    join_under_lock lost_wake_up short_barrier lazy_against_mutex once_in_once same_shard upgradable_under_write
    silent_sender full_channel hang_beside_work could_join_under_lock could_read_again could_read_again_parking_lot
    could_meet_initialiser
);

fn join_under_lock(fixed: bool) {
    static LOCK: Mutex<()> = Mutex::new(());
    let guard = LOCK.lock();
    let worker = thread::spawn(|| drop(LOCK.lock())); // !
    let _kept = (!fixed).then_some(guard);
    worker.join().unwrap(); // !
}

fn lost_wake_up(fixed: bool) {
    let (is_ready, condvar) = (Mutex::new(false), Condvar::new());
    together(|| (*is_ready.lock().unwrap() = true, condvar.notify_one()).1, || ());
    let guard = is_ready.lock().unwrap();
    if !fixed || !*guard {
        drop(condvar.wait(guard)); // !
    }
}

fn short_barrier(fixed: bool) {
    let barrier = Arc::new(Barrier::new(if fixed { 2 } else { 3 }));
    let theirs = barrier.clone();
    thread::spawn(move || theirs.wait()); // !
    barrier.wait(); // !
}

fn lazy_against_mutex(fixed: bool) {
    let (lock, has_begun, is_held) = (Mutex::new(()), Baton::default(), Baton::default());
    let lazy = LazyLock::new(|| _ = (has_begun.pass(), is_held.wait(), lock.lock().is_ok())); // !
    let second = || {
        has_begun.wait();
        let _guard = (!fixed).then(|| lock.lock());
        is_held.pass();
        LazyLock::force(&lazy); // !
    };
    together(|| *lazy, second);
}

fn once_in_once(fixed: bool) {
    let (once, other) = (Once::new(), Once::new());
    once.call_once(|| if fixed { &other } else { &once }.call_once(|| ())); // !
}

fn same_shard(fixed: bool) {
    let map = dashmap::DashMap::<u8, u8>::from_iter([(0, 0)]);
    let _entry = map.get_mut(&0).filter(|_| !fixed);
    map.get(&0); // !
}

fn upgradable_under_write(fixed: bool) {
    let lock = parking_lot::RwLock::new(());
    let _writer = (!fixed).then(|| lock.write());
    drop(lock.upgradable_read()); // !
}

fn silent_sender(fixed: bool) {
    let (sender, receiver) = mpsc::channel::<()>();
    let _alive = (!fixed).then_some(sender);
    _ = receiver.recv(); // !
}

fn full_channel(fixed: bool) {
    let (sender, _receiver) = mpsc::sync_channel(if fixed { 2 } else { 1 });
    (0..2).for_each(|number| sender.send(number).unwrap()); // !
}

/// A cycle needs no silence around it.
fn hang_beside_work(fixed: bool) {
    thread::spawn(|| (0..6000).for_each(|_| thread::sleep(std::time::Duration::from_millis(10))));
    once_in_once(fixed);
}

fn could_join_under_lock(fixed: bool) {
    let (lock, is_done) = (Mutex::new(()), Baton::default());
    thread::scope(|scope| {
        let worker = scope.spawn(|| (drop(lock.lock()), is_done.pass())); // !
        is_done.wait();
        let _kept = Some(lock.lock()).filter(|_| !fixed);
        worker.join().unwrap(); // !
    });
}

fn could_read_again(fixed: bool) {
    let lock = RwLock::new(());
    in_turn(|| drop((Some(lock.read()).filter(|_| !fixed), lock.read())), || drop(lock.write())); // !
}

/// The writer comes first here, and the twin's second read does not queue.
fn could_read_again_parking_lot(fixed: bool) {
    let lock = parking_lot::RwLock::new(());
    in_turn(|| drop(lock.write()), || drop((lock.read(), if fixed { lock.read_recursive() } else { lock.read() }))); // !
}

fn could_meet_initialiser(fixed: bool) {
    let lock = Mutex::new(());
    let lazy = LazyLock::new(|| drop(lock.lock())); // !
    in_turn(|| *lazy, || drop((fixed.then(|| *lazy), lock.lock(), *lazy))); // !
}
