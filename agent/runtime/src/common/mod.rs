//! What both the program's threads and the agent use.

pub(crate) mod contexts;
pub(crate) mod hooks;
#[cfg(target_os = "linux")]
pub(crate) mod loader;
pub(crate) mod mute;
pub(crate) mod outcome;
pub(crate) mod settings;
pub(crate) mod steering;
pub(crate) mod system;
pub(crate) mod tally;
pub(crate) mod trial;
pub(crate) mod waiters;

/// Locks one of the runtime's own mutexes. What they guard stays consistent through a panic.
pub fn lock<T>(mutex: &std::sync::Mutex<T>) -> std::sync::MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(std::sync::PoisonError::into_inner)
}
