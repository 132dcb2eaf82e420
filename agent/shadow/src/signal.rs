//! Order that has no address, such as the kernel's: whoever receives follows every send so far.
//!
//! ```text
//! T1  write x  write to a pipe
//! T2                            read from the pipe  read x
//! ```
//!
//! The clocks keep that from being an observed race, and an edge keeps it from being a predicted one.

use std::sync::Mutex;

use foresee_analysis::Edge;

use crate::clock::Clock;
use crate::lock;
use crate::thread::{Host, Thread};

/// A meeting point.
#[derive(Default)]
pub struct Signal(Mutex<Sends>);

#[derive(Default)]
struct Sends {
    released: Clock,
    /// Each thread's latest send. Senders do not follow each other.
    latest: Clock,
}

impl Signal {
    /// One that nobody has sent to.
    pub const fn new() -> Self {
        Self(Mutex::new(Sends { released: Clock::new(), latest: Clock::new() }))
    }
}

impl<H: Host> Thread<H> {
    /// Publishes all that the thread has done. It must come before the real operation.
    pub fn send_to(&mut self, signal: &Signal) {
        let mut sends = lock(&signal.0);
        sends.released.join(&self.clock);
        sends.released.raise(self.now);
        sends.latest.raise(self.now);
        drop(sends);
        self.tick();
    }

    /// Follows every send so far. It must come after the real operation.
    pub fn receive_from(&mut self, signal: &Signal) {
        let sends = lock(&signal.0);
        self.clock.join(&sends.released);
        sends.latest.moments().for_each(|moment| self.follow(moment, Edge::Sync));
    }
}
