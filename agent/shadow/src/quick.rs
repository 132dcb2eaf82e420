//! Recording an access in a word with no annex, where all that it overlaps is the thread's own or settled.
//!
//! Most accesses that are not repeats end here. It does in registers what [`entries`](crate::entries) would do in that
//! case, and calls nothing. It comes in two sizes: with `IN_FULL` it also knows of locks, and can move the thread's time.

use std::ops::Range;
use std::sync::atomic::Ordering::Relaxed;

use foresee_analysis::{ContextId, prefetch_to_write};

use crate::map::Leaf;
use crate::record::{Entry, Kind, Record, bytes};
use crate::thread::{Host, Thread};
use crate::word::{Locked, Word};

/// How far ahead a long range asks for its shadow.
const WORDS_AHEAD: usize = 32;

/// A word that has no annex, and is locked. Locking is most of what an access costs, so each way passes it on to the next.
#[repr(transparent)]
pub struct InPlace<'a>(pub(crate) Locked<'a>);

impl<H: Host> Thread<H> {
    /// Locks a word in an open page for the quick ways. If this fails, the access must go to [`Self::access_slowly`].
    #[inline(always)]
    pub fn lock_in_place<'a>(&self, word: &'a Word) -> Option<InPlace<'a>> {
        if self.tag.is_machinery() { None } else { word.try_lock_in_place().map(InPlace) }
    }

    /// Records an access within that word, if that is quickly done. Otherwise it must go to [`Self::access_in_place`].
    #[inline(always)]
    pub fn access_quickly<const IN_FULL: bool>(
        &mut self,
        InPlace(word): &InPlace<'_>,
        kind: Kind,
        address: usize,
        size: usize,
        context: ContextId,
    ) -> bool {
        self.record_quickly::<IN_FULL>(word, kind, bytes(address, size), context)
    }

    /// The same for whole words from an address on, repeats too. Returns the address from which they must go to
    /// [`Self::access`].
    #[inline(always)]
    pub fn access_words_quickly(
        &mut self,
        words: &[Word],
        kind: Kind,
        mut address: usize,
        context: ContextId,
    ) -> usize {
        if self.tag.is_machinery() {
            return address;
        }
        let stamp = self.stamp();
        for word in words {
            let is_done = word.has(stamp, kind, u8::MAX)
                || match !kind.writes() && word.has_annex() {
                    true => self.reread(word, address & !7, 8, context),
                    false => self.access_whole_word::<false>(word, kind, context),
                };
            if !is_done {
                break;
            }
            address += 8;
        }
        address
    }

    /// The same for a whole page that is open, by a thread that is in no machinery. It can move the thread's time.
    #[inline(never)]
    pub(crate) fn access_page_quickly<const WRITES: bool>(
        &mut self,
        leaf: &Leaf,
        page: Range<usize>,
        context: ContextId,
    ) -> usize {
        let kind = Kind::plain(WRITES);
        let mut is_done = |word: &Word| {
            word.has(self.stamp(), kind, u8::MAX) || {
                // Taking a word's lock keeps the processor from fetching the next ones meanwhile.
                prefetch_to_write(std::ptr::from_ref(word).wrapping_add(WORDS_AHEAD));
                self.access_whole_word::<true>(word, kind, context)
            }
        };
        page.clone().step_by(8).find(|&address| !is_done(leaf.word(address))).unwrap_or(page.end)
    }

    #[inline(always)]
    fn access_whole_word<const IN_FULL: bool>(&mut self, word: &Word, kind: Kind, context: ContextId) -> bool {
        word.try_lock_in_place().is_some_and(|word| self.record_quickly::<IN_FULL>(&word, kind, u8::MAX, context))
    }

    /// The thread must be in no machinery, and the word's page open to it.
    #[inline(always)]
    pub(crate) fn record_quickly<const IN_FULL: bool>(
        &mut self,
        word: &Locked<'_>,
        kind: Kind,
        bytes: u8,
        context: ContextId,
    ) -> bool {
        let new = Entry::new(Record::new(self.now, kind, bytes), context, self.tag);
        match kind {
            Kind::WRITE if bytes == u8::MAX => self.write_whole::<IN_FULL>(word, new),
            Kind::READ if bytes == u8::MAX => self.read_whole::<IN_FULL>(word, new),
            _ => self.access_part(word, new),
        }
    }

    #[inline(always)]
    fn write_whole<const IN_FULL: bool>(&mut self, word: &Locked<'_>, mut new: Entry) -> bool {
        let is_own = |old: Record| old.bytes() == 0 || old.shares_slot(new.record);
        let [first, second] = word.records();
        if !is_own(first) || !is_own(second) {
            if !IN_FULL || !self.is_behind::<true>(word, 0, first) || !self.is_behind::<true>(word, 1, second) {
                return false;
            }
            if self.may_set_apart(new.record) {
                self.tick_within_step();
                new.record = new.record.at(self.now);
            }
        }
        word.set_entry(0, new);
        word.set_record(1, Record::default());
        true
    }

    /// It replaces reads, and leaves a write.
    #[inline(always)]
    fn read_whole<const IN_FULL: bool>(&self, word: &Locked<'_>, new: Entry) -> bool {
        let [first, second] = word.records();
        if !self.is_behind::<IN_FULL>(word, 0, first) || !self.is_behind::<IN_FULL>(word, 1, second) {
            return false;
        }
        match (first.writes(), second.writes()) {
            (true, true) => return false,
            (true, false) => word.set_entry(1, new),
            (false, true) => word.set_entry(0, new),
            (false, false) => {
                word.set_entry(0, new);
                word.set_record(1, Record::default());
            }
        }
        true
    }

    #[inline(always)]
    fn access_part(&self, word: &Locked<'_>, new: Entry) -> bool {
        let [first, second] = word.records();
        if first.0 | second.0 == 0 {
            word.set_entry(0, new);
            return true;
        }
        let Some(first) = self.rest_if_past(first, new.record) else { return false };
        let Some(second) = self.rest_if_past(second, new.record) else { return false };
        let (place, merged, other) = match () {
            _ if first.is_like(new.record) && word.entry(0).is_from_same_place(&new) => (0, first.bytes(), second),
            _ if second.is_like(new.record) && word.entry(1).is_from_same_place(&new) => (1, second.bytes(), first),
            _ if first.bytes() == 0 => (0, 0, second),
            _ if second.bytes() == 0 => (1, 0, first),
            _ => return false,
        };
        word.set_record(1 - place, other);
        word.set_entry(place, Entry { record: new.record.with(merged), ..new });
        true
    }

    /// What a new access leaves of an old one.
    #[inline(always)]
    fn rest_if_past(&self, old: Record, new: Record) -> Option<Record> {
        if !old.overlaps(new) {
            return Some(old);
        }
        if !old.shares_slot(new) && (self.may_set_apart(new) || !self.past.has(old)) {
            return None;
        }
        Some(if new.dominates(old) { old.without(new.bytes()) } else { old })
    }

    /// Whether one of a word's two records is no news to any access now, and a read can stand for it if it is one.
    #[inline(always)]
    fn is_behind<const IN_FULL: bool>(&self, word: &Locked<'_>, at: usize, old: Record) -> bool {
        self.past.has(old)
            || IN_FULL
                && self.tag.excludes(word.entry(at).tag)
                && self.past.has_guarded(old)
                && !self.shadow.finds_suspects.load(Relaxed)
    }
}
