//! Checking every access in the thread that makes it.
//!
//! Each 8-byte word of the program's memory has a record of its latest accesses. A thread compares a new access with
//! those, under two kinds of vector clock:
//!
//! - *Happens-before*, by Rust's memory model. A conflicting access that it does not cover is an observed race.
//! - *Dependence*, which leaves locks out. An access that it does not cover is ordered only by chance, or by something
//!   that the agent has not been told yet. The [filter](Thread) then sends an edge, and perhaps a candidate.
//!
//! Nothing here knows how accesses are intercepted, so tests can play any trace through it. `docs/algorithm.md` says
//! what the filter can lose.
//!
//! This crate is internal to Foresee and has no stable API.

#![cfg(all(target_os = "linux", target_pointer_width = "64"))]

mod access;
mod annex;
mod atomic;
mod blocks;
mod calls;
mod clock;
mod coarse;
mod deferred;
mod entries;
mod filter;
mod free;
mod grants;
mod locks;
mod map;
mod mapped;
mod page;
mod page_set;
mod past;
mod probe;
mod quick;
mod ranges;
mod record;
mod rereads;
mod shadow;
mod signal;
mod slots;
mod stack_cache;
mod stacks;
mod thread;
mod vouching;
mod word;

pub use atomic::{AtomicOp, Effect, Pending, Role};
pub use blocks::Block;
pub use calls::CallStack;
pub use deferred::{Place, Window};
pub use free::Ending;
pub use locks::{Call, Interrupted};
pub use page_set::PageSet;
pub use probe::Probe;
pub use quick::InPlace;
pub use record::{Kind, Stamp};
pub use shadow::{Limits, Shadow};
pub use signal::Signal;
pub use stack_cache::{SpareCaches, StackCache};
pub use stacks::StackTree;
pub use thread::{Finished, Host, Printing, Thread};
pub use word::Word;

/// Why checking stops if a hook is left half done.
pub const ESCAPED_HANDLER: &str = "a signal handler interrupted the hooks and did not return";

/// Locks one of the crate's own mutexes. What they guard stays consistent through a panic.
fn lock<T>(mutex: &std::sync::Mutex<T>) -> std::sync::MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(std::sync::PoisonError::into_inner)
}

/// A value that is written often, alone on its cache line.
#[repr(align(64))]
pub struct Apart<T>(T);

impl<T> std::ops::Deref for Apart<T> {
    type Target = T;

    fn deref(&self) -> &T {
        &self.0
    }
}
