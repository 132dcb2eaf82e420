//! Locks whose guards are sent away. The thread that took one goes on as if it did not hold the lock, and may even end.

use std::ops::{Deref, DerefMut};
use std::sync::Arc;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;
use std::thread;

use parking_lot_13::{Mutex, RwLock, RwLockUpgradableReadGuard};

use super::{Named, Station};
use crate::goods::Shelf;
use crate::visitor::Visitor;

pub const ALL: Named = &[("courier_mutex", mutex), ("courier_rwlock", rwlock)];

static ON_THEIR_WAY: AtomicUsize = AtomicUsize::new(0);

/// A guard that is still away at exit would count as kept.
pub fn wait_for_couriers() {
    while ON_THEIR_WAY.load(Relaxed) > 0 {
        thread::yield_now();
    }
}

/// The courier waits for no station, so it always gets to drop the guard.
fn send_away(visitor: &mut Visitor, work: impl FnOnce(usize) + Send + 'static) {
    let (patience, part) = (visitor.patience(), visitor.dice.usize(..3));
    ON_THEIR_WAY.fetch_add(1, Relaxed);
    thread::spawn(move || (thread::sleep(patience), work(part), ON_THEIR_WAY.fetch_sub(1, Relaxed)));
}

fn send_to_write(visitor: &mut Visitor, mut guard: impl DerefMut<Target = Shelf> + Send + 'static) {
    visitor.change(&mut guard);
    let mut dice = visitor.dice.fork();
    send_away(visitor, move |part| if part == 0 { guard[0].cross(&mut dice) } else { guard[part].write(part) });
}

fn send_to_read(visitor: &mut Visitor, guard: impl Deref<Target = Shelf> + Send + 'static) {
    visitor.look(&guard);
    send_away(visitor, move |part| guard[part].read(part));
}

fn mutex() -> Station {
    let mutex = Arc::<Mutex<Shelf>>::default();
    Box::new(move |visitor| match visitor.way(1, 5) {
        0 => _ = mutex.try_lock_arc().map(|guard| send_to_write(visitor, guard)),
        1 => send_to_write(visitor, mutex.lock_arc()),
        _ => visitor.change(&mut mutex.lock()),
    })
}

fn rwlock() -> Station {
    let lock = Arc::<RwLock<Shelf>>::default();
    Box::new(move |visitor| match visitor.way(1, 8) {
        0 => _ = lock.try_read_arc().map(|guard| send_to_read(visitor, guard)),
        1 => send_to_read(visitor, lock.read_arc()),
        2 => send_to_write(visitor, lock.write_arc()),
        3 | 4 => visitor.look(&lock.read()),
        5 => _ = RwLockUpgradableReadGuard::try_upgrade(lock.upgradable_read()),
        _ => visitor.change(&mut lock.write()),
    })
}
