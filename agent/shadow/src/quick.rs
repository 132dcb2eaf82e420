//! Recording an access in a word with no annex, where all that it overlaps is the thread's own or settled.
//!
//! Most accesses that are not repeats end here. It does in registers what [`entries`](crate::entries) would do in that
//! case, and calls nothing. It comes in two sizes: with `IN_FULL` it also knows of locks, and can move the thread's time.

use std::ops::Range;
use std::sync::atomic::Ordering::Relaxed;

use foresee_analysis::ContextId;

use crate::record::{Entry, Kind, Record, Tag, bytes};
use crate::shadow::Probe;
use crate::thread::{Host, Thread};
use crate::word::Locked;

impl<H: Host> Thread<H> {
    /// Records an access within one word, if that is quickly done. Otherwise it must go to [`Self::access_word`].
    #[inline(always)]
    pub fn access_quickly<const IN_FULL: bool>(
        &mut self,
        probe: Probe<'_>,
        kind: Kind,
        address: usize,
        size: usize,
        context: ContextId,
    ) -> bool {
        self.machinery == Tag::NONE
            && self.access_in_place::<IN_FULL>(probe, kind, address, bytes(address, size), context)
    }

    /// The same for whole words, repeats too. Returns the address from which they must go to [`Self::access`].
    #[inline(always)]
    pub fn access_words_quickly(
        &mut self,
        probe: Probe<'_>,
        kind: Kind,
        words: Range<usize>,
        context: ContextId,
    ) -> usize {
        if self.machinery != Tag::NONE {
            return words.start;
        }
        let (stamp, mut address) = (self.stamp(), words.start & !7);
        while address < words.end
            && (probe.has(stamp, kind, address, 8)
                || self.access_in_place::<false>(probe, kind, address, u8::MAX, context))
        {
            address += 8;
        }
        address
    }

    /// The thread must be in no machinery.
    #[inline(always)]
    pub(crate) fn access_in_place<const IN_FULL: bool>(
        &mut self,
        Probe(leaf): Probe<'_>,
        kind: Kind,
        address: usize,
        bytes: u8,
        context: ContextId,
    ) -> bool {
        if !leaf.used(address).load(Relaxed) {
            return false;
        }
        let Some(word) = leaf.word(address).try_lock_in_place() else { return false };
        let new = Entry::new(Record::new(self.now, kind, bytes), context, self.locks.latest);
        match kind {
            Kind::WRITE if bytes == u8::MAX => self.write_whole::<IN_FULL>(&word, new),
            Kind::READ if bytes == u8::MAX => self.read_whole::<IN_FULL>(&word, new),
            _ => self.access_part(&word, new),
        }
    }

    #[inline(always)]
    fn write_whole<const IN_FULL: bool>(&mut self, word: &Locked<'_>, mut new: Entry) -> bool {
        let is_own = |old: Record| old.bytes() == 0 || old.shares_slot(new.record);
        if !is_own(word.record(0)) || !is_own(word.record(1)) {
            if !IN_FULL || !self.is_behind::<true>(word, 0) || !self.is_behind::<true>(word, 1) {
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
        if !self.is_behind::<IN_FULL>(word, 0) || !self.is_behind::<IN_FULL>(word, 1) {
            return false;
        }
        match (word.record(0).writes(), word.record(1).writes()) {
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
        let Some(first) = self.rest_if_past(word.record(0), new.record) else { return false };
        let Some(second) = self.rest_if_past(word.record(1), new.record) else { return false };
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
    fn is_behind<const IN_FULL: bool>(&self, word: &Locked<'_>, at: usize) -> bool {
        let old = word.record(at);
        old.bytes() == 0
            || self.past.has(old)
            || IN_FULL
                && self.locks.latest.excludes(word.entry(at).tag)
                && self.past.has_guarded(old)
                && !self.shadow.finds_suspects.load(Relaxed)
    }
}
