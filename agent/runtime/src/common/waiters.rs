//! Who waits where. The hooks keep their own record; the library's types keep theirs here.

use std::collections::BTreeMap;
use std::sync::Mutex;

use foresee_analysis::{ContextId, Sleeper, ThreadId};

/// The threads that are in a wait of one of the library's types.
pub(crate) static WAITING: Mutex<BTreeMap<ThreadId, Waiter>> = Mutex::new(BTreeMap::new());

/// A thread, a task or a future, and its wait.
#[derive(Clone, Copy, PartialEq)]
pub struct Waiter {
    /// The thread, or any thread if it is a task.
    pub thread: ThreadId,
    /// What kind of waiter it is.
    pub sleeper: Sleeper,
    /// Where it waits.
    pub context: ContextId,
    /// The `.await` at which its future last stopped.
    pub awaited: ContextId,
    /// Where a task was spawned.
    pub origin: ContextId,
    /// Tells this wait from the thread's others.
    pub number: u64,
    /// The wait has a timeout.
    pub is_timed: bool,
}

impl Waiter {
    /// A wait with no timeout, outside any future.
    pub fn new(thread: ThreadId, sleeper: Sleeper, context: ContextId) -> Self {
        let none = ContextId::NONE;
        Self { thread, sleeper, context, awaited: none, origin: none, number: 0, is_timed: false }
    }
}
