//! Starting the agent once, and stopping it for good.

use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};

use super::primitives::{AtomicU8, yield_now};

const IDLE: u8 = 0;
const STARTING: u8 = 1;
const OPEN: u8 = 2;
const CLOSED: u8 = 3;

/// Whether events may be sent. It starts at zero.
pub struct Gate(pub AtomicU8);

impl Gate {
    /// Whether the gate is open, after opening it with `start` if nobody has tried.
    #[inline]
    pub fn enter(&self, start: impl FnOnce() -> bool) -> bool {
        self.0.load(Acquire) == OPEN || self.open(start)
    }

    #[cold]
    fn open(&self, start: impl FnOnce() -> bool) -> bool {
        if self.0.compare_exchange(IDLE, STARTING, Relaxed, Relaxed).is_ok() {
            let outcome = if start() { OPEN } else { CLOSED };
            // An agent that failed at once has closed the gate already, and it stays closed.
            let _ = self.0.compare_exchange(STARTING, outcome, Release, Relaxed);
        }
        loop {
            match self.0.load(Acquire) {
                IDLE | STARTING => yield_now(),
                state => return state == OPEN,
            }
        }
    }

    pub fn is_idle(&self) -> bool {
        self.0.load(Relaxed) == IDLE
    }

    #[inline]
    pub fn is_closed(&self) -> bool {
        self.0.load(Relaxed) == CLOSED
    }

    pub fn close(&self) {
        self.0.swap(CLOSED, Release);
    }
}
