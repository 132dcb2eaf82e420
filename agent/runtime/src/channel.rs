//! The one bounded channel from the program's threads to the agent.

use std::sync::atomic::{AtomicU8, AtomicU64, Ordering};
use std::sync::{Arc, OnceLock};
use std::thread::{self, Thread};
use std::time::Duration;

use crossbeam_channel::{Sender, TrySendError};
use foresee_analysis::{Event, ThreadId};
use foresee_report::Finding;

use crate::local::Muted;
use crate::protocol::{Gate, Tickets};
use crate::series::Trial;
use crate::{agent, process};

const CAPACITY: usize = 1 << 16;
const NAP: Duration = Duration::from_micros(250);
/// A sender that finds the channel full leaves the agent alone for long enough to empty a good part of it.
const LONG_NAP: Duration = Duration::from_millis(2);
/// How long the agent may do nothing before it is taken to be stuck. It is counted in naps, so a stop costs none.
const PATIENCE: Duration = Duration::from_secs(60);

pub(crate) static GATE: Gate = Gate(AtomicU8::new(0));
pub(crate) static TICKETS: Tickets = Tickets { drawn: AtomicU64::new(0), served: AtomicU64::new(0) };
/// Changes whenever the agent gets on.
pub(crate) static PROGRESS: AtomicU64 = AtomicU64::new(0);
static LINK: OnceLock<(Sender<Message>, Thread)> = OnceLock::new();

pub(crate) enum Message {
    Event(Event),
    Control(Box<Control>),
    Flush(u64),
    Finish,
}

impl Message {
    pub fn event(&self) -> Option<&Event> {
        if let Self::Event(event) = self { Some(event) } else { None }
    }
}

/// What the agent must learn in order with the events.
pub(crate) enum Control {
    Name(ThreadId, String),
    /// A thread that std's `scope` may have started.
    MaybeScoped {
        thread: ThreadId,
        parent: ThreadId,
    },
    /// A thread that nobody will be seen to join.
    Detached(ThreadId),
    /// A thread of unknown origin, for which anyone may wait unseen.
    Stray(ThreadId),
    /// The findings of this thread, and of those it starts, belong to a test.
    Enrol(ThreadId, Arc<Trial>),
    FindSuspects,
    /// A test has dealt with these findings. The process's report only lists them.
    Adopt(Vec<Finding>),
    #[cfg(feature = "fault-injection")]
    Panic,
}

/// Sends a message, starting the agent if need be. A full channel makes the caller wait.
///
/// The caller must be muted, since starting the agent allocates.
#[inline]
pub(crate) fn send(message: Message) {
    if GATE.enter(start)
        && let Some((sender, _)) = LINK.get()
        && let Err(TrySendError::Full(message)) = sender.try_send(message)
    {
        send_when_there_is_room(sender, message);
    }
}

/// crossbeam's own blocking uses thread-locals and the allocator, which may be what is calling.
#[cold]
fn send_when_there_is_room(sender: &Sender<Message>, message: Message) {
    let mut unsent = Some(message);
    wait_for_agent(LONG_NAP, PATIENCE, || {
        if let Some(Err(TrySendError::Full(message))) = unsent.take().map(|message| sender.try_send(message)) {
            unsent = Some(message);
        }
        unsent.is_none() || GATE.is_closed()
    });
}

pub(crate) fn control(control: Control) {
    let _muted = Muted::new();
    send(Message::Control(Box::new(control)));
}

pub(crate) fn flush() {
    let (_muted, ticket) = (Muted::new(), TICKETS.draw());
    send(Message::Flush(ticket));
    wait_for_agent(NAP, PATIENCE, || TICKETS.is_served(ticket));
}

/// Has the agent drain the channel, write its report and stop. An `urgent` caller may hold locks that it needs.
pub(crate) fn finish(urgent: bool) {
    let _muted = Muted::new();
    send(Message::Finish);
    wait_for_agent(NAP, if urgent { PATIENCE / 6 } else { PATIENCE }, || TICKETS.is_served(Tickets::LAST));
}

/// Lets every sender and waiter go, now and from now on.
pub(crate) fn close() {
    GATE.close();
    TICKETS.serve(Tickets::LAST);
}

fn wait_for_agent(nap: Duration, patience: Duration, mut done: impl FnMut() -> bool) {
    let (mut progress, mut idle) = (PROGRESS.load(Ordering::Relaxed), Duration::ZERO);
    while !done() {
        LINK.get().into_iter().for_each(|(_, agent)| agent.unpark());
        thread::sleep(nap);
        let now = PROGRESS.load(Ordering::Relaxed);
        idle = if std::mem::replace(&mut progress, now) == now { idle + nap } else { Duration::ZERO };
        if idle >= patience {
            process::abandon("the analysis has stopped making progress");
        }
    }
}

fn start() -> bool {
    let (sender, receiver) = crossbeam_channel::bounded(CAPACITY);
    process::drain_on_abort();
    // Signals are the program's. The agent inherits the mask, so it never has a moment without it.
    match process::with_signals_blocked(|| agent::spawn(receiver)) {
        Ok(agent) => LINK.set((sender, agent)).is_ok(),
        Err(error) => {
            process::abandon(&format!("cannot start the analysis thread: {error}"));
            false
        }
    }
}
