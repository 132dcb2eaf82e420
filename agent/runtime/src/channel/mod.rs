//! The one bounded channel from the program's threads to the agent. It knows neither of its ends.

mod flush;
mod gate;
mod message;
mod naps;
mod primitives;
mod ring;
mod turnstile;

use std::io;
use std::sync::OnceLock;
use std::sync::atomic::{AtomicBool, AtomicU8, AtomicU64, Ordering};
use std::thread::{self, Thread};
use std::time::Duration;

use crate::common::{outcome, system};
use flush::Tickets;
use gate::Gate;
pub use message::Control;
pub(crate) use message::Message;
use naps::Nappers;
use ring::Ring;
use turnstile::Turnstile;

const CAPACITY: usize = 1 << 16;
/// A sender that finds this many ahead of it waits, after sending: asleep with a slot unfilled, it would stop the agent.
const HIGH_WATER: usize = CAPACITY - 4096;
const LOW_WATER: usize = CAPACITY / 2;
/// After this many naps a sender no longer waits for its turn, but only for room.
const NAPS_IN_TURN: u64 = 40;
/// How long the agent may do nothing before it is taken to be stuck. It is counted in naps, so a stop costs none.
const PATIENCE: Duration = Duration::from_secs(60);

pub(crate) static GATE: Gate = Gate(AtomicU8::new(0));
pub(crate) static TICKETS: Tickets = Tickets { drawn: AtomicU64::new(0), served: AtomicU64::new(0) };
/// Changes whenever the agent gets on.
pub(crate) static PROGRESS: AtomicU64 = AtomicU64::new(0);
/// Set before `Finish` is sent, since that may lie behind a slot that is never filled.
pub(crate) static FINISHING: AtomicBool = AtomicBool::new(false);
static NAPPERS: Nappers = Nappers::new();
static LINK: OnceLock<Link> = OnceLock::new();

struct Link {
    ring: &'static Ring<Message, CAPACITY>,
    agent: Thread,
    turnstile: Turnstile,
}

pub(crate) type Receiver = ring::Receiver<Message, CAPACITY>;
/// Starts the thread that receives.
pub(crate) type Start = fn(Receiver) -> io::Result<Thread>;

/// Sends a message, starting the receiver if need be. A full channel makes the caller wait.
///
/// The caller must be muted, since starting a thread allocates.
#[inline(always)]
pub(crate) fn send(start: Start, message: impl FnOnce() -> Message) {
    if GATE.enter(|| open(start))
        && let Some(link) = LINK.get()
        && link.ring.send(message, wait_for_slot) >= HIGH_WATER
    {
        wait_for_room(link);
    }
}

#[cold]
fn wait_for_room(Link { ring, turnstile, .. }: &Link) {
    let mut naps = 0;
    turnstile.arrive();
    wait_for_agent(PATIENCE, || {
        naps += 1;
        turnstile.pass(ring.backlog(), naps > NAPS_IN_TURN) || GATE.is_closed()
    });
}

/// Only more senders at once than there are slots above the high-water mark get here.
#[cold]
fn wait_for_slot() -> bool {
    let progress = PROGRESS.load(Ordering::Relaxed);
    wait_for_agent(PATIENCE, || PROGRESS.load(Ordering::Relaxed) != progress || GATE.is_closed());
    !GATE.is_closed()
}

/// Waits until the receiver has dealt with all that was sent.
pub(crate) fn flush(start: Start) {
    let ticket = TICKETS.draw();
    send(start, || Message::Flush(ticket));
    wait_for_agent(PATIENCE, || TICKETS.is_served(ticket));
}

/// Has the receiver drain the channel and stop. An `urgent` caller may hold locks that it needs.
pub(crate) fn finish(start: Start, urgent: bool) {
    FINISHING.store(true, Ordering::Relaxed);
    send(start, || Message::Finish);
    wait_for_agent(if urgent { PATIENCE / 6 } else { PATIENCE }, || TICKETS.is_served(Tickets::LAST));
}

/// Lets every sender and waiter go, now and from now on.
pub(crate) fn close() {
    GATE.close();
    TICKETS.serve(Tickets::LAST);
}

/// Stops checking, and lets the program run on. This does not allocate, as the allocator may be what is stuck.
pub fn abandon(problem: &str) {
    static TOLD: AtomicBool = AtomicBool::new(false);
    outcome::note_unchecked();
    if !TOLD.swap(true, Ordering::SeqCst) {
        ["foresee: ", problem, "; the rest of this run is not checked\n"].into_iter().for_each(system::say);
    }
    close();
}

#[cold]
fn wait_for_agent(patience: Duration, mut done: impl FnMut() -> bool) {
    let (mut progress, mut idle) = (PROGRESS.load(Ordering::Relaxed), Duration::ZERO);
    while !done() {
        LINK.get().into_iter().for_each(|link| link.agent.unpark());
        let nap = NAPPERS.take_nap(thread::sleep);
        let now = PROGRESS.load(Ordering::Relaxed);
        idle = if std::mem::replace(&mut progress, now) == now { idle + nap } else { Duration::ZERO };
        if idle >= patience {
            abandon("the analysis has stopped making progress");
        }
    }
}

fn open(start: Start) -> bool {
    let (ring, receiver) = Ring::open();
    match start(receiver) {
        Ok(agent) => LINK.set(Link { ring, agent, turnstile: Turnstile::new(LOW_WATER, system::cores()) }).is_ok(),
        Err(error) => {
            abandon(&format!("cannot start the analysis thread: {error}"));
            false
        }
    }
}
