//! Making the same access to a word with an annex again, at a later moment.
//!
//! An access that told the agent nothing is marked as *checked*. Another thread's access that conflicts with it takes the
//! mark away. While the mark stays, the same access would again find nothing to tell and nothing new to acquire, so it
//! only *renews* its entry:
//!
//! ```text
//! T1  read x: checked  ...  read x: renewed                   read x: compared in full
//! T2                                          write x: unmarks
//! ```

use foresee_analysis::{ContextId, Edge};

use crate::record::{Entry, Kind, bytes};
use crate::shadow::Probe;
use crate::thread::{Host, Thread};
use crate::word::Word;

impl<H: Host> Thread<H> {
    /// Records a plain write within one word, if it is a renewal that needs no call.
    #[inline(always)]
    pub fn rewrite(&self, probe: Probe<'_>, address: usize, size: usize, context: ContextId, reads: bool) -> bool {
        self.renew_write(probe.0.word(address), &self.entry(Kind::WRITE, bytes(address, size), context), reads)
    }

    #[inline(always)]
    pub(crate) fn renew_write(&self, word: &Word, new: &Entry, reads: bool) -> bool {
        // A whole write may do away with the annex, and any write ends an atomic.
        if new.record.is_whole() {
            return false;
        }
        word.prefetch_annex();
        let Some(mut word) = word.try_lock() else { return false };
        let Some(annex) = word.annex().filter(|annex| annex.atomics.is_empty()) else { return false };
        let entries = &mut annex.entries[..];
        let Some(at) = self.renewable(entries, new, reads.then_some(Edge::Read)) else { return false };
        entries[at].renew(new);
        word.note_latest(new.record);
        true
    }

    /// The place of the checked entry that an access would renew. If it reads, `read` is the edge that it then needs.
    #[inline(always)]
    pub(crate) fn renewable(&self, entries: &[Entry], new: &Entry, read: Option<Edge>) -> Option<usize> {
        let at = entries.iter().rposition(|old| old.record.is_like_but_for_time(new.record))?;
        let old = &entries[at];
        let is_strong_enough = old.checked.is_some_and(|edge| edge <= read.unwrap_or(Edge::Overwrite));
        // An earlier thread in this slot knew what this one may not.
        (is_strong_enough && old.tag.is_like(new.tag) && old.record.moment().bits() >= self.born.bits()).then_some(at)
    }
}

impl Entry {
    /// Takes the moment and the place of an access that renews it.
    #[inline(always)]
    pub fn renew(&mut self, new: &Self) {
        (self.record, self.context, self.tag) = (new.record, new.context, new.tag);
    }
}
