//! Races that the run hides: the threads happen to pass through one lock between the two accesses.

use std::cell::RefCell;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::{Acquire, Release};
use std::sync::{Arc, Condvar, Mutex, RwLock};
use std::time::Duration;
use std::{fmt, thread};

use crate::support::{Baton, heap, in_turn, together};

scenarios!(
    mutex rwlock condvar parking_lot_mutex parking_lot_rwlock parking_lot_condvar spin_mutex dashmap home_made
    contended_mutex contended_rwlock contended_parking_lot swapped_sections noise counted_sections downgrade rounds
    taken_while_printing
);

/// A lock that guards a flag. It is given what to do in one section.
trait Section: Fn(&mut dyn FnMut(&mut bool)) + Sync {}
impl<T: Fn(&mut dyn FnMut(&mut bool)) + Sync> Section for T {}

/// In the repaired twin, the second thread goes on only because of what it reads in its section.
fn hidden_by(fixed: bool, section: impl Section) {
    let (data, mut is_ready) = (heap(), true);
    let first = || {
        store!(data); // !
        section(&mut |flag| _ = fixed.then(|| *flag = true));
    };
    let second = || {
        section(&mut |flag| _ = fixed.then(|| is_ready = *flag));
        is_ready.then(|| load!(data)); // !
    };
    in_turn(first, second);
}

/// The same, but the second thread arrives while the first is in its section.
fn contended(fixed: bool, section: impl Section) {
    let (data, baton, mut is_ready) = (heap(), Baton::default(), true);
    let first = || {
        store!(data); // !
        section(&mut |flag| _ = (fixed.then(|| *flag = true), baton.pass(), thread::sleep(Duration::from_millis(50))));
    };
    let second = || {
        baton.wait();
        section(&mut |flag| _ = fixed.then(|| is_ready = *flag));
        is_ready.then(|| load!(data)); // !
    };
    together(first, second);
}

/// Defines a scenario from how its lock is made, and how that is taken.
macro_rules! locks {
    ($($name:ident: $shape:ident, $new:expr, |$lock:ident| $guard:expr;)*) => {$(
        fn $name(fixed: bool) {
            let $lock = $new;
            $shape(fixed, |action: &mut dyn FnMut(&mut bool)| action(&mut $guard));
        }
    )*};
}

locks! {
    mutex: hidden_by, Mutex::new(false), |lock| lock.lock().unwrap();
    rwlock: hidden_by, RwLock::new(false), |lock| (drop(lock.read()), lock.write().unwrap()).1;
    parking_lot_mutex: hidden_by, parking_lot::Mutex::new(false), |lock| lock.lock();
    parking_lot_rwlock: hidden_by, parking_lot::RwLock::new(false), |lock| (drop(lock.read()), lock.write()).1;
    spin_mutex: hidden_by, lock_api::Mutex::<spin::Mutex<()>, _>::new(false), |lock| lock.lock();
    dashmap: hidden_by, dashmap::DashMap::<u8, _>::from_iter([(0, false)]), |lock| lock.get_mut(&0).unwrap();
    contended_mutex: contended, Mutex::new(false), |lock| lock.lock().unwrap();
    contended_rwlock: contended, RwLock::new(false), |lock| lock.write().unwrap();
    contended_parking_lot: contended, parking_lot::Mutex::new(false), |lock| lock.lock();
}

/// A wait ends one section and begins another.
fn condvar(fixed: bool) {
    let (lock, condvar) = (Mutex::new(false), Condvar::new());
    hidden_by(fixed, |action: &mut dyn FnMut(&mut bool)| {
        action(&mut condvar.wait_timeout(lock.lock().unwrap(), Duration::from_millis(1)).unwrap().0);
    });
}

fn parking_lot_condvar(fixed: bool) {
    let lock = parking_lot::Mutex::new(false);
    hidden_by(fixed, |action: &mut dyn FnMut(&mut bool)| {
        let mut guard = lock.lock();
        parking_lot::Condvar::new().wait_for(&mut guard, Duration::from_millis(1));
        action(&mut guard);
    });
}

/// Its first section only shows that it is a lock.
fn home_made(fixed: bool) {
    let (is_taken, flag) = (AtomicBool::new(false), crate::support::Pointer(Box::into_raw(Box::new(false))));
    let section = |action: &mut dyn FnMut(&mut bool)| {
        while is_taken.swap(true, Acquire) {}
        action(unsafe { &mut *{ flag }.0 });
        is_taken.store(false, Release);
    };
    section(&mut |_| ());
    hidden_by(fixed, section);
}

/// No witness can leave the first section out, since the race is in it.
fn swapped_sections(fixed: bool) {
    let (data, lock) = (heap(), Mutex::new(()));
    let first = || {
        let _guard = lock.lock();
        store!(data); // !
    };
    let second = || {
        let _guard = Some(lock.lock()).filter(|_| fixed);
        store!(data); // !
    };
    in_turn(first, second);
}

fn noise(fixed: bool) {
    let (lock, unrelated) = (Mutex::new(false), Arc::new(0));
    let chatter = || println!("{:?} {:>4}", vec![unrelated.clone(); 3], 'x');
    hidden_by(fixed, |action: &mut dyn FnMut(&mut bool)| _ = (chatter(), action(&mut lock.lock().unwrap()), chatter()));
}

/// Each section is in a `Display`, inside `print!`.
fn taken_while_printing(fixed: bool) {
    let lock = Mutex::new(false);
    hidden_by(fixed, |action: &mut dyn FnMut(&mut bool)| {
        let action = RefCell::new(action);
        println!("{}", fmt::from_fn(|out| (action.borrow_mut()(&mut lock.lock().unwrap()), out.write_str("x")).1));
    });
}

/// One run can only suspect this, since the second section reads the count that the first wrote.
fn counted_sections(fixed: bool) {
    let (data, count) = (heap(), Mutex::new(0));
    let arrive = || count.lock().map(|mut count| (*count += 1, *count).1).unwrap();
    let first = || {
        store!(data); // !
        arrive();
    };
    let second = || {
        thread::sleep(Duration::from_millis(100));
        if arrive() == 2 || !fixed {
            load!(data); // !
        }
    };
    together(first, second);
}

/// The repaired twin's readers are kept apart by the sections that they began as.
fn downgrade(fixed: bool) {
    let (data, lock) = (heap(), parking_lot::RwLock::new(()));
    let reader = || parking_lot::RwLockWriteGuard::downgrade(lock.write());
    if fixed {
        return in_turn(|| drop((reader(), store!(data))), || drop((reader(), load!(data))));
    }
    drop(reader());
    in_turn(|| drop((lock.read(), store!(data))), || drop((drop(lock.write()), lock.read(), load!(data)))); // !
}

/// As many rounds of locked work as `ROUNDS` says, with a hidden race at the end. It prints its peak memory.
fn rounds(fixed: bool) {
    let (rounds, map) =
        (std::env::var("ROUNDS").map_or(1, |it| it.parse().unwrap()), Mutex::new(vec![String::new(); 64]));
    let work = || (0..rounds).for_each(|round: usize| map.lock().unwrap()[round % 64] = round.to_string());
    together(work, work);
    mutex(fixed);
    let status = std::fs::read_to_string("/proc/self/status").unwrap();
    println!("{}", status.lines().find(|line| line.starts_with("VmHWM")).unwrap());
}
