//! Races between safe cells.

use std::sync::atomic::AtomicBool as Unseen;
use std::time::Duration;

use foresee::cell::Shared;
use foresee::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed, Release};
use foresee::sync::atomic::{AtomicBool, AtomicUsize};
use foresee::sync::{Mutex, OnceLock, RwLock, mpsc};
use foresee::{annotate, parking_lot, thread};

use crate::{in_turn, scenarios, wait_for};

scenarios!(
    hidden_by_lock reversed_sections second_caller relaxed_flag relaxed_spin_lock relaxed_count write_under_read_lock
    guard_dropped_early touched_after_unlock two_mutexes check_then_initialise reading_sections declared_plain
    foreign_threads detached_threads sent_too_early parking_lot_sections untracked_hand_off benign counted_sections
    std_scope
);

pub fn hidden_by_lock(fixed: bool) {
    static X: Shared<u32> = Shared::new(0);
    static LOCK: Mutex<()> = Mutex::new(());
    in_turn(
        || {
            let guard = fixed.then(|| LOCK.lock());
            X.set(1); // !
            drop(guard);
            drop(LOCK.lock());
        },
        || {
            drop(LOCK.lock());
            let _guard = fixed.then(|| LOCK.lock());
            X.set(2); // !
        },
    );
}

fn reversed_sections(fixed: bool) {
    let (x, z, lock) = (Shared::new(0), Shared::new(0), Mutex::new(()));
    in_turn(
        || {
            let _guard = lock.lock();
            z.set(1);
            x.set(z.get()); // !
        },
        || {
            let guard = lock.lock();
            z.set(2);
            let _kept = fixed.then_some(guard);
            x.set(2); // !
        },
    );
}

fn second_caller(fixed: bool) {
    #[inline(never)]
    fn helper(x: &Shared<u32>) {
        x.set(1); // !
    }
    #[inline(never)]
    fn harmless_caller(x: &Shared<u32>) {
        helper(x);
    }
    #[inline(never)]
    fn racing_caller(x: &Shared<u32>) {
        helper(x);
    }
    let (own, x) = (Shared::new(0), Shared::new(0));
    in_turn(
        || {
            for _ in 0..3 {
                harmless_caller(&own);
            }
            racing_caller(if fixed { &own } else { &x });
        },
        || _ = x.get(), // !
    );
}

fn relaxed_flag(fixed: bool) {
    let (x, ready) = (Shared::new(0), AtomicBool::new(false));
    in_turn(
        || {
            x.set(1); // !
            ready.swap(true, AcqRel);
        },
        || {
            assert!(ready.load(if fixed { Acquire } else { Relaxed }));
            x.get(); // !
        },
    );
}

fn relaxed_spin_lock(fixed: bool) {
    let (x, locked) = (Shared::new(0), AtomicBool::new(false));
    let section = || {
        while locked.compare_exchange_weak(false, true, Acquire, Relaxed).is_err() {}
        x.with_mut(|x| *x += 1); // !
        locked.store(false, if fixed { Release } else { Relaxed });
    };
    in_turn(section, section);
}

fn relaxed_count(fixed: bool) {
    let (x, owners) = (Shared::new(0), AtomicUsize::new(2));
    in_turn(
        || {
            x.get(); // !
            owners.fetch_sub(1, Release);
        },
        || {
            assert_eq!(owners.load(if fixed { Acquire } else { Relaxed }), 1);
            x.set(1); // !
        },
    );
}

fn write_under_read_lock(fixed: bool) {
    let (x, lock) = (Shared::new(0), RwLock::new(()));
    let section = || {
        let _guards = (fixed.then(|| lock.write()), (!fixed).then(|| lock.read()));
        x.set(1); // !
    };
    in_turn(section, section);
}

fn guard_dropped_early(fixed: bool) {
    let (x, lock) = (Shared::new(0), Mutex::new(()));
    let section = || {
        let _guard = fixed.then_some(lock.lock());
        x.set(1); // !
    };
    in_turn(section, section);
}

fn touched_after_unlock(fixed: bool) {
    let (x, lock) = (Shared::new(0), Mutex::new(()));
    in_turn(
        || {
            let guard = lock.lock();
            x.set(1);
            let _kept = fixed.then_some(guard);
            x.get(); // !
        },
        || {
            let _guard = lock.lock();
            x.set(2); // !
        },
    );
}

fn two_mutexes(fixed: bool) {
    let (x, locks) = (Shared::new(0), [Mutex::new(()), Mutex::new(())]);
    let section = |lock: usize| {
        let _guard = locks[lock].lock();
        x.set(1); // !
    };
    in_turn(|| section(0), || section(usize::from(!fixed)));
}

fn check_then_initialise(fixed: bool) {
    let (value, once) = (Shared::new(None), OnceLock::new());
    let initialise = || {
        let is_missing = value.get().is_none(); // !
        if is_missing {
            value.set(Some(1)); // !
        }
    };
    let each = || if fixed { *once.get_or_init(initialise) } else { initialise() };
    in_turn(each, each);
}

/// A write on each side of a section. With `fixed` each is within it.
fn around<G>(fixed: bool, section: impl Fn() -> G + Sync) {
    let x = Shared::new(0);
    in_turn(
        || {
            let guard = fixed.then(&section);
            x.set(1); // !
            drop(guard);
            section();
        },
        || {
            thread::sleep(Duration::from_millis(100));
            let _guard = fixed.then_some(section());
            x.set(2); // !
        },
    );
}

fn reading_sections(fixed: bool) {
    let limit = Mutex::new(7_u32);
    around(fixed, || limit.lock().inspect(|limit| assert_eq!(**limit, 7)));
}

fn declared_plain(fixed: bool) {
    struct Limit(u32);
    annotate::no_interior_mutability::<Limit>();
    let limit = Mutex::new(Limit(7));
    around(fixed, || limit.lock().inspect(|limit| assert_eq!(limit.0, 7)));
}

fn parking_lot_sections(fixed: bool) {
    let lock = parking_lot::Mutex::new(());
    around(fixed, || lock.lock());
}

/// One run can only suspect this, since the second section reads what the first wrote.
fn counted_sections(fixed: bool) {
    let (x, count) = (Shared::new(0), Mutex::new(0_u64));
    thread::scope(|scope| {
        scope.spawn(|| {
            x.set(1); // !
            *count.lock().unwrap() += 1;
        });
        thread::sleep(Duration::from_millis(100));
        while fixed && *count.lock().unwrap() == 0 {
            thread::sleep(Duration::from_millis(1));
        }
        *count.lock().unwrap() += 1;
        x.set(2); // !
    });
}

fn foreign_threads(fixed: bool) {
    static X: Shared<u32> = Shared::new(0);
    let write = || X.set(1); // !
    let mut first = Some(std::thread::Builder::new().name("a name of over fifteen bytes".into()).spawn(write).unwrap());
    first.take_if(|_| fixed).into_iter().for_each(|first| first.join().unwrap());
    std::thread::spawn(write).join().unwrap();
    first.into_iter().for_each(|first| first.join().unwrap());
}

fn detached_threads(fixed: bool) {
    static X: Shared<u32> = Shared::new(0);
    static DONE: Unseen = Unseen::new(false);
    let handle = std::thread::spawn(|| {
        X.set(1); // !
        DONE.store(true, Release);
    });
    fixed.then_some(handle).into_iter().for_each(|handle| handle.join().unwrap());
    wait_for(&DONE);
    X.get(); // !
}

/// Correct, but the wait at the end of the scope is out of sight unless the handle is joined.
fn std_scope(fixed: bool) {
    let x = Shared::new(0);
    std::thread::scope(|scope| {
        let handle = scope.spawn(|| x.set(1)); // !
        fixed.then_some(handle).into_iter().for_each(|handle| handle.join().unwrap());
    });
    x.get(); // !
}

fn sent_too_early(fixed: bool) {
    let (x, (sender, receiver)) = (&Shared::new(0), mpsc::channel());
    in_turn(
        || {
            sender.send(()).unwrap();
            x.set(1); // !
            sender.send(()).unwrap();
        },
        move || {
            receiver.iter().nth(usize::from(fixed));
            x.get(); // !
        },
    );
}

fn untracked_hand_off(fixed: bool) {
    let x = Shared::new(0);
    annotate::name(&x, "result");
    in_turn(
        || {
            x.set(1); // !
            annotate::happens_before(7);
        },
        || {
            annotate::happens_after(if fixed { 7 } else { 8 });
            x.get(); // !
        },
    );
}

fn benign(fixed: bool) {
    let hits = Shared::new(0);
    if fixed {
        annotate::benign_race(&hits);
    }
    let hits = Box::new(hits);
    let count = || hits.set(1); // !
    in_turn(count, count);
}
