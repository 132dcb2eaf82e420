//! What the channel carries.

use std::sync::Arc;

use foresee_analysis::{Event, ThreadId};
use foresee_report::Finding;

use crate::common::trial::Trial;

pub(crate) enum Message {
    Event(Event),
    Control(Box<Control>),
    Flush(u64),
    Finish,
}

/// What the agent must learn in order with the events.
pub enum Control {
    /// The name of a thread.
    Name(ThreadId, String),
    /// A thread that std's `scope` may have started.
    MaybeScoped {
        /// The thread.
        thread: ThreadId,
        /// The one that started it.
        parent: ThreadId,
    },
    /// A thread that nobody will be seen to join.
    Detached(ThreadId),
    /// A thread of unknown origin, for which anyone may wait unseen.
    Stray(ThreadId),
    /// The findings of this thread, and of those it starts, belong to a test.
    Enrol(ThreadId, Arc<Trial>),
    /// Suspected races are wanted from here on.
    FindSuspects,
    /// The report so far may be the last that the process can give.
    Checkpoint,
    /// A test has dealt with these findings. The process's report only lists them.
    Adopt(Vec<Finding>),
    /// The agent is to panic.
    #[cfg(feature = "fault-injection")]
    Panic,
}
