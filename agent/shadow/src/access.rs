//! Plain accesses and frees.

use std::ops::Range;
use std::sync::atomic::Ordering::Relaxed;

use foresee_analysis::{ContextId, Edge};

use crate::map::{LEAF_SPAN, PAGE_SPAN, all_words, pieces};
use crate::record::{Entry, Kind, Record, Tag, bytes};
use crate::shadow::Probe;
use crate::thread::{Host, Thread};
use crate::word::{Locked, Word};

/// The first this many bytes of a freed block keep the free as a write, until they are allocated again.
const MARKED: usize = 256;

/// How a block ends.
#[derive(Clone, Copy, Default)]
pub struct Ending {
    /// Its contents move elsewhere, as in `realloc`.
    pub is_read: bool,
    /// The write stays until the memory is allocated again, so that a use after the free races with it.
    pub leaves_mark: bool,
}

impl<H: Host> Thread<H> {
    /// Checks and records an access of any size.
    #[inline(always)]
    pub fn access(&mut self, kind: Kind, range: Range<usize>, context: ContextId) {
        self.access_range(kind, range, context, !kind.writes(), true);
    }

    #[inline(always)]
    fn access_range(&mut self, kind: Kind, range: Range<usize>, context: ContextId, reads: bool, skips_repeats: bool) {
        for part in pieces(range, LEAF_SPAN) {
            let Some(leaf) = self.shadow.leaf_for(part.start, false) else {
                self.miss(false);
                continue;
            };
            leaf.prepare(part.clone());
            all_words(
                part,
                #[inline(always)]
                |address, bytes| {
                    let word = leaf.word(address);
                    let is_done = skips_repeats && word.has(self.stamp(), kind, bytes)
                        || match word.has_annex() {
                            false => {
                                self.machinery == Tag::NONE
                                    && self.access_in_place::<true>(Probe(leaf), kind, address, bytes, context)
                            }
                            true if kind.writes() => self.renew_write(word, &self.entry(kind, bytes, context), reads),
                            true => self.note_in_table(word, &self.entry(kind, bytes, context), address, Edge::Read),
                        };
                    if !is_done {
                        self.access_bytes(kind, address, bytes, context, reads);
                    }
                    true
                },
            );
        }
    }

    /// Checks and records an access within one word. A write `reads` too if it learns the value that it replaces.
    #[inline(always)]
    pub fn access_word(&mut self, kind: Kind, span: Range<usize>, context: ContextId, reads: bool) {
        self.access_bytes(kind, span.start, bytes(span.start, span.end - span.start), context, reads);
    }

    #[inline(always)]
    fn access_bytes(&mut self, kind: Kind, address: usize, bytes: u8, context: ContextId, reads: bool) {
        match kind {
            Kind::READ => self.read_word(address, bytes, context),
            Kind::WRITE => self.write_word(address, bytes, context, reads),
            _ => self.access_word_rarely(kind, address, bytes, context, reads),
        }
    }

    /// The two common kinds each get a copy of the code, in which there is much less to decide.
    #[inline(never)]
    fn read_word(&mut self, address: usize, bytes: u8, context: ContextId) {
        let Some(mut word) = self.lock_word(address, false) else { return };
        let new = self.entry(Kind::READ, bytes, context);
        match word.annex().and_then(|annex| self.renewable(&annex.entries, &new, Some(Edge::Read))) {
            Some(at) => self.renew_read(word, at, &new, address),
            None => self.read_afresh(word, address, bytes, context),
        }
    }

    #[inline(never)]
    fn read_afresh(&mut self, word: Locked<'_>, address: usize, bytes: u8, context: ContextId) {
        self.access_locked(word, self.entry(Kind::READ, bytes, context), address, true);
    }

    #[inline(never)]
    fn write_word(&mut self, address: usize, bytes: u8, context: ContextId, reads: bool) {
        let Some(word) = self.lock_word(address, false) else { return };
        self.access_locked(word, self.entry(Kind::WRITE, bytes, context), address, reads);
    }

    #[cold]
    fn access_word_rarely(&mut self, kind: Kind, address: usize, bytes: u8, context: ContextId, reads: bool) {
        let Some(word) = self.lock_word(address, false) else { return };
        self.access_locked(word, self.entry(kind, bytes, context), address, reads);
    }

    /// That of an access now.
    #[inline(always)]
    pub(crate) fn entry(&self, kind: Kind, bytes: u8, context: ContextId) -> Entry {
        Entry::new(Record::new(self.now, kind, bytes), context, self.tag())
    }

    #[inline(always)]
    fn access_locked(&mut self, word: Locked<'_>, new: Entry, address: usize, reads: bool) {
        let read = reads.then_some(Edge::Read);
        match (word.has_annex(), new.record.writes()) {
            (false, _) => self.access_inline(word, new, address, read),
            (true, false) => self.read_annex(word, new, address),
            (true, true) => self.write_annex(word, new, address, read),
        }
    }

    #[inline(always)]
    fn access_inline(&mut self, mut word: Locked<'_>, new: Entry, address: usize, read: Option<Edge>) {
        let (mut entries, count) = word.inline_entries();
        // It may be only a lagging `past` that kept this access from the quick way.
        for old in &entries[..count] {
            if !self.past.has(old.record) {
                self.review(old.record.moment().slot());
            }
        }
        let comparison = self.compare(&mut entries[..count], &new, address, read);
        self.set_apart(&comparison, new.record);
        let (kept, fresh) = self.conclude(&mut entries, comparison, new);
        let is_outdating = entries[..kept].iter().any(|old| self.outdates(new.record, old.record));
        entries[kept..].fill(Entry::default());
        let homeless = fresh.filter(|&fresh| entries.get_mut(kept).map(|place| *place = fresh).is_none());
        word.set_inline(entries);
        if homeless.is_some() || is_outdating {
            word.make_annex().entries.extend(homeless);
            word.note_latest(new.record.at(self.now));
        }
    }

    /// Whether a write leaves a record in place that its thread could still take for the latest.
    ///
    /// ```text
    /// T1  write x                      read x
    /// T2           unchecked write x
    /// ```
    ///
    /// T1's read would pass for a repeat, and get no edge from the write that it saw. An annex shows only its latest.
    #[inline(always)]
    fn outdates(&self, new: Record, old: Record) -> bool {
        new.writes() && old.overlaps(new) && !old.shares_slot(new) && !self.clock.covers(old.moment())
    }

    #[inline(always)]
    fn read_annex(&mut self, mut word: Locked<'_>, new: Entry, address: usize) {
        self.end_own_loan(&mut word, address);
        let annex = word.make_annex();
        let comparison = self.compare(&mut annex.entries, &new, address, Some(Edge::Read));
        let record = self.add_to_annex(annex, comparison, new, Some(Edge::Read));
        // Readers under one lock replace each other, and need no annex for long.
        let may_drop = record.is_whole() && !self.limits.lends_at_once;
        if !(may_drop && word.drop_needless_annex(record)) {
            self.end_read(word, record, address);
        }
    }

    #[inline(always)]
    fn write_annex(&mut self, mut word: Locked<'_>, new: Entry, address: usize, read: Option<Edge>) {
        let annex = word.make_annex();
        if !annex.atomics.is_empty() {
            // What a plain write leaves is a new atomic, whatever was released through the old.
            annex.end_atomics(new.record.bytes(), &mut |lock| self.free_lock(lock));
        }
        let comparison = self.compare(&mut annex.entries, &new, address, read);
        self.set_apart(&comparison, new.record);
        let record = self.add_to_annex(annex, comparison, new, read);
        // A word that was crowded once, as on a stack, should not stay slow.
        if !(record.is_whole() && word.drop_needless_annex(record)) {
            word.note_latest(record);
        }
    }

    /// Checks a free as a write of the whole block, and forgets the block.
    pub fn free(&mut self, block: Range<usize>, context: ContextId, ending: Ending) {
        let shadow = self.shadow;
        let marked = block.start..if ending.leaves_mark { block.end.min(block.start + MARKED) } else { block.start };
        self.access_range(Kind::WRITE, marked.clone(), context, ending.is_read, false);
        if marked.end == block.end {
            return;
        }
        for (leaf, part) in shadow.map.leaves(marked.end..block.end) {
            let pages = pieces(part, PAGE_SPAN).filter(|page| leaf.used(page.start).load(Relaxed));
            for span in pages.flat_map(|page| pieces(page, 8)) {
                if !self.is_settled_throughout(leaf.word(span.start)) {
                    self.access_word(Kind::WRITE, span, context, ending.is_read);
                }
            }
        }
        shadow.forget(marked.end..block.end, |lock| self.free_lock(lock));
    }

    /// Whether no access could learn anything from a word. It takes no lock.
    #[inline(always)]
    fn is_settled_throughout(&self, word: &Word) -> bool {
        !word.has_annex() && word.records().into_iter().all(|old| old.bytes() == 0 || self.past.has(old))
    }

    #[inline(always)]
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
}
