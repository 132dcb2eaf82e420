//! What a critical section does that leaves nothing in the shadow, and so gives no edges.

use foresee_analysis::{ContextId, Op};

use crate::thread::{Host, Printing, Thread};

/// What the stream has been told since the thread's latest acquire. Each implies those before it.
#[derive(Clone, Copy, Default, PartialEq, PartialOrd)]
pub(super) enum Told {
    #[default]
    Nothing,
    Pin,
    UnseenAccess,
}

impl<H: Host> Thread<H> {
    /// Comes before code whose accesses are not seen, such as C. It may use whatever the thread's locks guard.
    ///
    /// ```text
    /// T1  write x  lock  C code sets a flag  unlock
    /// T2                                             lock  C code finds it set  unlock  write x
    /// ```
    ///
    /// No edge says that T2's section needs T1's. So such a section keeps its place among all those of its lock.
    #[inline]
    pub fn run_unseen(&mut self) {
        if self.must_tell(Told::UnseenAccess) {
            for at in 0..self.locks.held.len() {
                self.send(Op::UnseenAccess(self.locks.held[at].lock), ContextId::NONE);
            }
        }
    }

    /// Comes beside a look at what changes with no send that could be followed, such as the time.
    ///
    /// ```text
    /// T1  lock  its lease has not run out  write x  unlock
    /// T2                                                    waits until it has  lock  unlock  write x
    /// ```
    ///
    /// Run last, T1's section would be too late to write. A look outside all sections needs no pin, since a grain
    /// could as well start after it.
    #[inline]
    pub fn pin_sections(&mut self) {
        if self.must_tell(Told::Pin) {
            self.pin();
        }
    }

    /// Whether it is in a section, and runs the program's own code: not a lock's, nor that of `println!`.
    #[inline]
    pub fn is_in_section(&self) -> bool {
        self.holds_a_lock() && self.locks.call.is_none() && self.printing() != Printing::Output
    }

    #[inline]
    fn must_tell(&mut self, news: Told) -> bool {
        // What a thread does while it is alone comes before all else anyway.
        let is_news = self.is_in_section() && self.locks.told < news && self.is_announced();
        if is_news {
            self.locks.told = news;
        }
        is_news
    }
}
