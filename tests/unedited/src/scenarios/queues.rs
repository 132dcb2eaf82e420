//! Correct programs in which a lock's calls and other code use one of parking_lot's queues of waiters.
//!
//! A condvar's `notify_one` does so by chance, when its address has the same hash as another lock's.

use std::time::Instant;

use parking_lot::Mutex;
use parking_lot_core::{DEFAULT_PARK_TOKEN, DEFAULT_UNPARK_TOKEN, FilterOp};

use crate::support::{Baton, together};

scenarios!(link_written_and_read link_read_and_written link_written_by_its_owner);

/// A lock for which one thread waits until a third has been at its queue.
#[derive(Default)]
struct Queue {
    lock: Mutex<()>,
    is_held: Baton,
    is_visited: Baton,
}

impl Queue {
    fn wait(&self) {
        drop((self.is_held.wait(), self.lock.lock()));
    }

    fn visit(&self, action: fn(usize)) {
        let key = std::ptr::from_ref(&self.lock).addr();
        let hold = || drop((self.lock.lock(), self.is_held.pass(), self.is_visited.wait()));
        together(hold, || (read_link(key), action(key), self.is_visited.pass()).0);
    }
}

/// Waits until there is a waiter, and reads its link to the next.
fn read_link(key: usize) {
    let mut has_waiter = false;
    while !has_waiter {
        std::thread::yield_now();
        let skip = |_| (has_waiter = true, FilterOp::Skip).1;
        unsafe { parking_lot_core::unpark_filter(key, skip, |_| DEFAULT_UNPARK_TOKEN) };
    }
}

/// Joins the queue and leaves it at once, which writes its own link and that of the waiter before it.
fn write_link(key: usize) {
    unsafe { parking_lot_core::park(key, || true, || (), |_, _| (), DEFAULT_PARK_TOKEN, Some(Instant::now())) };
}

fn visited_twice(first: fn(usize), second: fn(usize)) {
    let [one, other] = <[Queue; 2]>::default();
    together(|| (one.wait(), other.wait()).0, || together(|| one.visit(first), || other.visit(second)));
}

fn link_written_and_read(_: bool) {
    visited_twice(write_link, |_| ());
}

fn link_read_and_written(_: bool) {
    visited_twice(|_| (), write_link);
}

fn link_written_by_its_owner(_: bool) {
    let (queue, other) = (Queue::default(), 0_u8);
    together(|| (queue.wait(), write_link(std::ptr::from_ref(&other).addr())).0, || queue.visit(write_link));
}
