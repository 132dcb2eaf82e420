//! A signal handler is the program's own code, even if it interrupts a lock's call or `println!`.
//!
//! ```text
//! T1  write x  in a lock's call, a handler sets a flag
//! T2                                                    in another's, a handler finds it set  read x
//! ```
//!
//! Taken for machinery, the two uses of the flag would have no edge between them, and `x` would seem to race.

use super::Section;
use super::api::Ongoing;
use crate::thread::{Host, Printing, Thread};

/// What a thread was in the middle of when a signal came.
#[derive(Clone, Copy)]
pub struct Interrupted {
    call: Option<Ongoing>,
    wanted: Option<(Section, bool)>,
    printing: Printing,
}

impl<H: Host> Thread<H> {
    /// Comes before a handler. If that returns, [`Self::end_handler`] must come after it.
    pub fn begin_handler(&mut self) -> Interrupted {
        let interrupted =
            Interrupted { call: self.locks.call.take(), wanted: self.locks.wanted.take(), printing: self.printing() };
        self.set_printing(Printing::No);
        interrupted
    }

    /// Goes back to what the handler interrupted.
    pub fn end_handler(&mut self, Interrupted { call, wanted, printing }: Interrupted) {
        (self.locks.call, self.locks.wanted) = (call, wanted);
        self.set_printing(printing);
    }
}
