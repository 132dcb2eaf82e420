//! Spin locks, which are known by their values unless they are built on lock_api.

use std::thread;

use spin::RelaxStrategy;
use spin::mutex::{SpinMutex, TicketMutex};
use spin::rwlock::RwLock;

use super::{Named, Station};
use crate::goods::Shelf;

pub const ALL: Named =
    &[("spin_mutex", mutex), ("spin_ticket", ticket), ("spin_rwlock", rwlock), ("spin_wrapped", wrapped)];

/// The holder may be asleep, or have no core.
struct Yield;

impl RelaxStrategy for Yield {
    fn relax() {
        thread::yield_now();
    }
}

macro_rules! mutex {
    ($name:ident, $type:ty) => {
        fn $name() -> Station {
            let mutex = <$type>::default();
            Box::new(move |visitor| match visitor.way(2, 4) {
                0 => _ = mutex.try_lock().map(|guard| visitor.change_and_leave(guard)),
                1 => _ = std::hint::black_box(mutex.is_locked()),
                _ => visitor.change_and_leave(mutex.lock()),
            })
        }
    };
}

mutex!(mutex, SpinMutex<Shelf, Yield>);
mutex!(ticket, TicketMutex<Shelf, Yield>);
mutex!(wrapped, parking_lot::lock_api::Mutex<SpinMutex<(), Yield>, Shelf>);

fn rwlock() -> Station {
    let lock = RwLock::<Shelf, Yield>::default();
    Box::new(move |visitor| match visitor.way(3, 7) {
        0 => _ = lock.try_read().map(|guard| visitor.look(&guard)),
        1 => _ = lock.try_write().map(|mut guard| visitor.change(&mut guard)),
        2 => _ = lock.try_upgradeable_read().map(|guard| visitor.look(&guard)),
        3 => visitor.look(&lock.read()),
        4 => visitor.change_and_leave(lock.write()),
        5 => visitor.change(&mut lock.upgradeable_read().upgrade()),
        _ => {
            let mut guard = lock.write();
            visitor.change(&mut guard);
            visitor.look(&guard.downgrade());
        }
    })
}
