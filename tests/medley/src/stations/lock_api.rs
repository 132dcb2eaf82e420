//! Locks that are built on lock_api: those of two releases of parking_lot, and DashMap's.

use dashmap::DashMap;

use super::{Named, Station};
use crate::goods::Shelf;

pub const ALL: Named = &[("dashmap", dashmap), ("parking_lot_13_upgrades", upgrades)];

fn dashmap() -> Station {
    let map = DashMap::<u8, Shelf>::with_shard_amount(2);
    Box::new(move |visitor| {
        let key = visitor.dice.u8(..3);
        match visitor.way(2, 7) {
            0 => _ = map.try_get(&key).try_unwrap().map(|shelf| visitor.look(&shelf)),
            1 => _ = map.try_get_mut(&key).try_unwrap().map(|mut shelf| visitor.change(&mut shelf)),
            2 => _ = map.get(&key).map(|shelf| visitor.look(&shelf)),
            3 => visitor.take(map.remove(&key).map(|(_, [parcel, ..])| parcel)),
            4 => visitor.look(&map.entry(key).or_default().downgrade()),
            _ => visitor.change(&mut map.entry(key).or_default()),
        }
    })
}

/// Only of 0.13, since those of 0.12 have races of their own.
fn upgrades() -> Station {
    use parking_lot_13::{RwLock, RwLockUpgradableReadGuard as Guard, RwLockWriteGuard};
    let lock = RwLock::<Shelf>::default();
    Box::new(move |visitor| match visitor.way(2, 13) {
        0 => _ = lock.try_upgradable_read().map(|guard| visitor.look(&guard)),
        1 => _ = lock.try_upgradable_read_for(visitor.patience()).map(|guard| visitor.look(&guard)),
        2 => visitor.look(&lock.read()),
        3 => visitor.change(&mut lock.write()),
        4 => {
            let mut guard = lock.write();
            visitor.change(&mut guard);
            visitor.look(&RwLockWriteGuard::downgrade_to_upgradable(guard));
        }
        way => {
            let mut guard = lock.upgradable_read();
            visitor.look(&guard);
            match way {
                5 => visitor.change(&mut Guard::upgrade(guard)),
                6 => guard.with_upgraded(|shelf| visitor.change(shelf)),
                7 => visitor.look(&Guard::downgrade(guard)),
                8 => Guard::bump(&mut guard),
                9 => Guard::unlock_fair(guard),
                10 => _ = Guard::try_upgrade(guard).map(|mut guard| visitor.change(&mut guard)),
                11 => _ = guard.try_with_upgraded_for(visitor.patience(), |shelf| visitor.change(shelf)),
                _ => {}
            }
        }
    })
}

/// The two releases have the same names for different types.
macro_rules! parking_lot {
    ($module:ident, $library:ident) => {
        pub mod $module {
            use std::cell::RefCell;

            use $library::*;

            use crate::goods::Shelf;
            use crate::stations::{Named, Station};

            pub const ALL: Named = &[
                (concat!(stringify!($library), "_mutex"), mutex),
                (concat!(stringify!($library), "_reentrant"), reentrant),
                (concat!(stringify!($library), "_rwlock"), rwlock),
            ];

            fn mutex() -> Station {
                let (mutex, condvar) = (Mutex::<Shelf>::default(), Condvar::new());
                Box::new(move |visitor| match visitor.way(5, 12) {
                    0 => _ = mutex.try_lock().map(|mut guard| visitor.change(&mut guard)),
                    1 => _ = mutex.try_lock_for(visitor.patience()).map(|mut guard| visitor.change(&mut guard)),
                    2 => _ = condvar.notify_one(),
                    3 => _ = condvar.notify_all(),
                    4 => _ = std::hint::black_box(mutex.is_locked()),
                    way => {
                        let mut guard = mutex.lock();
                        visitor.change(&mut guard);
                        match way {
                            5 | 6 => _ = condvar.wait_for(&mut guard, visitor.patience()),
                            7 => MutexGuard::bump(&mut guard),
                            8 => MutexGuard::unlocked_fair(&mut guard, || visitor.stay()),
                            9 => return MutexGuard::unlock_fair(guard),
                            _ => return,
                        }
                        visitor.change(&mut guard);
                    }
                })
            }

            fn reentrant() -> Station {
                let mutex = ReentrantMutex::<RefCell<Shelf>>::default();
                Box::new(move |visitor| {
                    let way = visitor.way(2, 5);
                    let guard = match way {
                        0 => mutex.try_lock(),
                        1 => mutex.try_lock_for(visitor.patience()),
                        _ => Some(mutex.lock()),
                    };
                    let Some(mut guard) = guard else { return };
                    match way {
                        2 => drop(mutex.lock()),
                        3 => ReentrantMutexGuard::bump(&mut guard),
                        _ => {}
                    }
                    _ = guard.try_borrow_mut().map(|mut shelf| visitor.change(&mut shelf));
                })
            }

            fn rwlock() -> Station {
                let lock = RwLock::<Shelf>::default();
                Box::new(move |visitor| match visitor.way(5, 14) {
                    0 => _ = lock.try_read().map(|guard| visitor.look(&guard)),
                    1 => _ = lock.try_write().map(|mut guard| visitor.change(&mut guard)),
                    2 => _ = lock.try_read_for(visitor.patience()).map(|guard| visitor.look(&guard)),
                    3 => _ = lock.try_write_for(visitor.patience()).map(|mut guard| visitor.change(&mut guard)),
                    4 => _ = std::hint::black_box(lock.is_locked_exclusive()),
                    way @ 5..9 => {
                        let mut guard = lock.read();
                        visitor.look(&guard);
                        match way {
                            5 => RwLockReadGuard::bump(&mut guard),
                            6 => return RwLockReadGuard::unlock_fair(guard),
                            _ => return,
                        }
                        visitor.look(&guard);
                    }
                    way => {
                        let mut guard = lock.write();
                        visitor.change(&mut guard);
                        match way {
                            9 => RwLockWriteGuard::bump(&mut guard),
                            10 => return RwLockWriteGuard::unlock_fair(guard),
                            11 => return visitor.look(&RwLockWriteGuard::downgrade(guard)),
                            _ => return,
                        }
                        visitor.change(&mut guard);
                    }
                })
            }
        }
    };
}

parking_lot!(older, parking_lot);
parking_lot!(newer, parking_lot_13);
