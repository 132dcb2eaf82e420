//! Cycles of locks that can happen, and ones that do.

use std::sync::{Barrier, Mutex, RwLock};
use std::thread;
use std::time::Duration;

use crate::support::{in_turn, together};

scenarios!(
    gate try_lock three_threads rw_inversion mixed_kinds upgradable_inversion transfers really_stuck relock
    read_behind_writer upgrade_while_reading two_shards new_locks_in_old_places
);

fn nest(outer: &Mutex<()>, inner: &Mutex<()>) {
    let _outer = outer.lock();
    let _inner = inner.lock(); // !
}

fn gate(fixed: bool) {
    let [gate, a, b] = &[(); 3].map(Mutex::new);
    let gated = |outer, inner| drop((fixed.then(|| gate.lock()), nest(outer, inner)));
    in_turn(|| gated(a, b), || gated(b, a));
}

fn try_lock(fixed: bool) {
    let [a, b] = &[(); 2].map(Mutex::new);
    in_turn(|| nest(a, b), || if fixed { drop((b.lock(), a.try_lock())) } else { nest(b, a) });
}

fn three_threads(fixed: bool) {
    let [a, b, c] = &[(); 3].map(Mutex::new);
    in_turn(|| nest(a, b), || in_turn(|| nest(b, c), || if fixed { nest(a, c) } else { nest(c, a) }));
}

fn rw_inversion(fixed: bool) {
    let [a, b] = &[(); 2].map(RwLock::new);
    let nest = |outer: &RwLock<()>, inner: &RwLock<()>| {
        let _outer = outer.read();
        let _reader = fixed.then(|| inner.read());
        let _writer = (!fixed).then(|| inner.write()); // !
    };
    in_turn(|| nest(a, b), || nest(b, a));
}

fn mixed_kinds(fixed: bool) {
    let (a, b) = (Mutex::new(()), parking_lot::Mutex::new(()));
    let forward = || drop((a.lock(), b.lock())); // !
    in_turn(forward, || if fixed { forward() } else { drop((b.lock(), a.lock())) }); // !
}

fn upgradable_inversion(fixed: bool) {
    let (a, b) = (parking_lot::RwLock::new(()), parking_lot::Mutex::new(()));
    drop(parking_lot::RwLockUpgradableReadGuard::upgrade(a.upgradable_read()));
    let forward = || drop((a.write(), b.lock())); // !
    in_turn(forward, || if fixed { forward() } else { drop((b.lock(), a.upgradable_read())) }); // !
}

/// One run can only suspect this, since the second transfer reads what the first wrote.
fn transfers(fixed: bool) {
    let [a, b] = &[100_i64; 2].map(Mutex::new);
    let transfer = |from: &Mutex<i64>, to: &Mutex<i64>| {
        let mut from = from.lock().unwrap();
        *from -= 1;
        let _kept = (!fixed).then_some(from);
        *to.lock().unwrap() += 1; // !
    };
    together(|| transfer(a, b), || (thread::sleep(Duration::from_millis(100)), transfer(b, a)).1);
}

fn really_stuck(fixed: bool) {
    let ([a, b], both_hold) = (&[(); 2].map(Mutex::new), Barrier::new(2));
    let cross = |outer: &Mutex<()>, inner: &Mutex<()>| {
        let _outer = (!fixed).then_some(outer.lock());
        both_hold.wait();
        let _inner = inner.lock(); // !
    };
    together(|| cross(a, b), || cross(b, a));
}

fn relock(fixed: bool) {
    let [a, b] = &[(); 2].map(Mutex::new);
    nest(a, if fixed { b } else { a });
}

fn read_behind_writer(fixed: bool) {
    let lock = RwLock::new(());
    thread::scope(|scope| {
        let first = lock.read();
        scope.spawn(|| drop(lock.write())); // !
        while lock.try_read().is_ok() {
            thread::sleep(Duration::from_millis(1));
        }
        let _kept = (!fixed).then_some(first);
        drop(lock.read()); // !
    });
}

fn upgrade_while_reading(fixed: bool) {
    let lock = parking_lot::RwLock::new(());
    let _reader = (!fixed).then(|| lock.read());
    drop(parking_lot::RwLockUpgradableReadGuard::upgrade(lock.upgradable_read())); // !
}

fn two_shards(fixed: bool) {
    let map = dashmap::DashMap::<u32, ()>::with_shard_amount(2);
    (0..64).for_each(|key| _ = map.insert(key, ()));
    let other = { map.get_mut(&0).and_then(|_held| (1..64).find(|key| map.try_get(key).is_present())).unwrap() };
    let both = |outer, inner| drop((map.get_mut(&outer), map.get_mut(&inner))); // !
    in_turn(|| both(0, other), || if fixed { both(0, other) } else { both(other, 0) });
}

/// In the twin the second pair only has the first pair's addresses.
fn new_locks_in_old_places(fixed: bool) {
    let pair = crate::support::Pointer(Box::into_raw(Box::new([(); 2].map(Mutex::new))));
    let locks = || unsafe { &*{ &pair }.0 };
    if fixed {
        together(|| nest(&locks()[0], &locks()[1]), || ());
        unsafe { pair.0.write([(); 2].map(Mutex::new)) };
    }
    in_turn(|| _ = (!fixed).then(|| nest(&locks()[0], &locks()[1])), || nest(&locks()[1], &locks()[0]));
}
