//! `workload NAME ROUNDS` runs one correct program.

use std::hint::black_box;

use foresee::cell::UnsafeCell;
use foresee::sync::atomic::{AtomicU64, Ordering};
use foresee::sync::{Mutex, mpsc};
use foresee::thread;

#[derive(Default)]
#[repr(align(128))]
struct Counter {
    count: Mutex<u64>,
    latest: UnsafeCell<u64>,
}

// SAFETY: `latest` is used only under `count`.
unsafe impl Sync for Counter {}

impl Counter {
    #[inline(never)]
    fn round(&self) {
        let mut count = self.count.lock().unwrap();
        *count += 1;
        let value = *count;
        // SAFETY: the lock is held.
        self.latest.with_mut(|latest| unsafe { *latest = value });
    }
}

fn share_out(threads: usize, rounds: usize, round: impl Fn(usize) + Sync) {
    let round = &round;
    thread::scope(|scope| {
        for me in 0..threads {
            scope.spawn(move || (0..rounds / threads).for_each(|_| round(me)));
        }
    });
}

fn main() {
    let arguments: Vec<_> = std::env::args().collect();
    let (name, rounds) = (arguments[1].as_str(), arguments[2].parse().expect("a number of rounds"));
    let (counters, atomic) = (<[Counter; 4]>::default(), AtomicU64::new(0));
    match name {
        "contended" => share_out(4, rounds, |_| counters[0].round()),
        "uncontended" => share_out(4, rounds, |me| counters[me].round()),
        "64-threads" => share_out(64, rounds, |me| counters[me % 4].round()),
        "atomics" => share_out(4, rounds, |_| {
            atomic.fetch_add(1, Ordering::AcqRel);
            black_box(atomic.load(Ordering::Acquire));
        }),
        "channel" => {
            let (sender, receiver) = mpsc::sync_channel(1024);
            let consumer = thread::spawn(move || receiver.iter().count());
            share_out(3, rounds, move |me| sender.send(me).unwrap());
            black_box(consumer.join().unwrap());
        }
        "short-lived-threads" => (0..rounds).for_each(|_| share_out(1, 1, |_| counters[0].round())),
        "short-lived-objects" => share_out(4, rounds, |_| Counter::default().round()),
        _ => panic!("there is no workload `{name}`"),
    }
}
