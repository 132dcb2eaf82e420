//! Plain accesses within one word.

use std::ops::Range;
use std::sync::atomic::Ordering::Relaxed;

use foresee_analysis::{ContextId, Edge};

use crate::entries::add_in_place;
use crate::map::{Leaf, PAGE_SPAN};
use crate::quick::InPlace;
use crate::record::{Checked, Entry, Kind, Record, bytes, span};
use crate::thread::{Host, Thread};
use crate::word::{Locked, Word};

impl<H: Host> Thread<H> {
    /// Checks and records an access within one word. A write `reads` too if it learns the value that it replaces.
    #[inline(always)]
    pub fn access_word(&mut self, kind: Kind, span: Range<usize>, context: ContextId, reads: bool) {
        let (address, bytes) = (span.start, bytes(span.start, span.end - span.start));
        match self.shadow.leaf_for(address, false) {
            Some(leaf) => self.access_in_leaf(leaf, kind, address, bytes, context, reads),
            None => self.miss(false),
        }
    }

    /// Tries each way in turn, the quickest first.
    #[inline(always)]
    pub(crate) fn access_in_leaf(
        &mut self,
        leaf: &Leaf,
        kind: Kind,
        address: usize,
        bytes: u8,
        context: ContextId,
        reads: bool,
    ) {
        let word = leaf.word(address);
        if leaf.page(address).is_open_to(self.now.slot()) && !self.tag.is_machinery() {
            if !word.has_annex()
                && let Some(word) = word.try_lock_in_place()
            {
                if !self.record_quickly::<true>(&word, kind, bytes, context) {
                    self.compare_in_place(word, kind, address, bytes, context, reads);
                }
                return;
            }
            match kind {
                _ if !kind.writes() && self.note_in_either_table(word, kind, address, bytes, context) => return,
                Kind::READ => return self.read_crowded(word, address, bytes, context),
                Kind::WRITE => return self.write_crowded(word, address, bytes, context, reads),
                _ => {}
            }
        }
        self.access_word_rarely(kind, address, bytes, context, reads);
    }

    #[inline(always)]
    fn note_in_either_table(&self, word: &Word, kind: Kind, address: usize, bytes: u8, context: ContextId) -> bool {
        kind == Kind::READ && word.has_grants() && self.note_bytes_if_granted(address, bytes, context)
            || self.note_in_table(word, &self.entry(kind, bytes, context), address, Edge::Read)
    }

    /// Checks and records one that the quick ways have failed on, in the word that they have locked.
    #[inline(always)]
    pub fn access_in_place(
        &mut self,
        word: InPlace<'_>,
        kind: Kind,
        span: Range<usize>,
        context: ContextId,
        reads: bool,
    ) {
        self.compare_in_place(word.0, kind, span.start, bytes(span.start, span.end - span.start), context, reads);
    }

    #[inline(never)]
    fn compare_in_place(
        &mut self,
        word: Locked<'_>,
        kind: Kind,
        address: usize,
        bytes: u8,
        context: ContextId,
        reads: bool,
    ) {
        // The page may become coarse at its first word, and that takes the lock of each.
        if address % PAGE_SPAN < 8 {
            drop(word);
            return self.access_word_rarely(kind, address, bytes, context, reads);
        }
        self.access_inline::<false>(word, self.entry(kind, bytes, context), address, reads.then_some(Edge::Read));
    }

    /// Checks and records any other, in a page that is [open](crate::Probe::open_word).
    #[inline(always)]
    pub fn access_slowly(&mut self, word: &Word, kind: Kind, span: Range<usize>, context: ContextId, reads: bool) {
        let (address, bytes) = (span.start, bytes(span.start, span.end - span.start));
        match kind {
            Kind::READ if !self.tag.is_machinery() => self.read_crowded(word, address, bytes, context),
            Kind::WRITE if !self.tag.is_machinery() => self.write_crowded(word, address, bytes, context, reads),
            _ => self.access_word_rarely(kind, address, bytes, context, reads),
        }
    }

    /// The two common kinds each get a copy of the code for an annex, in which there is much less to decide.
    #[inline(never)]
    fn read_crowded(&mut self, word: &Word, address: usize, bytes: u8, context: ContextId) {
        match word.try_lock_annex() {
            Some(word) => self.read_annex::<false>(word, self.entry(Kind::READ, bytes, context), address),
            None => self.access_word_rarely(Kind::READ, address, bytes, context, true),
        }
    }

    #[inline(never)]
    fn write_crowded(&mut self, word: &Word, address: usize, bytes: u8, context: ContextId, reads: bool) {
        let read = reads.then_some(Edge::Read);
        match word.try_lock_annex() {
            Some(word) => self.write_annex::<false>(word, self.entry(Kind::WRITE, bytes, context), address, read),
            None => self.access_word_rarely(Kind::WRITE, address, bytes, context, reads),
        }
    }

    #[inline(never)]
    fn access_word_rarely(&mut self, kind: Kind, address: usize, bytes: u8, context: ContextId, reads: bool) {
        let Some(leaf) = self.shadow.leaf_for(address, false) else { return self.miss(false) };
        let may_be_coarse = address % PAGE_SPAN < 8 || leaf.page(address).is_coarse();
        if may_be_coarse && self.access_coarsely(leaf, kind, span(address, bytes), context, reads) {
            return;
        }
        // A fresh page must not be read before it is begun.
        if leaf.page(address).is_used() && leaf.word(address).has_annex() {
            leaf.word(address).prefetch_spill();
        }
        let Some(word) = self.lock_in_leaf(leaf, address, false) else { return };
        let (new, read) = (self.entry(kind, bytes, context), reads.then_some(Edge::Read));
        match new.tag.is_machinery() {
            true => self.access_locked::<true>(word, new, address, read),
            false => self.access_locked::<false>(word, new, address, read),
        }
    }

    /// That of an access now.
    #[inline(always)]
    pub(crate) fn entry(&self, kind: Kind, bytes: u8, context: ContextId) -> Entry {
        Entry::new(Record::new(self.now, kind, bytes), context, self.tag)
    }

    #[inline(always)]
    fn access_locked<const IS_MACHINERY: bool>(
        &mut self,
        word: Locked<'_>,
        new: Entry,
        address: usize,
        read: Option<Edge>,
    ) {
        match (word.has_annex(), new.record.writes()) {
            (false, _) => self.access_inline::<IS_MACHINERY>(word, new, address, read),
            (true, false) => self.read_annex::<IS_MACHINERY>(word, new, address),
            (true, true) => self.write_annex::<IS_MACHINERY>(word, new, address, read),
        }
    }

    #[inline(always)]
    fn access_inline<const IS_MACHINERY: bool>(
        &mut self,
        mut word: Locked<'_>,
        new: Entry,
        address: usize,
        read: Option<Edge>,
    ) {
        let (mut entries, count) = word.inline_entries();
        // It may be only a lagging `past` that kept this access from the quick way.
        for old in &entries[..count] {
            if !self.past.has(old.record) {
                self.past.review(old.record.slot(), &self.clock);
            }
        }
        let found = self.compare::<IS_MACHINERY>(&mut entries[..count], new, address, read, false);
        self.set_apart(&found, new.record);
        let (kept, new) = (&mut entries[..found.kept], new.at(self.now));
        let is_outdating = kept.iter().any(|old| self.outdates(new.record, old.record));
        if add_in_place(&mut word, kept, new, is_outdating) {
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
    #[inline(always)]
    fn outdates(&self, new: Record, old: Record) -> bool {
        new.writes() && old.overlaps(new) && !old.shares_slot(new) && !self.clock.covers(old.moment())
    }

    #[inline(always)]
    fn read_annex<const IS_MACHINERY: bool>(&mut self, mut word: Locked<'_>, new: Entry, address: usize) {
        self.end_loan_under::<IS_MACHINERY>(&mut word, new.record, address);
        let (latest, annex) = (word.latest(), word.make_annex());
        let (found, checked) = match IS_MACHINERY {
            true => (self.compare::<true>(annex.entries.all(), new, address, Some(Edge::Read), false), Checked::No),
            false => self.compare_read(&mut annex.entries, latest, new, address),
        };
        let has_no_atomic = annex.atomics.is_empty();
        let has_only_entries = has_no_atomic && annex.entries.granted.is_empty();
        // Readers under one lock replace each other, and need no annex for long.
        if found.kept <= 1 && new.record.is_whole() && has_only_entries && !self.limits.lends_at_once {
            let other = annex.entries.all()[..found.kept].first().copied();
            if other.is_none_or(|it| it.record.is_plain_write()) {
                return word.drop_annex([other.unwrap_or_default(), new.at(self.now)]);
            }
        }
        let record = self.add_plain_to_annex(&mut annex.entries, found.kept, Entry { checked, ..new }, latest);
        // A word with an atomic is likely to be written soon.
        let asks =
            !IS_MACHINERY && has_no_atomic && self.wants_grant(&mut annex.entries.granted, record, latest, &found);
        word.note_spill();
        if asks {
            word.note_read(record, found.previous);
            return self.ask_for_grant(word, address);
        }
        self.end_read::<IS_MACHINERY>(word, record, &found, address, Edge::Read);
    }

    #[inline(always)]
    fn write_annex<const IS_MACHINERY: bool>(
        &mut self,
        mut word: Locked<'_>,
        new: Entry,
        address: usize,
        read: Option<Edge>,
    ) {
        // A plain write would only replace the reads that are behind it.
        let matters = |read| IS_MACHINERY || !new.record.is_plain_write() || !self.past.has(read);
        self.shadow.take_back(&mut word, address, new.record.bytes(), matters);
        let (latest, annex) = (word.latest(), word.make_annex());
        annex.entries.granted.note_write();
        if !annex.atomics.is_empty() {
            // What a plain write leaves is a new atomic, whatever was released through the old.
            annex.atomics.end(new.record.bytes(), &mut |lock| self.free_lock(lock));
        }
        let found = self.compare::<IS_MACHINERY>(annex.entries.all(), new, address, read, false);
        self.set_apart(&found, new.record);
        // A word that was crowded once, as on a stack, should not stay slow.
        if found.kept == 0 && new.record.is_whole() {
            return word.drop_annex([new.at(self.now), Entry::default()]);
        }
        let record = self.add_plain_to_annex(&mut annex.entries, found.kept, new, latest);
        word.note_latest(record);
    }

    #[inline(always)]
    pub(crate) fn lock_word(&self, address: usize, is_atomic: bool) -> Option<Locked<'static>> {
        let Some(leaf) = self.shadow.leaf_for(address, is_atomic) else {
            self.miss(is_atomic);
            return None;
        };
        self.lock_in_leaf(leaf, address, is_atomic)
    }

    #[inline(always)]
    fn lock_in_leaf<'a>(&self, leaf: &'a Leaf, address: usize, is_atomic: bool) -> Option<Locked<'a>> {
        if !leaf.page(address).is_open() {
            self.open_page(leaf, address, is_atomic);
        }
        let word = leaf.word(address).lock(&self.shadow.stopped);
        if word.is_none() {
            self.give_up(crate::ESCAPED_HANDLER);
        }
        word
    }

    #[inline(never)]
    fn open_page(&self, leaf: &Leaf, address: usize, is_atomic: bool) {
        // First, so that no thread can begin to defer there from now on.
        self.shadow.make_fine(leaf, address);
        if let Some(owner) = leaf.page(address).owner().filter(|&owner| is_atomic || owner != self.now.slot()) {
            self.shadow.recall(address, owner, Some(self.now.slot()));
        }
    }

    #[cold]
    pub(crate) fn miss(&self, is_atomic: bool) {
        self.shadow.has_gaps.store(true, Relaxed);
        self.shadow.unchecked.fetch_add(1, Relaxed);
        if is_atomic {
            self.give_up("there is no memory left for the shadow");
        }
    }
}
