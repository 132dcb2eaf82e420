//! A `Relaxed` that should be `Acquire`. On x86 the program always prints 42, and is still wrong.

use foresee::cell::Shared;
use foresee::sync::atomic::{AtomicBool, Ordering};
use foresee::thread;

fn main() {
    let (answer, ready) = (Shared::new(0), AtomicBool::new(false));
    thread::scope(|scope| {
        scope.spawn(|| {
            answer.set(42);
            ready.store(true, Ordering::Release);
        });
        while !ready.load(Ordering::Relaxed) {
            thread::yield_now();
        }
        println!("{}", answer.get());
    });
}
