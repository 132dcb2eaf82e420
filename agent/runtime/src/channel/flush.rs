//! Waiting for the agent to catch up, with no lock and no allocation, so that a signal handler can.
//!
//! A thread draws a ticket and sends it behind its events. Tickets can arrive out of order, but a later one was drawn,
//! and so sent, after those events too.

use std::sync::atomic::Ordering::{AcqRel, Acquire, Release};

use super::primitives::AtomicU64;

/// Both start at zero.
pub struct Tickets {
    pub drawn: AtomicU64,
    pub served: AtomicU64,
}

impl Tickets {
    /// Served only when the agent stops, which serves every other ticket too.
    pub const LAST: u64 = u64::MAX;

    pub fn draw(&self) -> u64 {
        self.drawn.fetch_add(1, AcqRel) + 1
    }

    pub fn serve(&self, ticket: u64) {
        self.served.fetch_max(ticket, Release);
    }

    pub fn is_served(&self, ticket: u64) -> bool {
        self.served.load(Acquire) >= ticket
    }
}
