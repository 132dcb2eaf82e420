//! Finds data races and deadlocks, including those that the run at hand did not hit.
//!
//! Most crates need no library: `cargo foresee test` watches all their memory, unedited. This crate is the second way
//! in. Its [`sync`], [`thread`] and [`cell`] mirror std's and check themselves under plain `cargo test`.
//!
//! # A first race
//! Change `use std::sync` to `use foresee::sync`, and likewise `thread`. Put state that some outside rule should
//! protect into a [`cell::Shared`]. There is nothing to set up.
//!
//! ```no_run
//! use foresee::{cell::Shared, sync::Mutex, thread};
//!
//! static LOG: Mutex<()> = Mutex::new(());
//! static RETRIES: Shared<u32> = Shared::new(0);
//!
//! thread::scope(|scope| {
//!     scope.spawn(|| {
//!         RETRIES.set(1);
//!         drop(LOG.lock());
//!     });
//!     scope.spawn(|| {
//!         drop(LOG.lock());
//!         RETRIES.set(2);
//!     });
//! });
//! ```
//!
//! If the first thread gets the lock first, the lock orders the two writes, and a detector that only watches sees
//! nothing. But the threads could have taken it the other way round, and neither would have noticed. So Foresee
//! reports a *predicted* race, with that other order as its *witness*. In a run with the other order the race is
//! *observed*. Either prints to standard error at once, and the program later exits with code 66.
//!
//! # The repair
//! Make both writes inside the critical section. This program is silent:
//!
//! ```
//! # use foresee::{cell::Shared, sync::Mutex, thread};
//! # static LOG: Mutex<()> = Mutex::new(());
//! # static RETRIES: Shared<u32> = Shared::new(0);
//! thread::scope(|scope| {
//!     for retries in [1, 2] {
//!         scope.spawn(move || {
//!             let _guard = LOG.lock().unwrap();
//!             RETRIES.set(retries);
//!         });
//!     }
//! });
//! assert_ne!(RETRIES.get(), 0);
//! ```
//!
//! # Atomics
//! They follow Rust's memory model, whatever the processor does. With `Relaxed` for either ordering below, the
//! accesses to `ANSWER` would be reported.
//!
//! ```
//! use foresee::sync::atomic::{AtomicBool, Ordering};
//! use foresee::{cell::Shared, thread};
//!
//! static ANSWER: Shared<u32> = Shared::new(0);
//! static READY: AtomicBool = AtomicBool::new(false);
//!
//! let worker = thread::spawn(|| {
//!     ANSWER.set(42);
//!     READY.store(true, Ordering::Release);
//! });
//! while !READY.load(Ordering::Acquire) {
//!     thread::yield_now();
//! }
//! assert_eq!(ANSWER.get(), 42);
//! worker.join().unwrap();
//! ```
//!
//! # Deadlocks
//! Two threads that take two locks in opposite orders are reported even if they never met. Take them in one order:
//!
//! ```
//! use foresee::{sync::Mutex, thread};
//!
//! let accounts = [Mutex::new(10), Mutex::new(10)];
//! let swap = |a: usize, b: usize| {
//!     let mut first = accounts[a.min(b)].lock().unwrap();
//!     let mut second = accounts[a.max(b)].lock().unwrap();
//!     std::mem::swap(&mut *first, &mut *second);
//! };
//! thread::scope(|scope| {
//!     scope.spawn(|| swap(0, 1));
//!     scope.spawn(|| swap(1, 0));
//! });
//! ```
//!
//! # Where to go next
//! - [`macro@test`] makes a finding fail just the test that it belongs to, and can try that test in many orders.
//! - [`macro@instrument`] tracks ordinary unsafe code, and [`macro@main`] sets options.
//! - The library sees only its own types. [`annotate`] tells it of other hand-offs, and `cargo foresee` sees them all.
//!
//! # Features
//! - `detect` (default) turns tracking on. Without it the types are std's own, and the cells are thin wrappers.
//! - `parking_lot` and `once_cell` add tracked twins of those crates, as modules of the same names.

pub mod annotate;
pub mod cell;

#[cfg_attr(feature = "detect", path = "tracked/mod.rs")]
#[cfg_attr(not(feature = "detect"), path = "untracked.rs")]
mod backend;
mod macros;

pub use backend::*;
pub use macros::{instrument, main, test};
