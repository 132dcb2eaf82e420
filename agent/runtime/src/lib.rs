//! The part of Foresee that runs inside a watched program.
//!
//! The program's threads put events into one bounded channel. The agent, a background thread, analyses them, reports
//! and dumps. `docs/architecture.md` has the picture.
//!
//! This crate is internal to Foresee and has no stable API.

#[cfg(not(unix))]
compile_error!("Foresee's `detect` feature needs a Unix system; depend on `foresee` with `default-features = false`");

mod agent;
mod channel;
mod contexts;
#[cfg(all(target_os = "linux", target_env = "gnu", not(target_feature = "crt-static")))]
mod interpose;
mod local;
mod process;
mod protocol;
mod series;
mod settings;
mod stacks;
mod steering;
mod symbols;
pub mod track;

pub use foresee_analysis::{AccessKind, Mode, Order};
pub use series::{Scheduling, Series};
pub use settings::configure;

/// Whether the start and join of every thread are seen.
const SEES_ALL_THREADS: bool = cfg!(all(target_os = "linux", target_env = "gnu", not(target_feature = "crt-static")));

/// Waits until every event so far has been analysed and reported.
pub fn flush() {
    channel::flush();
}

/// Makes the agent panic, as a fault in the analysis would.
#[cfg(feature = "fault-injection")]
pub fn inject_panic() {
    channel::control(channel::Control::Panic);
}

/// Takes a slot in the channel and never fills it, as when a signal handler interrupts a send and does not return.
#[cfg(feature = "fault-injection")]
pub fn inject_interruption(handler: fn() -> !) {
    channel::interrupt_a_send(handler);
}

/// Locks one of the runtime's own mutexes. What they guard stays consistent through a panic.
fn lock<T>(mutex: &std::sync::Mutex<T>) -> std::sync::MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(std::sync::PoisonError::into_inner)
}
