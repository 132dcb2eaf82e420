//! Reading from a stack what a thread or a task waits for.

use foresee_trace::Frame;

use crate::frames::{is_folded, is_in_dependency};

pub(crate) const ONCE: &str = "a `Once` to be initialised";

/// Parts that a function's name has, and what a call of it waits for. The first that matches counts.
const WAITS: [(&[&str], &str); 16] = [
    (&["Barrier", "wait"], "the other threads of a barrier"),
    (&["Condvar", "wait"], "a condvar to be notified"),
    (&["Once"], ONCE),
    (&["LazyLock"], ONCE),
    (&["tokio::sync::mutex"], "an async `Mutex`"),
    (&["tokio::sync::rwlock"], "an async `RwLock`"),
    (&["tokio::sync::semaphore"], "a permit of a semaphore"),
    (&["tokio::sync::notify"], "a notification"),
    (&["tokio::", "Join", "poll"], "a task to end"),
    (&["Sender", "::send"], "room in a channel"),
    (&["Receiver"], "a message"),
    (&["::thread::scoped::scope"], "the threads of a scope to end"),
    (&["::thread", "::park"], "a call of `unpark`"),
    (&["std::thread", "::sleep"], "time to pass"),
    (&["Mutex", "lock"], "a lock"),
    (&["RwLock"], "a lock"),
];

fn is_own(frame: &Frame) -> bool {
    !is_folded(frame) && frame.site.as_ref().is_some_and(|site| !is_in_dependency(site))
}

/// What the innermost of the user's frames has called, from the outside in.
fn callees(stack: &[Frame]) -> impl Iterator<Item = &str> {
    stack[..stack.iter().position(is_own).unwrap_or(stack.len())].iter().rev().map(|frame| &*frame.function)
}

/// The outermost call tells most: a barrier waits on a condvar, which waits on a futex.
pub(crate) fn what(stack: &[Frame]) -> Option<&'static str> {
    let known = |function: &str| {
        // `FnOnce::call_once` is on every stack.
        let function = function.replace("FnOnce", "");
        WAITS.iter().find(|(parts, _)| parts.iter().all(|part| function.contains(part))).map(|(_, what)| *what)
    };
    callees(stack).find_map(known)
}

/// Whether the lock that it waits for alone is a read-write lock.
pub(crate) fn is_write(stack: &[Frame]) -> bool {
    callees(stack).any(|function| function.contains("RwLock"))
}

/// Whether none of the user's code is on it, as with a pool's thread that has no work.
pub(crate) fn is_idle(stack: &[Frame]) -> bool {
    !stack.is_empty() && !stack.iter().any(is_own)
}

/// Whether it is libtest's own, with no test or benchmark running on it.
pub fn is_harness(stack: &[Frame]) -> bool {
    let harness = stack.iter().position(|frame| frame.function.starts_with("test::run_test"));
    harness.is_some_and(|at| stack[..at].iter().all(is_folded))
}

/// Whether it sleeps in an executor until its future is woken.
pub fn blocks_on_future(stack: &[Frame]) -> bool {
    callees(stack).any(|function| function.contains("block_on"))
}
