//! Finds data races and deadlocks, including those that the run at hand did not hit.
//!
//! Change `use std::sync` to `use foresee::sync`, and likewise `thread` and `cell`. There is nothing to set up.
//! Findings print to standard error while the program runs, and it then exits with code 66.
//!
//! ```no_run
//! use foresee::{cell::Shared, sync::Mutex, thread};
//!
//! static LOCK: Mutex<()> = Mutex::new(());
//! static SETTING: Shared<u32> = Shared::new(0);
//!
//! thread::scope(|scope| {
//!     scope.spawn(|| {
//!         SETTING.set(1);
//!         drop(LOCK.lock());
//!     });
//!     scope.spawn(|| {
//!         drop(LOCK.lock());
//!         SETTING.set(2); // Reported, whichever thread got the lock first.
//!     });
//! });
//! ```
//!
//! # Features
//! - `detect` (default) turns tracking on. Without it the types are std's own, and the cells are thin wrappers.
//! - `parking_lot` and `once_cell` add tracked twins of those crates, as modules of the same names.

pub mod annotate;
pub mod cell;

#[cfg_attr(feature = "detect", path = "tracked/mod.rs")]
#[cfg_attr(not(feature = "detect"), path = "untracked.rs")]
mod backend;

pub use backend::*;
pub use foresee_macros::{instrument, main, test};
