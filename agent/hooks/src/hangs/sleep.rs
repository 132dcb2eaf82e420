//! Each thread notes the wait that it is about to sleep in, where the agent can look.

use std::ffi::c_int;
use std::sync::Mutex;

use foresee_analysis::{ContextId, Joined, Sleeper, ThreadId};
use foresee_runtime::embedding::{Waiter, lock};

use crate::contexts::Key;
use crate::local::local;
use crate::state::{MAIN, State};
use crate::threads;

#[derive(Clone, Copy, PartialEq)]
pub enum Cause {
    Futex,
    /// Only a test harness's counts: it wakes to say that a test is slow.
    TimedFutex,
    Join(ThreadId),
    /// With no timeout, on this descriptor.
    Epoll(c_int),
    /// It will wake by itself, or was interrupted to say where it is.
    Unknown,
}

#[derive(Clone, Copy)]
pub struct Sleep {
    pub cause: Cause,
    context: ContextId,
    awaited: ContextId,
    /// How many waits the thread has begun.
    number: u64,
}

pub type Bed = Mutex<Option<Sleep>>;

impl Sleep {
    pub fn of(self, thread: ThreadId) -> Waiter {
        let sleeper = match self.cause {
            Cause::Join(other) => Sleeper::Joining(Joined(other)),
            Cause::Unknown => Sleeper::Busy,
            _ => Sleeper::Thread,
        };
        let (context, awaited, number, is_timed) =
            (self.context, self.awaited, self.number, self.cause == Cause::TimedFutex);
        Waiter { thread, sleeper, context, awaited, origin: ContextId::NONE, number, is_timed }
    }
}

pub fn begin(state: &mut State, cause: Cause, caller: usize) {
    if !matches!(cause, Cause::TimedFutex | Cause::Unknown) {
        // Even a thread that is alone can hang, and then needs the agent.
        state.thread.announce();
    }
    state.sleeps += 1;
    let context = state.context(&local().calls, Key::Call, caller);
    *lock(&local().bed) = Some(Sleep { cause, context, awaited: state.polls.own_await(), number: state.sleeps });
}

pub fn end() {
    *lock(&local().bed) = None;
}

/// Every thread's wait, if all are in one that could last for ever.
pub fn all() -> Option<Vec<Waiter>> {
    let counts =
        |thread, sleep: &Sleep| sleep.cause != Cause::Unknown && (sleep.cause != Cause::TimedFutex || thread == MAIN);
    threads::each(|thread, life| Some(lock(life.bed).filter(|sleep| counts(thread, sleep))?.of(thread)))
}
