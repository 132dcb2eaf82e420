//! Cycles through a guard that its thread keeps. Each twin sends the guard to another thread, and has no deadlock.

use std::sync::mpsc;
use std::time::Duration;
use std::{mem, thread};

use parking_lot_13::{Mutex, RwLock, RwLockUpgradableReadGuard};

use crate::support::{Baton, in_turn};

scenarios!(
    guard_of_the_first guard_of_the_second guard_of_a_reader guard_over_a_join guard_of_an_ended_thread
    guard_of_an_unrecognised_lock guard_never_dropped guard_waited_for
);

/// The guard lasts over the action in both forms, so the run is the same until it is dropped.
fn holding<G: Send>(is_sent: bool, guard: G, action: impl FnOnce()) {
    let done = Baton::default();
    thread::scope(|scope| {
        let (_kept, sent) = if is_sent { (None, Some(guard)) } else { (Some(guard), None) };
        scope.spawn(|| drop((done.wait(), sent)));
        action();
        done.pass();
    });
}

fn guard_of_the_first(fixed: bool) {
    let [a, b] = &[(); 2].map(Mutex::new);
    let forward = || holding(fixed, a.lock(), || drop(b.lock())); // !
    in_turn(forward, || drop((b.lock(), a.lock()))); // !
}

fn guard_of_the_second(fixed: bool) {
    let [a, b] = &[(); 2].map(Mutex::new);
    let forward = || holding(fixed, a.lock(), || drop(b.lock())); // !
    in_turn(|| drop((b.lock(), a.lock())), forward); // !
}

fn guard_of_a_reader(fixed: bool) {
    let lock = RwLock::new(());
    let read_twice = || holding(fixed, lock.read(), || drop(lock.read())); // !
    in_turn(|| drop(lock.write()), read_twice); // !
}

/// After an upgrade that can fail, the stream cannot tell the two forms apart.
fn guard_of_an_unrecognised_lock(fixed: bool) {
    let lock = RwLock::new(());
    let try_upgrade = || assert!(RwLockUpgradableReadGuard::try_upgrade(lock.upgradable_read()).is_err());
    in_turn(|| drop(lock.write()), || holding(fixed, lock.read(), try_upgrade));
}

fn guard_over_a_join(fixed: bool) {
    static LOCK: Mutex<()> = Mutex::new(());
    let taken: &Baton = Box::leak(Box::default());
    let child = thread::spawn(|| (drop(LOCK.lock()), taken.pass())); // !
    taken.wait();
    holding(fixed, LOCK.lock(), || drop(child.join())); // !
}

/// The thread that drops the guard starts after its taker has ended, and so can have the same place in every clock.
fn guard_of_an_ended_thread(fixed: bool) {
    static LOCKS: [Mutex<()>; 2] = [const { Mutex::new(()) }; _];
    let ([a, b], (sender, receiver)) = (&LOCKS, mpsc::channel());
    let forward = move || {
        let guard = a.lock();
        let _kept = if fixed { sender.send(guard).err().map(|it| it.0) } else { Some(guard) };
        drop(b.lock()); // !
    };
    let hand_on = || {
        thread::spawn(forward).join().unwrap();
        thread::spawn(move || drop(receiver.recv())).join().unwrap();
    };
    in_turn(|| drop((b.lock(), a.lock())), hand_on); // !
}

/// Only the end of the run shows that nobody else drops it.
fn guard_never_dropped(fixed: bool) {
    let [a, b] = &[(); 2].map(Mutex::new);
    let forward = || {
        let guard = a.lock();
        let inner = || drop(b.lock()); // !
        if fixed { holding(true, guard, inner) } else { (inner(), mem::forget(guard)).0 }
    };
    in_turn(|| drop((b.lock(), a.lock())), forward); // !
}

/// The twin's second guard stays away for longer than a cycle must last.
fn guard_waited_for(fixed: bool) {
    let lock = Mutex::new(());
    holding(fixed, lock.lock(), || ());
    thread::scope(|scope| {
        let guard = lock.lock();
        let (_kept, sent) = if fixed { (None, Some(guard)) } else { (Some(guard), None) };
        scope.spawn(|| drop((thread::sleep(Duration::from_secs(3)), sent)));
        drop(lock.lock()); // !
    });
}
