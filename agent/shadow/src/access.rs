//! Plain accesses, and which records a word keeps.

use std::ops::Range;
use std::sync::atomic::Ordering::Relaxed;

use foresee_analysis::{ContextId, Moment};

use crate::map::{PAGE_SPAN, pieces};
use crate::record::{Entry, Kind, Record, Tag};
use crate::thread::{Host, Thread};
use crate::word::{Annex, Locked};

/// The first this many bytes of a freed block keep the free as a write, until they are allocated again.
const MARKED: usize = 256;
/// Each new moment makes the thread record all that it touches again, so they are rationed.
const WRITES_SET_APART: u64 = 16;
const RECENT: usize = 256;

/// How a block ends.
#[derive(Clone, Copy, Default)]
pub struct Ending {
    /// Its contents move elsewhere, as in `realloc`.
    pub is_read: bool,
    /// The write stays until the memory is allocated again, so that a use after the free races with it.
    pub leaves_mark: bool,
}

/// A thread's latest accesses to words with an annex, each with the word's number and version.
///
/// Without it, threads that all read one word would take turns at its lock for every read.
pub(crate) struct Recent(Box<[(usize, Record, u32); RECENT]>);

impl Default for Recent {
    fn default() -> Self {
        Self(vec![Default::default(); RECENT].try_into().expect("the length is right"))
    }
}

impl<H: Host> Thread<H> {
    /// Whether an access within one word is known without the word's lock, although [`Shadow::has`] missed it.
    ///
    /// [`Shadow::has`]: crate::Shadow::has
    #[inline]
    pub fn has_lately(&self, kind: Kind, address: usize, size: usize) -> bool {
        let (word, record, version) = self.recent.0[address / 8 % RECENT];
        word == address / 8
            && record.includes(Record::new(self.stamp().0, kind, address, size))
            && self.shadow.map.leaf(address).is_some_and(|leaf| leaf.word(address).version() == Some(version))
    }

    /// Checks and records an access of any size.
    #[inline]
    pub fn access(&mut self, kind: Kind, range: Range<usize>, context: ContextId) {
        for Range { start, end } in pieces(range, 8) {
            if !self.shadow.has(self.stamp(), kind, start, end - start) && !self.has_lately(kind, start, end - start) {
                self.access_word(kind, start, end - start, context);
            }
        }
    }

    /// Checks and records an access within one word.
    #[inline(always)]
    pub fn access_word(&mut self, kind: Kind, address: usize, size: usize, context: ContextId) {
        self.record(kind, address..address + size, context, !kind.writes());
    }

    #[inline(always)]
    fn record(&mut self, kind: Kind, Range { start: address, end }: Range<usize>, context: ContextId, reads: bool) {
        let size = end - address;
        let Some(mut word) = self.lock_word(address, false) else { return };
        let new = Entry { record: Record::new(self.stamp().0, kind, address, size), context, tag: self.tag() };
        if word.annex().is_none() {
            let mut entries = word.inline();
            self.set_apart(&entries, new);
            self.check(&entries, new, address, reads);
            if self.insert(&mut entries, new) {
                return word.set_inline(entries);
            }
            word.set_inline(entries);
            word.make_annex().entries.push(Entry { record: new.record.at(self.now), ..new });
            word.note_latest(new.record.at(self.now));
        } else {
            self.access_annex(word, new, address, reads);
        }
    }

    #[inline(never)]
    fn access_annex(&mut self, mut word: Locked<'_>, new: Entry, address: usize, reads: bool) {
        let annex = word.make_annex();
        self.set_apart(&annex.entries, new);
        self.check(&annex.entries, new, address, reads);
        if new.record.writes() {
            // What a plain write leaves is a new atomic, whatever was released through the old.
            let atomics = annex.atomics.extract_if(.., |atomic| atomic.bytes & new.record.bytes() != 0);
            atomics.filter_map(|atomic| atomic.lock).for_each(|lock| self.free_lock(lock.id));
        }
        let record = self.insert_in_annex(annex, new);
        self.recent.0[address / 8 % RECENT] = (address / 8, record, word.note_latest(record));
    }

    /// Gives a write that takes a word from another thread a moment of its own, unless there have been many just now.
    ///
    /// An edge covers a whole moment. So if T1 writes `y` and then `x` in one, whoever reads `y` cannot race on `x`.
    #[inline(always)]
    fn set_apart(&mut self, entries: &[Entry], new: Entry) {
        let is_foreign = |old: &Entry| old.record.bytes() != 0 && old.record.moment().slot() != self.now.slot();
        if new.record.writes() && self.now.time() % Moment::STEP < WRITES_SET_APART && entries.iter().any(is_foreign) {
            self.tick();
        }
    }

    /// Checks a free as a write of the whole block, and forgets the block.
    pub fn free(&mut self, block: Range<usize>, context: ContextId, ending: Ending) {
        let shadow = self.shadow;
        let marked = block.start..if ending.leaves_mark { block.end.min(block.start + MARKED) } else { block.start };
        for span in pieces(marked.clone(), 8) {
            self.record(Kind::WRITE, span, context, ending.is_read);
        }
        for (leaf, part) in shadow.map.leaves(marked.end..block.end) {
            let pages = pieces(part, PAGE_SPAN).filter(|page| leaf.used(page.start).load(Relaxed));
            for span in pages.flat_map(|page| pieces(page, 8)) {
                if !leaf.word(span.start).is_only_of(self.now.slot()) {
                    self.record(Kind::WRITE, span, context, ending.is_read);
                }
            }
        }
        shadow.forget(marked.end..block.end, |lock| self.free_lock(lock));
    }

    #[inline]
    pub(crate) fn lock_word(&self, address: usize, is_atomic: bool) -> Option<Locked<'static>> {
        let Some(word) = self.shadow.word_for(address, is_atomic) else {
            self.miss(is_atomic);
            return None;
        };
        let word = word.lock(&self.shadow.stopped);
        if word.is_none() {
            self.give_up("a signal handler interrupted the hooks and did not return");
        }
        word
    }

    #[cold]
    fn miss(&self, is_atomic: bool) {
        self.shadow.has_gaps.store(true, Relaxed);
        self.shadow.unchecked.fetch_add(1, Relaxed);
        if is_atomic {
            self.give_up("there is no memory left for the shadow");
        }
    }

    /// Takes out of `entries` what the new access makes needless, and puts it in if there is room.
    #[inline(always)]
    fn insert(&self, entries: &mut [Entry], mut new: Entry) -> bool {
        new.record = new.record.at(self.now);
        let bytes = u64::from(new.record.bytes());
        let (mut place, mut is_merged) = (None, false);
        for (at, old) in entries.iter_mut().enumerate() {
            // A loop over an array of bytes makes one record, not eight.
            if (old.record.0 ^ new.record.0) >> u8::BITS == 0 && (old.context, old.tag) == (new.context, new.tag) {
                (old.record.0, is_merged) = (old.record.0 | bytes, true);
            } else if old.record.0 & bytes != 0 && self.replaces(&new, old) {
                old.record.0 &= !bytes;
            }
            if old.record.bytes() == 0 && place.is_none() {
                place = Some(at);
            }
        }
        is_merged || place.map(|at| entries[at] = new).is_some()
    }

    /// Returns the record that was made.
    pub(crate) fn insert_in_annex(&mut self, annex: &mut Annex, new: Entry) -> Record {
        if annex.entries.len() >= self.shadow.word_entries.load(Relaxed) {
            self.make_room(annex, &new);
        }
        let record = new.record.at(self.now);
        if !self.insert(&mut annex.entries, new) {
            annex.entries.push(Entry { record, ..new });
        } else if annex.entries.iter().any(|entry| entry.record.bytes() == 0) {
            annex.entries.retain(|entry| entry.record.bytes() != 0);
        }
        record
    }

    /// Whether every later access that would have to know of `old` learns as much from `new`.
    #[inline(always)]
    fn replaces(&self, new: &Entry, old: &Entry) -> bool {
        let moment = old.record.moment();
        // Machinery takes no edges from machinery, so it cannot stand for an access that must give one.
        if !new.record.dominates(old.record) || new.tag.is_machinery() && !old.tag.is_machinery() {
            return false;
        }
        if moment.slot() == self.now.slot() {
            return true;
        }
        // A race between the two has been reported, and one report is enough for a plain write.
        let is_ordered = self.clock.covers(moment) || new.record.is_plain_write();
        // Whoever looks at a count, or fails to take a lock, must follow every change that it saw the sum of.
        let is_summed = new.tag.is_machinery() && !new.record.is_plain();
        // A read that only a lock ordered may yet be half of a candidate.
        is_ordered && (new.record.writes() && !is_summed || self.is_settled(moment))
    }

    /// Drops other threads' earlier operations on a lock that this thread has just taken for itself alone.
    #[inline]
    pub(crate) fn supersede_sections(&self, annex: &mut Annex, bytes: u8) {
        annex.entries.retain(|old| {
            let is_of_lock = matches!(old.tag, Tag::LOCK | Tag::LOCKING) && old.record.bytes() & bytes != 0;
            !(is_of_lock && old.record.moment().slot() != self.now.slot() && self.clock.covers(old.record.moment()))
        });
    }

    /// Drops an access that `new` can stand for in the filter, once it has an edge. A race with it may be missed.
    #[cold]
    fn make_room(&mut self, annex: &mut Annex, new: &Entry) {
        let overlaps = |old: &Entry| old.record.bytes() & new.record.bytes() != 0;
        let is_spare = |old: &Entry| {
            old.record.bytes() & !new.record.bytes() == 0
                && new.record.dominates(old.record)
                && (old.tag.is_machinery() || !new.tag.is_machinery())
        };
        if !annex.entries.iter().any(|old| overlaps(old) && self.replaces(new, old))
            && let Some(at) = annex.entries.iter().position(is_spare)
        {
            let old = annex.entries.remove(at);
            self.follow_dropped(&old);
            self.shadow.evicted.fetch_add(1, Relaxed);
        }
    }
}
