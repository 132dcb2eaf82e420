//! Waits with no timeout, which the agent looks at if the run stops moving.

use std::cell::Cell;

use foresee_analysis::{ContextId, Joined, Sleeper, ThreadId};

use super::Birth;
use crate::common::lock;
use crate::common::waiters::{WAITING, Waiter};
use crate::program::local::Hook;

thread_local!(static COUNT: Cell<u64> = const { Cell::new(0) });

/// While this lives, the thread may be asleep in one of the library's types.
///
/// Whether it really is, and whether anything could wake it, the agent asks the kernel.
#[must_use]
pub struct Sleep {
    /// The thread, and the wait that this one lies within.
    outer: Option<(ThreadId, Option<Waiter>)>,
}

impl Sleep {
    /// Comes before a wait.
    pub fn begin() -> Self {
        Self::replace(|hook| Some((Sleeper::Thread, hook.place(None, None).context)))
    }

    /// The same, where the thread knows its context already.
    pub(super) fn at(context: ContextId) -> Self {
        Self::replace(|_| Some((Sleeper::Thread, context)))
    }

    /// Comes before a wait that is needless if `is_over`.
    #[inline]
    pub fn begin_unless(is_over: impl FnOnce() -> bool) -> Option<Self> {
        (!is_over()).then(Self::begin)
    }

    /// Comes before a join.
    pub fn joining(thread: &Birth) -> Self {
        Self::replace(|hook| Some((Sleeper::Joining(Joined(thread.id)), hook.place(None, None).context)))
    }

    /// Comes before the program's own code runs within a wait, as an initialiser does.
    pub fn interrupt() -> Self {
        Self::replace(|_| None)
    }

    fn replace(wait: impl FnOnce(&Hook) -> Option<(Sleeper, ContextId)>) -> Self {
        let Some(hook) = Hook::enter() else { return Self { outer: None } };
        let number = COUNT.replace(COUNT.get() + 1);
        let waiter = |(sleeper, context)| Waiter { number, ..Waiter::new(hook.thread, sleeper, context) };
        Self { outer: Some((hook.thread, set(hook.thread, wait(&hook).map(waiter)))) }
    }
}

impl Drop for Sleep {
    fn drop(&mut self) {
        if let Some((thread, outer)) = self.outer
            && let Some(_hook) = Hook::enter_regardless()
        {
            set(thread, outer);
        }
    }
}

fn set(thread: ThreadId, waiter: Option<Waiter>) -> Option<Waiter> {
    match waiter {
        Some(waiter) => lock(&WAITING).insert(thread, waiter),
        None => lock(&WAITING).remove(&thread),
    }
}
