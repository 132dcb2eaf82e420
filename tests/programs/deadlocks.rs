//! Deadlocks that can happen, and ones that do.

use std::sync::Barrier;
use std::time::Duration;

use foresee::sync::{Mutex, RwLock};
use foresee::{parking_lot, thread};

use crate::{in_turn, scenarios};

scenarios!(
    gate join_between try_lock three_threads rw_inversion transfers really_stuck relock read_behind_writer
    upgrade_while_reading unrelated_arc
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

fn join_between(fixed: bool) {
    let [a, b] = &[(); 2].map(Mutex::new);
    in_turn(|| nest(a, b), || if fixed { nest(a, b) } else { nest(b, a) });
    nest(b, a);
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

/// One run can only suspect this, since the second transfer reads what the first wrote.
fn transfers(fixed: bool) {
    let [a, b] = &[100_i64; 2].map(Mutex::new);
    let transfer = |from: &Mutex<i64>, to: &Mutex<i64>| {
        let mut from = from.lock().unwrap();
        *from -= 1;
        let _kept = (!fixed).then_some(from);
        *to.lock().unwrap() += 1; // !
    };
    thread::scope(|scope| {
        scope.spawn(|| transfer(a, b));
        thread::sleep(Duration::from_millis(100));
        transfer(b, a);
    });
}

fn really_stuck(fixed: bool) {
    let ([a, b], both_hold) = (&[(); 2].map(Mutex::new), Barrier::new(2));
    let cross = |outer: &Mutex<()>, inner: &Mutex<()>| {
        let _outer = (!fixed).then_some(outer.lock());
        both_hold.wait();
        let _inner = inner.lock(); // !
    };
    thread::scope(|scope| {
        scope.spawn(|| cross(a, b));
        cross(b, a);
    });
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

fn unrelated_arc(fixed: bool) {
    let [a, b] = &[(); 2].map(Mutex::new);
    let second = || {
        drop(std::sync::Arc::new(foresee::sync::mpsc::channel::<()>().0));
        if fixed { nest(a, b) } else { nest(b, a) }
    };
    in_turn(|| nest(a, b), second);
}
