//! Repeating an access to a word with an annex, at a later moment.
//!
//! An access that told the agent nothing is marked as *checked*. Another thread's access that conflicts with it takes the
//! mark away. While the mark stays, the same access would again find nothing to tell and nothing new to acquire, so it
//! only needs its entry brought up to date:
//!
//! ```text
//! T1  read x: checked  ...  read x: repeated                  read x: compared in full
//! T2                                          write x: unmarks
//! ```

use foresee_analysis::Edge;

use crate::record::Entry;
use crate::thread::{Host, Thread};

impl<H: Host> Thread<H> {
    /// The place of the checked entry that an access repeats. If it reads, `read` is the edge that it then needs.
    #[inline(always)]
    pub(crate) fn repeated(&self, entries: &[Entry], new: &Entry, read: Option<Edge>) -> Option<usize> {
        let at = entries.iter().rposition(|old| old.record.is_repeated_by(new.record))?;
        let old = &entries[at];
        let is_strong_enough = old.checked.is_some_and(|edge| edge <= read.unwrap_or(Edge::Overwrite));
        // An earlier thread in this slot knew what this one may not.
        (is_strong_enough && old.tag.is_like(new.tag) && old.record.moment().bits() >= self.born.bits()).then_some(at)
    }
}

impl Entry {
    /// Takes the moment and the place of an access that repeats it.
    #[inline(always)]
    pub fn repeat(&mut self, new: &Self) {
        (self.record, self.context, self.tag) = (new.record, new.context, new.tag);
    }
}
