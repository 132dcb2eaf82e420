//! Plain accesses, and which records a word keeps.

use std::ops::Range;
use std::sync::atomic::Ordering::Relaxed;

use foresee_analysis::{ContextId, Edge, Moment};

use crate::map::{LEAF_SPAN, PAGE_SPAN, pieces};
use crate::record::{Entry, Kind, Record, Tag};
use crate::shadow::Probe;
use crate::thread::{Host, Thread};
use crate::word::{Annex, Locked, Word};

/// The first this many bytes of a freed block keep the free as a write, until they are allocated again.
const MARKED: usize = 256;
/// Each new moment makes the thread record all that it touches again, so they are rationed.
const WRITES_SET_APART: u64 = 16;

/// An entry but for its record.
type Place = (ContextId, Tag);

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
        for part in pieces(range, LEAF_SPAN) {
            let leaf = self.shadow.map.leaf(part.start);
            for Range { start, end } in pieces(part, 8) {
                let (probe, size) = (Probe(leaf.map(|leaf| leaf.word(start))), end - start);
                if !probe.has(self.stamp(), kind, start, size) && !self.has_lately(probe, kind, start, size) {
                    self.access_word(probe, kind, start..end, context, !kind.writes());
                }
            }
        }
    }

    /// Checks and records an access within one word. A write `reads` too if it learns the value that it replaces.
    #[inline(always)]
    pub fn access_word(
        &mut self,
        probe: Probe<'static>,
        kind: Kind,
        span: Range<usize>,
        context: ContextId,
        reads: bool,
    ) {
        let Range { start: address, end } = span;
        let new = Entry::new(Record::new(self.stamp().0, kind, address, end - address), context, self.tag());
        if !kind.writes() && probe.0.is_some_and(|word| self.reread(word, new, address, Edge::Read)) {
            return;
        }
        // An empty word may lie in a page that has yet to be marked as used.
        let word = probe.0.filter(|word| !word.is_empty()).or_else(|| self.shadow.word_for(address, false));
        match word.and_then(Word::try_lock) {
            Some(word) if word.has_annex() => self.access_annex(word, new.record, (context, new.tag), address, reads),
            Some(word) if self.replace_inline(&word, new, reads) => {}
            word => self.access_slowly(word, new.record, (context, new.tag), address, reads),
        }
    }

    /// Records an access in a word with no annex, unless it is news to the filter or there is no room.
    ///
    /// Most accesses that are not repeats end here, so it does in registers what [`Self::insert`] does for any list.
    #[inline(always)]
    fn replace_inline(&self, word: &Locked<'_>, new: Entry, reads: bool) -> bool {
        let Some(first) = self.sift(word.record(0), || word.entry(0), &new, reads) else { return false };
        let Some(second) = self.sift(word.record(1), || word.entry(1), &new, reads) else { return false };
        let merges = |at, old: Record| old.is_like(new.record) && word.entry(at).is_from_same_place(&new);
        let (place, kept, other) = match (first, second) {
            _ if merges(0, first) => (0, first, second),
            _ if merges(1, second) => (1, second, first),
            _ if first.bytes() == 0 => (0, first, second),
            _ if second.bytes() == 0 => (1, second, first),
            _ => return false,
        };
        word.set_record(1 - place, other);
        word.set_entry(place, Entry { record: Record(new.record.0 | u64::from(kept.bytes())), ..new });
        true
    }

    /// What a new access leaves of an old one. `None` if the filter must look at the two, or the time must move.
    #[inline(always)]
    fn sift(&self, old: Record, entry: impl Fn() -> Entry, new: &Entry, reads: bool) -> Option<Record> {
        if old.bytes() & new.record.bytes() == 0 {
            return Some(old);
        }
        let is_replaced = if old.shares_slot(new.record) && !new.tag.is_machinery() {
            new.record.dominates(old)
        } else if self.is_news(&entry(), new, reads.then_some(Edge::Read)) || self.sets_apart(old, new.record) {
            return None;
        } else {
            self.replaces(new, &entry())
        };
        Some(if is_replaced { old.without(new.record.bytes()) } else { old })
    }

    /// It takes the entry in parts, which travel in registers. A whole one would be stored before every access.
    #[inline(never)]
    fn access_slowly(
        &mut self,
        word: Option<Locked<'static>>,
        record: Record,
        place: Place,
        address: usize,
        reads: bool,
    ) {
        let Some(mut word) = word.or_else(|| self.lock_word(address, false)) else { return };
        if word.has_annex() {
            return self.access_annex(word, record, place, address, reads);
        }
        let (mut entries, new) = (word.inline(), Entry::new(record, place.0, place.1));
        self.set_apart(&entries, new);
        self.check(&entries, new, address, reads);
        let is_inserted = self.insert(&mut entries, new);
        word.set_inline(entries);
        if !is_inserted || entries.iter().any(|old| self.outdates(new.record, old.record)) {
            let new = Entry { record: new.record.at(self.now), ..new };
            word.make_annex().entries.extend((!is_inserted).then_some(new));
            word.note_latest(new.record);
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
    fn outdates(&self, new: Record, old: Record) -> bool {
        new.writes() && old.bytes() & new.bytes() != 0 && !old.shares_slot(new) && !self.clock.covers(old.moment())
    }

    #[inline(never)]
    fn access_annex(&mut self, mut word: Locked<'_>, record: Record, place: Place, address: usize, reads: bool) {
        self.call_in_loans(&mut word, address, record.writes());
        let (annex, mut new) = (word.make_annex(), Entry::new(record.at(self.now), place.0, place.1));
        if record.writes() && !annex.atomics.is_empty() {
            // What a plain write leaves is a new atomic, whatever was released through the old.
            let atomics = annex.atomics.extract_if(.., |atomic| atomic.bytes & record.bytes() != 0);
            atomics.filter_map(|atomic| atomic.lock).for_each(|lock| self.free_lock(lock.id));
        }
        if !self.replace_in_annex(annex, new, reads) {
            self.set_apart(&annex.entries, new);
            self.check(&annex.entries, new, address, reads);
            new.record = self.insert_in_annex(annex, new);
        }
        // A word that was crowded once, as on a stack, should not stay slow.
        if !(record.writes() && record.bytes() == u8::MAX && word.drop_needless_annex()) {
            self.remember(word, new, address, (!record.writes()).then_some(Edge::Read));
        }
    }

    /// The same as [`Self::replace_inline`], in one pass. If it gives up, it has dropped only what `new` will replace.
    #[inline(always)]
    fn replace_in_annex(&self, annex: &mut Annex, new: Entry, reads: bool) -> bool {
        let (entries, mut place, mut holes) = (&mut annex.entries[..], None, 0);
        for (at, old) in entries.iter_mut().enumerate() {
            let Some(rest) = self.sift(old.record, || *old, &new, reads) else { return false };
            old.record = rest;
            if rest.is_like(new.record) && old.is_from_same_place(&new) || rest.bytes() == 0 && place.is_none() {
                place = Some(at);
            }
            holes += usize::from(rest.bytes() == 0);
        }
        let Some(old) = place.map(|at| &mut entries[at]) else { return false };
        holes -= usize::from(old.record.bytes() == 0);
        *old = Entry { record: Record(new.record.0 | u64::from(old.record.bytes())), ..new };
        if holes > 0 {
            annex.drop_empty_entries();
        }
        true
    }

    /// Gives a write that takes a word from another thread a moment of its own, unless there have been many just now.
    ///
    /// An edge covers a whole moment. So if T1 writes `y` and then `x` in one, whoever reads `y` cannot race on `x`.
    #[inline(always)]
    fn set_apart(&mut self, entries: &[Entry], new: Entry) {
        for old in entries {
            if old.record.bytes() & new.record.bytes() != 0 && self.sets_apart(old.record, new.record) {
                return self.tick();
            }
        }
    }

    #[inline(always)]
    fn sets_apart(&self, old: Record, new: Record) -> bool {
        new.writes() && !old.shares_slot(new) && self.now.time() % Moment::STEP < WRITES_SET_APART
    }

    /// Checks a free as a write of the whole block, and forgets the block.
    pub fn free(&mut self, block: Range<usize>, context: ContextId, ending: Ending) {
        let shadow = self.shadow;
        let marked = block.start..if ending.leaves_mark { block.end.min(block.start + MARKED) } else { block.start };
        for span in pieces(marked.clone(), 8) {
            self.access_word(shadow.probe(span.start), Kind::WRITE, span, context, ending.is_read);
        }
        for (leaf, part) in shadow.map.leaves(marked.end..block.end) {
            let pages = pieces(part, PAGE_SPAN).filter(|page| leaf.used(page.start).load(Relaxed));
            for span in pages.flat_map(|page| pieces(page, 8)) {
                if !leaf.word(span.start).is_only_of(self.now.slot()) {
                    self.access_word(Probe(Some(leaf.word(span.start))), Kind::WRITE, span, context, ending.is_read);
                }
            }
        }
        shadow.forget(marked.end..block.end, |lock| self.free_lock(lock));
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

    /// Takes out of `entries` what the new access makes needless, and puts it in if there is room.
    #[inline(always)]
    fn insert(&self, entries: &mut [Entry], mut new: Entry) -> bool {
        new.record = new.record.at(self.now);
        let bytes = u64::from(new.record.bytes());
        let (mut place, mut is_merged) = (None, false);
        for (at, old) in entries.iter_mut().enumerate() {
            // A loop over an array of bytes makes one record, not eight.
            if old.record.is_like(new.record) && old.is_from_same_place(&new) {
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
    #[inline(always)]
    pub(crate) fn insert_in_annex(&mut self, annex: &mut Annex, new: Entry) -> Record {
        if annex.entries.len() >= self.shadow.word_entries.load(Relaxed) {
            self.make_room(annex, &new);
        }
        let record = new.record.at(self.now);
        if !self.insert(&mut annex.entries, new) {
            annex.entries.push(Entry { record, ..new });
        } else if annex.entries.iter().any(|entry| entry.record.bytes() == 0) {
            annex.drop_empty_entries();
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
        if old.is_lent && !new.record.writes() {
            return false;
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
                && (new.record.writes() || !old.is_lent)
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
