//! Order that has no address, such as the kernel's: whoever receives follows every send so far.
//!
//! ```text
//! T1  write x  write to a pipe
//! T2                            read from the pipe  read x
//! ```
//!
//! The clocks keep that from being an observed race, and an edge keeps it from being a predicted one.

use std::sync::Mutex;

use foresee_analysis::{ContextId, Edge, Op};

use crate::clock::Clock;
use crate::lock;
use crate::thread::{Host, Thread};

/// A meeting point.
#[derive(Default)]
pub struct Signal(Mutex<Option<Sends>>);

#[derive(Default)]
struct Sends {
    released: Clock,
    /// Each thread's latest send. Senders do not follow each other.
    latest: Clock,
}

impl Signal {
    /// One that nobody has sent to.
    pub const fn new() -> Self {
        Self(Mutex::new(None))
    }
}

impl<H: Host> Thread<H> {
    /// Publishes all that the thread has done. It must come before the real operation.
    pub fn send_to(&mut self, signal: &Signal) {
        let mut guard = lock(&signal.0);
        let sends = guard.get_or_insert_default();
        sends.released.join(&self.clock);
        sends.released.raise(self.now);
        sends.latest.raise(self.now);
        drop(guard);
        self.tick();
    }

    /// Follows every send so far. It must come after the real operation.
    pub fn receive_from(&mut self, signal: &Signal) {
        if let Some(sends) = &*lock(&signal.0) {
            self.clock.join(&sends.released);
            sends.latest.moments().for_each(|moment| self.follow(moment, Edge::Sync));
        }
    }

    /// The same, where a later send would have changed what the thread has learnt.
    pub fn look_at(&mut self, signal: &Signal) {
        self.receive_from(signal);
        self.pin();
    }

    /// Follows all that every thread has done, when it is not known which of them has passed something on.
    pub fn receive_from_all(&mut self) {
        self.clock.join(&self.shadow.slots.present());
        self.pin_after_all();
    }

    /// Comes after a look whose result a later change, which takes no edge from it, would have altered.
    ///
    /// ```text
    /// T1  lock  finds no file  write x  unlock
    /// T2                                        makes the file  lock  unlock  write x
    /// ```
    ///
    /// Run last, T1's section would find the file. So no grain may span the look.
    pub(crate) fn pin(&mut self) {
        self.send(Op::Pin, ContextId::NONE);
    }

    /// The same, if the look may also have seen what any thread did unseen, as a failed try of a C lock has.
    pub fn pin_after_all(&mut self) {
        self.send(Op::MaybeAfterAll, ContextId::NONE);
        self.pin();
    }
}
