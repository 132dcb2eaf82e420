//! Recording an access in a word with no annex, where all that it overlaps is the thread's own or settled.
//!
//! Most accesses that are not repeats end here. It does in registers what [`entries`](crate::entries) would do in that
//! case, and calls nothing.

use std::sync::atomic::Ordering::Relaxed;

use foresee_analysis::ContextId;

use crate::map::Leaf;
use crate::record::{Entry, Kind, Record, Tag, bytes};
use crate::shadow::Probe;
use crate::thread::{Host, Thread};
use crate::word::Locked;

impl<H: Host> Thread<H> {
    /// Records an access within one word, if that is quickly done. Otherwise it must go to [`Self::access_word`].
    #[inline(always)]
    pub fn access_quickly(
        &mut self,
        probe: Probe<'_>,
        kind: Kind,
        address: usize,
        size: usize,
        context: ContextId,
    ) -> bool {
        let Some(leaf) = probe.0 else { return false };
        self.access_in_place(leaf, kind, address, bytes(address, size), context)
    }

    #[inline(always)]
    pub(crate) fn access_in_place(
        &mut self,
        leaf: &Leaf,
        kind: Kind,
        address: usize,
        bytes: u8,
        context: ContextId,
    ) -> bool {
        if self.machinery != Tag::NONE || !leaf.used(address).load(Relaxed) {
            return false;
        }
        let Some(word) = leaf.word(address).try_lock() else { return false };
        let new = Entry::new(Record::new(self.now, kind, bytes), context, self.locks.latest);
        match kind {
            _ if word.has_annex() => false,
            Kind::WRITE if bytes == u8::MAX => self.write_whole(&word, new),
            Kind::READ if bytes == u8::MAX => self.read_whole(&word, new),
            _ => self.access_part(&word, new),
        }
    }

    #[inline(always)]
    fn write_whole(&mut self, word: &Locked<'_>, mut new: Entry) -> bool {
        let (first, second) = (word.record(0), word.record(1));
        if !self.is_own(first) || !self.is_own(second) {
            if !self.is_behind(word, 0, first) || !self.is_behind(word, 1, second) {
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
    fn read_whole(&self, word: &Locked<'_>, new: Entry) -> bool {
        let (first, second) = (word.record(0), word.record(1));
        if !self.is_behind(word, 0, first) || !self.is_behind(word, 1, second) {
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
        if !old.shares_slot(new) && (self.may_set_apart(new) || !self.is_past(old)) {
            return None;
        }
        Some(if new.dominates(old) { old.without(new.bytes()) } else { old })
    }

    /// An empty record counts too.
    #[inline(always)]
    fn is_own(&self, old: Record) -> bool {
        old.bytes() == 0 || old.moment().slot() == self.now.slot()
    }

    /// Whether one of a word's two records is no news to any access now, and a read can stand for it if it is one.
    #[inline(always)]
    fn is_behind(&self, word: &Locked<'_>, at: usize, old: Record) -> bool {
        self.is_own_or_past(old)
            || self.locks.latest.excludes(word.entry(at).tag)
                && self.is_settled(old.moment())
                && self.clock.covers(old.moment())
    }

    #[inline(always)]
    pub(crate) fn is_own_or_past(&self, old: Record) -> bool {
        self.is_own(old) || self.is_past(old)
    }
}
