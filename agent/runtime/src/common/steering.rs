//! Disturbing a run: seeded delays everywhere, and holding threads at the sites of a suspect until they meet.
//!
//! This only ever delays a thread, for a bounded time, so whatever follows is a run that the program could have had.

use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, Condvar, Mutex, PoisonError};
use std::time::Duration;

use fastrand::Rng;
use foresee_analysis::{ObjectId, ThreadId};
use foresee_report::{Kind, Target};
use foresee_trace::Site;

use super::lock;

const MAX_DELAY_MICROS: u64 = 200;
/// A site holds threads no more after this many waited there in vain, nor a suspect after this many meetings.
const TIMEOUTS: u8 = 2;
const MEETINGS: u8 = 4;

/// Who decides which of a test's threads runs.
#[derive(Clone, Copy, PartialEq)]
pub enum Scheduling {
    /// The system, disturbed by delays.
    Free,
    /// The test, which runs one at a time and never sleeps. Others can run only while one waits for a lock.
    InTurns,
}

/// How one run is disturbed.
pub struct Steering {
    seed: u64,
    scheduling: Scheduling,
    threads: AtomicU64,
    meetings: Vec<Meeting>,
}

struct Meeting {
    target: Target,
    room: Mutex<Room>,
    released: Condvar,
}

struct Room {
    /// Each with the index of its site, and the cell that it is about to access.
    waiting: Vec<(ThreadId, usize, Option<ObjectId>)>,
    timeouts: Vec<u8>,
    meetings: u8,
}

/// One thread's share of a `Steering`.
#[derive(Clone)]
pub struct Steered {
    steering: Arc<Steering>,
    rng: Rng,
    delays: u64,
}

impl Steering {
    pub(crate) fn new(seed: u64, targets: Vec<Target>, scheduling: Scheduling) -> Arc<Self> {
        let meeting = |target: Target| {
            let room = Room { waiting: Vec::new(), timeouts: vec![0; target.sites.len()], meetings: 0 };
            Meeting { target, room: Mutex::new(room), released: Condvar::new() }
        };
        Arc::new(Self {
            seed,
            scheduling,
            threads: AtomicU64::new(0),
            meetings: targets.into_iter().map(meeting).collect(),
        })
    }
}

impl Steered {
    /// The share of a thread with no parent.
    pub fn new(steering: &Arc<Steering>) -> Self {
        let seed = Rng::with_seed(steering.seed).u64(..) ^ steering.threads.fetch_add(1, Ordering::Relaxed);
        Self { steering: steering.clone(), rng: Rng::with_seed(seed), delays: 0 }
    }

    /// A child's delays depend on its parent's alone, so a seed gives the same ones each time.
    pub fn child(&mut self) -> Self {
        Self { steering: self.steering.clone(), rng: self.rng.fork(), delays: 0 }
    }

    /// Whether the run is steered at any suspect.
    pub fn has_targets(&self) -> bool {
        !self.steering.meetings.is_empty()
    }

    /// Delays grow rarer, so that their number is about the square root of the thread's operations.
    pub fn delay(&mut self) {
        if self.steering.scheduling == Scheduling::Free && self.rng.u64(..3 + self.delays / 8) == 0 {
            self.delays += 1;
            match self.rng.u64(..2 * MAX_DELAY_MICROS).checked_sub(MAX_DELAY_MICROS) {
                Some(micros) => std::thread::sleep(Duration::from_micros(micros)),
                None => std::thread::yield_now(),
            }
        }
    }

    /// Holds the thread if it is at a suspect's site, about to access `cell` or else to take a further lock.
    pub fn arrive(&mut self, thread: ThreadId, is_here: impl Fn(&Site) -> bool, cell: Option<ObjectId>) {
        let mut meetings = self.steering.meetings.iter().filter(|it| (it.target.kind == Kind::Race) == cell.is_some());
        meetings.any(|meeting| meeting.attend(thread, &is_here, cell, &mut self.rng));
    }
}

impl Meeting {
    /// Returns whether the threads met.
    fn attend(&self, thread: ThreadId, is_here: impl Fn(&Site) -> bool, cell: Option<ObjectId>, rng: &mut Rng) -> bool {
        let sites = &self.target.sites;
        let is_here = |&seat: &usize| is_here(&sites[seat]);
        if !(0..sites.len()).any(|seat| is_here(&seat)) {
            return false;
        }
        let mut room = lock(&self.room);
        let company = || room.waiting.iter().filter(|waiter| waiter.2 == cell);
        let free = (0..sites.len()).filter(is_here).find(|&seat| company().all(|waiter| waiter.1 != seat));
        let Some(seat) = free.filter(|_| room.meetings < MEETINGS) else { return false };
        if company().count() + 1 == sites.len() {
            room.waiting.retain(|waiter| waiter.2 != cell);
            room.meetings += 1;
            self.released.notify_all();
            return true;
        }
        if room.timeouts[seat] >= TIMEOUTS || self.target.sometimes && rng.bool() {
            return false;
        }
        room.waiting.push((thread, seat, cell));
        let is_waiting = |room: &mut Room| room.waiting.iter().any(|waiter| waiter.0 == thread);
        let wait = self.released.wait_timeout_while(room, Duration::from_millis(self.target.hold_ms), is_waiting);
        let (mut room, wait) = wait.unwrap_or_else(PoisonError::into_inner);
        room.waiting.retain(|waiter| waiter.0 != thread);
        room.timeouts[seat] = room.timeouts[seat].saturating_add(wait.timed_out().into());
        !wait.timed_out()
    }
}
