//! Correct programs, each of which must stay silent in 200 steered runs.

mod looks;

use std::cell::Cell;
use std::time::Duration;

use foresee::cell::Shared;
use foresee::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use foresee::sync::atomic::{AtomicBool, AtomicUsize, fence};
use foresee::sync::{Arc, Barrier, Condvar, LazyLock, Mutex, Once, OnceLock, RwLock, mpsc};
use foresee::{once_cell, parking_lot, thread};

/// One thread writes and then calls `publish`. Another calls `wait` and then writes.
fn hand_off(publish: impl FnOnce() + Send, wait: impl FnOnce()) {
    let x = Shared::new(0);
    thread::scope(|scope| {
        scope.spawn(|| {
            x.set(1);
            publish();
        });
        wait();
        assert_eq!(x.replace(2), 1);
    });
}

fn spin(mut done: impl FnMut() -> bool) {
    while !done() {
        thread::yield_now();
    }
}

/// Defines tests that are one hand-off each, through what `$setup` makes.
macro_rules! hand_offs {
    ($($name:ident: $it:pat = $setup:expr => $publish:expr, $wait:expr;)*) => {$(
        #[foresee::test(runs = 200)]
        fn $name() {
            let $it = $setup;
            hand_off(|| _ = $publish, || _ = $wait);
        }
    )*};
}

hand_offs! {
    release_and_acquire: flag = AtomicBool::new(false) => flag.store(true, Release), spin(|| flag.load(Acquire));
    fences: flag = AtomicBool::new(false) =>
        (fence(Release), flag.store(true, Relaxed)), (spin(|| flag.load(Relaxed)), fence(Acquire));
    release_sequence: count = AtomicUsize::new(0) =>
        (count.store(1, Release), count.fetch_add(1, Relaxed)), spin(|| count.load(Acquire) == 2);
    mutex_flag: flag = Mutex::new(false) => std::mem::replace(&mut *flag.lock().unwrap(), true), spin(|| *flag.lock().unwrap());
    mutex_cell_flag: flag = Mutex::new(Cell::new(false)) => flag.lock().unwrap().set(true), spin(|| flag.lock().unwrap().get());
    try_lock_flag: flag = Mutex::new(false) =>
        std::mem::replace(&mut *flag.lock().unwrap(), true), spin(|| flag.try_lock().is_ok_and(|flag| *flag));
    rwlock_flag: flag = RwLock::new(false) => std::mem::replace(&mut *flag.write().unwrap(), true), spin(|| *flag.read().unwrap());
    condvar: (flag, changed) = (Mutex::new(false), Condvar::new()) =>
        (std::mem::replace(&mut *flag.lock().unwrap(), true), changed.notify_one()),
        changed.wait_while(flag.lock().unwrap(), |flag| !*flag).is_ok();
    barrier: barrier = Barrier::new(2) => barrier.wait(), barrier.wait();
    once: once = Once::new() => once.call_once(|| ()), spin(|| once.is_completed());
    once_lock: cell = OnceLock::new() => cell.set(()), cell.wait();
    lazy_lock: lazy = LazyLock::new(|| ()) => LazyLock::force(&lazy), spin(|| LazyLock::get(&lazy).is_some());
    once_cell_twin: cell = once_cell::sync::OnceCell::new() => cell.set(()), spin(|| cell.get().is_some());
    channel: (sender, receiver) = mpsc::channel() => sender.send(()), receiver.recv();
    polled_channel: (sender, receiver) = mpsc::sync_channel(1) => sender.try_send(()), spin(|| receiver.try_recv().is_ok());
    senders_hang_up: (sender, receiver) = mpsc::channel::<()>() => drop(sender), receiver.recv();
    receiver_hangs_up: (sender, receiver) = mpsc::channel() => drop(receiver), spin(|| sender.send(()).is_err());
    rendezvous_backwards: (sender, receiver) = mpsc::sync_channel(0) => { receiver }.recv(), sender.send(());
    waiting_receiver: (sender, receiver) = mpsc::sync_channel(0) => { receiver }.recv(), spin(|| sender.try_send(()).is_ok());
    freed_slot: (sender, receiver) = mpsc::sync_channel(1) =>
        { receiver }.iter().take(2).count(), (sender.send(()), sender.send(()));
    parking_lot_condvar: (flag, changed) = (parking_lot::Mutex::new(false), parking_lot::Condvar::new()) =>
        (std::mem::replace(&mut *flag.lock(), true), changed.notify_all()), changed.wait_while(&mut flag.lock(), |flag| !*flag);
    mapped_guard: pair = parking_lot::Mutex::new((0, false)) =>
        std::mem::replace(&mut *parking_lot::MutexGuard::map(pair.lock(), |pair| &mut pair.1), true), spin(|| pair.lock().1);
    reentrant: flag = parking_lot::ReentrantMutex::new(Cell::new(false)) =>
        (flag.lock(), flag.lock().set(true)), spin(|| flag.lock().get());
    upgraded: flag = parking_lot::RwLock::new(false) =>
        flag.upgradable_read().with_upgraded(|flag| *flag = true), spin(|| flag.try_upgradable_read().is_some_and(|flag| *flag));
}

#[foresee::test(runs = 200)]
fn unpark() {
    let (sleeper, flag) = (thread::current(), std::sync::atomic::AtomicBool::new(false));
    let wake = || {
        sleeper.unpark();
        flag.store(true, Release);
    };
    hand_off(wake, || {
        spin(|| flag.load(Acquire));
        thread::park_timeout(Duration::ZERO);
    });
}

fn poison_it(lock: &Mutex<()>) {
    _ = std::panic::catch_unwind(|| {
        let _guard = lock.lock();
        std::panic::resume_unwind(Box::new(()));
    });
}

#[foresee::test(runs = 200)]
fn poison() {
    let lock = Mutex::new(());
    hand_off(|| poison_it(&lock), || spin(|| lock.lock().is_err()));
}

#[foresee::test(runs = 200)]
fn a_failed_try_lock_and_then_a_wait() {
    let (lock, seen) = (Mutex::new(()), std::sync::atomic::AtomicBool::new(false));
    let hold = || drop((lock.lock(), spin(|| seen.load(Acquire))));
    hand_off(hold, || {
        spin(|| lock.try_lock().is_err());
        seen.store(true, Release);
        drop(lock.lock());
    });
}

#[foresee::test(runs = 200)]
fn a_count_dropped_with_release_and_then_a_fence() {
    let (x, owners) = (Shared::new(0), AtomicUsize::new(3));
    let leave = || {
        x.get();
        if owners.fetch_sub(1, Release) == 1 {
            fence(Acquire);
            x.set(1);
        }
    };
    thread::scope(|scope| (0..3).for_each(|_| _ = scope.spawn(leave)));
    assert_eq!(x.get(), 1);
}

struct WritesOnDrop<'a>(&'a Shared<u32>);

impl Drop for WritesOnDrop<'_> {
    fn drop(&mut self) {
        self.0.set(1);
    }
}

#[foresee::test(runs = 200)]
fn the_last_arc_runs_a_destructor_that_writes() {
    let x = Shared::new(0);
    thread::scope(|scope| {
        for owner in std::iter::repeat_n(Arc::new(WritesOnDrop(&x)), 3) {
            scope.spawn(move || owner.0.get());
        }
    });
    assert_eq!(x.get(), 1);
}

#[foresee::test(runs = 200)]
fn a_thread_locals_destructor_takes_a_lock() {
    struct Tally(Arc<(Mutex<()>, Shared<u32>)>);
    impl Drop for Tally {
        fn drop(&mut self) {
            let _guard = self.0.0.lock();
            self.0.1.with_mut(|total| *total += 1);
        }
    }
    thread_local!(static TALLY: Cell<Option<Tally>> = const { Cell::new(None) });
    let shared = Arc::<(Mutex<()>, Shared<u32>)>::default();
    let [ours, foreign] = [(); 2].map(|()| Tally(shared.clone()));
    let threads = (thread::spawn(|| TALLY.set(Some(ours))), std::thread::spawn(|| TALLY.set(Some(foreign))));
    threads.0.join().and(threads.1.join()).unwrap();
    assert_eq!(shared.1.get(), 2);
}

#[foresee::test(runs = 200)]
fn std_spawn_and_join() {
    let x = Arc::new(Shared::new(0));
    x.set(1);
    let theirs = x.clone();
    std::thread::spawn(move || theirs.set(theirs.get() + 1)).join().unwrap();
    assert_eq!(x.get(), 2);
}

#[foresee::test(runs = 200)]
fn std_scope_with_a_nested_spawn() {
    let x = Shared::new(0);
    x.set(1);
    std::thread::scope(|scope| _ = scope.spawn(|| _ = scope.spawn(|| x.set(x.get() + 1))));
    assert_eq!(x.get(), 2);
}

#[foresee::test(runs = 200)]
fn a_scoped_result_is_dropped_before_the_scope_ends() {
    let x = Shared::new(0);
    thread::scope(|scope| _ = scope.spawn(|| WritesOnDrop(&x)));
    assert_eq!(x.get(), 1);
}

#[foresee::test(runs = 200)]
fn moves_and_exclusive_borrows_prove_ownership() {
    let (sender, receiver) = std::sync::mpsc::channel();
    let producer = thread::spawn(move || {
        let cells = (Shared::new(0), Box::new(Shared::new(0)));
        cells.0.set(1);
        cells.1.set(1);
        sender.send(cells).unwrap();
    });
    let (moved, mut boxed) = receiver.recv().unwrap();
    *boxed.get_mut() += 1;
    assert_eq!((moved.get(), boxed.get()), (1, 2));
    producer.join().unwrap();
}

#[foresee::test(runs = 200)]
fn barrier_rounds_take_turns() {
    let (x, barrier) = (&Shared::new(0), &Barrier::new(3));
    let rounds = move |me| (0..3).for_each(|round| _ = ((round == me).then(|| x.set(x.get() + 1)), barrier.wait()));
    thread::scope(|scope| (0..3).for_each(|me| _ = scope.spawn(move || rounds(me))));
    assert_eq!(x.get(), 3);
}
