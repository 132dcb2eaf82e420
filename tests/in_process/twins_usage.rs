use std::cell::Cell;
use std::thread;
use std::time::Duration;

use parking_lot::{
    Condvar, MappedMutexGuard, Mutex, MutexGuard, Once, ReentrantMutex, ReentrantMutexGuard, RwLock, RwLockReadGuard,
    RwLockUpgradableReadGuard as Upgradable, RwLockWriteGuard,
};

const MOMENT: Duration = Duration::from_millis(1);

#[test]
fn a_mapped_guard_keeps_the_lock() {
    let mutex = parking_lot::const_mutex((1, vec![2]));
    let refused = MutexGuard::try_map(mutex.lock(), |pair| pair.1.get_mut(5)).unwrap_err();
    let mut part = MappedMutexGuard::map(MutexGuard::map(refused, |pair| &mut pair.1), |list| &mut list[0]);
    *part += 1;
    assert!(mutex.is_locked() && mutex.try_lock_for(MOMENT).is_none());
    assert_eq!(format!("{mutex:?} {part}"), "Mutex { data: <locked> } 3");
    MappedMutexGuard::unlock_fair(part);
    assert_eq!(mutex.into_inner(), (1, vec![3]));
}

#[test]
fn unlocked_lets_go_and_takes_the_lock_back_even_after_a_panic() {
    let mutex = Mutex::new(0);
    let mut guard = mutex.lock();
    MutexGuard::unlocked(&mut guard, || *mutex.lock() += 1);
    let panic = || MutexGuard::unlocked(&mut guard, || std::panic::resume_unwind(Box::new(())));
    assert!(std::panic::catch_unwind::<_, ()>(std::panic::AssertUnwindSafe(panic)).is_err());
    MutexGuard::bump(&mut guard);
    assert_eq!((*guard, MutexGuard::mutex(&guard).is_locked()), (1, true));
}

#[test]
fn guards_go_up_and_down() {
    let lock = RwLock::new(0);
    let (upgradable, reader) = (lock.upgradable_read(), lock.read_recursive());
    assert!(lock.try_upgradable_read().is_none() && lock.try_write().is_none());
    let upgradable = Upgradable::try_upgrade_for(upgradable, MOMENT).unwrap_err();
    drop(reader);
    let mut writer = Upgradable::upgrade(upgradable);
    *writer += 1;
    assert!(lock.is_locked_exclusive());
    let reader = Upgradable::downgrade(RwLockWriteGuard::downgrade_to_upgradable(writer));
    assert_eq!(*lock.try_upgradable_read().unwrap(), *RwLockReadGuard::map(reader, |value| value));
    assert_eq!(*RwLockWriteGuard::downgrade(lock.write()), 1);
    assert!(!lock.is_locked());
}

#[test]
fn a_reentrant_mutex_is_held_until_its_last_guard_goes() {
    let mutex = ReentrantMutex::new((Cell::new(0), 0));
    let is_free = || thread::scope(|scope| scope.spawn(|| mutex.try_lock().is_some()).join().unwrap());
    let (outer, inner) = (mutex.lock(), ReentrantMutexGuard::map(mutex.lock(), |pair| &pair.0));
    drop(outer);
    inner.set(1);
    assert!(mutex.is_owned_by_current_thread() && !is_free());
    drop(inner);
    assert!(is_free());
}

#[test]
fn a_condvar_times_out_and_counts_its_waiters() {
    let (mutex, condvar) = (Mutex::new(false), Condvar::new());
    assert!(condvar.wait_for(&mut mutex.lock(), MOMENT).timed_out() && !condvar.notify_one());
    assert!(condvar.wait_while_for(&mut mutex.lock(), |ready| !*ready, MOMENT).timed_out());
    assert!(!condvar.wait_while_for(&mut mutex.lock(), |ready| *ready, MOMENT).timed_out());
    thread::scope(|scope| {
        scope.spawn(|| condvar.wait(&mut mutex.lock()));
        while condvar.notify_all() == 0 {
            thread::yield_now();
        }
    });
}

#[test]
fn one_time_types_run_once() {
    let (once, cell, calls) = (Once::new(), once_cell::sync::OnceCell::new(), Cell::new(0));
    let lazy = once_cell::sync::Lazy::new(|| calls.replace(calls.get() + 1));
    (0..2).for_each(|_| once.call_once(|| calls.set(calls.get() + 10)));
    assert_eq!((*lazy, *lazy, calls.get(), once.state().done()), (10, 10, 11, true));
    assert_eq!(cell.get_or_try_init(|| Err("no")), Err("no"));
    assert_eq!((cell.try_insert(1), cell.try_insert(2)), (Ok(&1), Err((&1, 2))));
}
