//! Runs that need a rule which random runs seldom do, or never in a million seeds.

use foresee_analysis::Order;
use foresee_shadow::Effect;

use crate::program::Action::{
    self, Atomic, Clock, Count, Downgrade, FailToLock, Fork, HandOver, Join, Obscure, Read, ReadCount, Sleep,
    Unchecked, Unlock, Wait, Write,
};
use crate::program::{Bytes, Lock, Mode, Run};

/// A race with the rest of a loop whose start was read.
pub const SEEDS: [u64; 1] = [111_320];

pub const X: Bytes = Bytes { block: 0, offset: 0, size: 8 };
const Y: Bytes = Bytes { block: 1, offset: 0, size: 8 };
pub const LOCK: Action = Action::Lock(Lock::Api, Mode::Exclusive);
pub const UNLOCK: Action = Unlock(Lock::Api);
pub const LOCK_OTHER: Action = Action::Lock(Lock::Mutex, Mode::Exclusive);
pub const UNLOCK_OTHER: Action = Unlock(Lock::Mutex);

pub fn runs() -> Vec<Run> {
    let mut runs =
        vec![lock_stops_being_recognised(), lock_is_seen_changing_mode(), write_follows_a_reread(), reload_acquires()];
    runs.extend([reload_acquires_after_an_own_write(), count_is_the_sum_of_two_changes(), heir_is_seen_early()]);
    runs.extend([try_returns_late(), sleeper_is_handed_the_lock(), lease_runs_out(), read_is_no_repeat()]);
    runs.extend([[0, 0], [0, 1], [1, 0], [1, 1]].map(waiter_is_handed_the_lock));
    runs.extend([Lock::Api, Lock::ReadWrite].map(two_downgrades));
    runs.extend([Lock::Api, Lock::ReadWrite].map(section_could_fit_in_a_downgrade));
    runs
}

/// Each part is a thread, and what it does next.
pub fn run(parts: &[(usize, &[Action])]) -> Run {
    parts.iter().flat_map(|&(thread, actions)| actions.iter().map(move |&action| (thread, action))).collect()
}

fn lock_stops_being_recognised() -> Run {
    run(&[
        (0, &[Fork(1), Fork(2), LOCK, Write(X), UNLOCK]),
        (1, &[LOCK, UNLOCK]),
        (2, &[Obscure(Lock::Api)]),
        (1, &[LOCK, Write(X)]),
    ])
}

fn lock_is_seen_changing_mode() -> Run {
    run(&[
        (0, &[Fork(1), Fork(2), LOCK, Write(X), UNLOCK]),
        (1, &[LOCK, Downgrade(Lock::Api)]),
        (2, &[FailToLock(Lock::Api), Write(X)]),
    ])
}

/// Thread 0's call may return only once thread 1 has unlocked. Its section still cannot run last.
fn try_returns_late() -> Run {
    run(&[
        (0, &[Fork(1), LOCK_OTHER]),
        (1, &[LOCK]),
        (0, &[FailToLock(Lock::Api)]),
        (1, &[UNLOCK]),
        (0, &[Write(X), UNLOCK_OTHER]),
        (1, &[LOCK_OTHER, UNLOCK_OTHER, Write(X)]),
    ])
}

/// Thread 1 last wrote to the lock two sections before the one that makes the try fail.
fn sleeper_is_handed_the_lock() -> Run {
    run(&[
        (0, &[Fork(1)]),
        (1, &[Write(X), LOCK, Sleep(Lock::Api)]),
        (0, &[LOCK, UNLOCK, LOCK, HandOver(Lock::Api, 1)]),
        (1, &[LOCK]),
        (0, &[FailToLock(Lock::Api), Write(X)]),
    ])
}

/// An idle action decides whether the player has the waiter mark the lock, and another whether it is tried or looked at.
fn waiter_is_handed_the_lock(idle: [usize; 2]) -> Run {
    run(&[
        (0, &[Fork(1), LOCK]),
        (1, &vec![Read(Y); idle[0]]),
        (1, &[Write(X), Wait(Lock::Api, Mode::Exclusive)]),
        (0, &[HandOver(Lock::Api, 1)]),
        (1, &[LOCK]),
        (0, &vec![Read(Y); idle[1]]),
        (0, &[FailToLock(Lock::Api), Write(X)]),
    ])
}

/// Only thread 1's section can have made the try fail.
fn heir_is_seen_early() -> Run {
    run(&[
        (0, &[Fork(1), LOCK]),
        (1, &[Wait(Lock::Api, Mode::Exclusive)]),
        (0, &[HandOver(Lock::Api, 1)]),
        (1, &[LOCK]),
        (0, &[FailToLock(Lock::Api)]),
        (1, &[Write(X), UNLOCK]),
        (0, &[LOCK, UNLOCK, Write(X)]),
    ])
}

fn two_downgrades(lock: Lock) -> Run {
    let (take, downgrade) = (Action::Lock(lock, Mode::Exclusive), Downgrade(lock));
    run(&[(0, &[Fork(1), take, downgrade, Write(X), Unlock(lock)]), (1, &[take, downgrade, Read(X)])])
}

/// Thread 1 reads what thread 0 wrote in its section, so the race on X needs that section inside the downgrade.
fn section_could_fit_in_a_downgrade(lock: Lock) -> Run {
    let take = Action::Lock(lock, Mode::Exclusive);
    run(&[
        (0, &[Fork(1), LOCK_OTHER, take, Write(Y), Unlock(lock), Write(X), UNLOCK_OTHER]),
        (1, &[take, LOCK_OTHER, UNLOCK_OTHER, Downgrade(lock), Read(Y), Write(X)]),
    ])
}

/// Three readers give the word an annex, so that thread 1's last read is noted only in its own table.
fn write_follows_a_reread() -> Run {
    run(&[
        (0, &[Fork(1), Fork(2), Fork(3)]),
        (2, &[Read(X)]),
        (3, &[Read(X)]),
        (1, &[LOCK, Read(X), UNLOCK, LOCK, Read(X), UNLOCK, LOCK, Read(X), Write(Y), UNLOCK]),
        (0, &[Join(2), Join(3), LOCK, Write(X), UNLOCK, Write(Y)]),
    ])
}

fn reload_acquires() -> Run {
    let load = |order| Atomic(0, Effect::Load, order, [1, 1]);
    run(&[
        (0, &[Fork(1), Write(X), Atomic(0, Effect::Store, Order::Release, [0, 1])]),
        (1, &[load(Order::Relaxed), load(Order::Relaxed), load(Order::Acquire), Write(X)]),
    ])
}

/// Thread 1's update must not make its loan good again, since thread 0 has written meanwhile.
fn reload_acquires_after_an_own_write() -> Run {
    let load = |value| Atomic(0, Effect::Load, Order::Acquire, [value; 2]);
    run(&[
        (0, &[Fork(1)]),
        (1, &[load(0), load(0)]),
        (0, &[Write(X), Atomic(0, Effect::Store, Order::Release, [0, 1])]),
        (1, &[Atomic(0, Effect::Update, Order::Relaxed, [1, 2]), load(2), Write(X)]),
    ])
}

/// Thread 2 sees both changes, so it follows thread 0's write, though only the lock orders one change after the other.
fn count_is_the_sum_of_two_changes() -> Run {
    run(&[
        (0, &[Fork(1), Fork(2), Write(X), LOCK, Count, UNLOCK]),
        (1, &[LOCK, Count, UNLOCK]),
        (2, &[LOCK, ReadCount, UNLOCK, Write(X)]),
    ])
}

/// Thread 0's section cannot run last, since it read an earlier time than thread 1 did.
fn lease_runs_out() -> Run {
    run(&[(0, &[Fork(1), LOCK, Clock, Write(X), UNLOCK]), (1, &[Clock, LOCK, UNLOCK, Write(X)])])
}

/// Thread 0 has not moved on since its write, but what it reads is thread 1's.
fn read_is_no_repeat() -> Run {
    run(&[
        (0, &[Fork(1), Write(X)]),
        (1, &[Write(Y), LOCK, UNLOCK, Unchecked(X, true)]),
        (0, &[Read(X), LOCK, UNLOCK, Write(Y)]),
    ])
}
