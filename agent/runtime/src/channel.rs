//! The one bounded channel from the program's threads to the agent.

use std::sync::atomic::{AtomicBool, AtomicU8, AtomicU64, Ordering};
use std::sync::{Arc, OnceLock};
use std::thread::{self, Thread};
use std::time::Duration;

use foresee_analysis::{ContextId, Event, Op, ThreadId};
use foresee_report::Finding;

use crate::local::Muted;
use crate::protocol::{self, Gate, Ring, Tickets};
use crate::series::Trial;
use crate::{agent, process};

const CAPACITY: usize = 1 << 16;
/// A sender that finds this many ahead of it waits, after sending: asleep with a slot unfilled, it would stop the agent.
const HIGH_WATER: usize = CAPACITY - 4096;
const LOW_WATER: usize = CAPACITY / 2;
const NAP: Duration = Duration::from_micros(250);
/// How long the agent may do nothing before it is taken to be stuck. It is counted in naps, so a stop costs none.
const PATIENCE: Duration = Duration::from_secs(60);

pub(crate) static GATE: Gate = Gate(AtomicU8::new(0));
pub(crate) static TICKETS: Tickets = Tickets { drawn: AtomicU64::new(0), served: AtomicU64::new(0) };
/// Changes whenever the agent gets on.
pub(crate) static PROGRESS: AtomicU64 = AtomicU64::new(0);
/// Set before `Finish` is sent, since that may lie behind a slot that is never filled.
pub(crate) static FINISHING: AtomicBool = AtomicBool::new(false);
static LINK: OnceLock<(&Ring<Message, CAPACITY>, Thread)> = OnceLock::new();

pub(crate) enum Message {
    Event(Event),
    Control(Box<Control>),
    Flush(u64),
    Finish,
}

pub(crate) type Receiver = protocol::Receiver<Message, CAPACITY>;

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
#[inline(always)]
fn send(message: impl FnOnce() -> Message) {
    if GATE.enter(start)
        && let Some((ring, _)) = LINK.get()
        && ring.send(message, wait_for_slot) >= HIGH_WATER
    {
        wait_for_agent(NAP, PATIENCE, || ring.backlog() < LOW_WATER || GATE.is_closed());
    }
}

/// Only more senders at once than there are slots above the high-water mark get here.
#[cold]
fn wait_for_slot() -> bool {
    let progress = PROGRESS.load(Ordering::Relaxed);
    wait_for_agent(NAP, PATIENCE, || PROGRESS.load(Ordering::Relaxed) != progress || GATE.is_closed());
    !GATE.is_closed()
}

#[inline(always)]
pub(crate) fn event(thread: ThreadId, op: Op, context: ContextId) {
    send(|| Message::Event(Event { thread, op, context }));
}

pub(crate) fn control(control: Control) {
    let _muted = Muted::new();
    let control = Box::new(control);
    send(|| Message::Control(control));
}

pub(crate) fn flush() {
    let (_muted, ticket) = (Muted::new(), TICKETS.draw());
    send(|| Message::Flush(ticket));
    wait_for_agent(NAP, PATIENCE, || TICKETS.is_served(ticket));
}

/// Has the agent drain the channel, write its report and stop. An `urgent` caller may hold locks that it needs.
pub(crate) fn finish(urgent: bool) {
    let _muted = Muted::new();
    FINISHING.store(true, Ordering::Relaxed);
    send(|| Message::Finish);
    wait_for_agent(NAP, if urgent { PATIENCE / 6 } else { PATIENCE }, || TICKETS.is_served(Tickets::LAST));
}

#[cfg(feature = "fault-injection")]
pub(crate) fn interrupt_a_send(interruption: fn() -> !) {
    let _muted = Muted::new();
    send(|| interruption());
}

/// Lets every sender and waiter go, now and from now on.
pub(crate) fn close() {
    GATE.close();
    TICKETS.serve(Tickets::LAST);
}

#[cold]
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
    let (ring, receiver) = Ring::open();
    process::drain_on_abort();
    // Signals are the program's. The agent inherits the mask, so it never has a moment without it.
    match process::with_signals_blocked(|| agent::spawn(receiver)) {
        Ok(agent) => LINK.set((ring, agent)).is_ok(),
        Err(error) => {
            process::abandon(&format!("cannot start the analysis thread: {error}"));
            false
        }
    }
}
