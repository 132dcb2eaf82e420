//! Keeping one word of shadow for a whole page, while all the page's words are used alike.
//!
//! A large array is mostly filled, copied and read from end to end. Each word of a page would then get the same entry,
//! so the page is *coarse*, and keeps that entry once. A loop gets there by a [scan](scans). Any other access first
//! [spreads](spread) the page's entries to its words:
//!
//! ```text
//! T1  fill the page: one entry
//! T2                            copy it: a second
//! T3                                               write a byte: each word gets both, and that byte's meets them
//! ```
//!
//! A page whose words hold something can be coarse too, for reads that have all the words' writes behind them.

mod scans;
mod spread;

use std::ops::Range;
use std::sync::atomic::Ordering::Relaxed;

use foresee_analysis::{ContextId, Edge};

pub(crate) use self::scans::Table;
use crate::annex::Entries;
use crate::map::{Leaf, PAGE_SPAN};
use crate::record::{Entry, Kind, Record, bytes};
use crate::thread::{Host, Thread};
use crate::word::Word;

/// A plain access within one page.
struct Access<'a> {
    leaf: &'a Leaf,
    span: Range<usize>,
    /// What each of the page's words would get, if it were to all of them.
    entry: Entry,
    read: Option<Edge>,
}

impl<H: Host> Thread<H> {
    /// Checks and records an access within one page, if the page's words need not know of it.
    #[inline(always)]
    pub(crate) fn access_coarsely(
        &mut self,
        leaf: &Leaf,
        kind: Kind,
        span: Range<usize>,
        context: ContextId,
        reads: bool,
    ) -> bool {
        let is_likely = leaf.page(span.start).is_coarse()
            || span.start.is_multiple_of(PAGE_SPAN) && self.is_worth_coarsening(leaf, kind, &span);
        is_likely && matches!(kind, Kind::READ | Kind::WRITE) && !self.tag.is_machinery() && {
            let (entry, read) = (self.entry(kind, u8::MAX, context), reads.then_some(Edge::Read));
            self.access_page(&Access { leaf, span, entry, read })
        }
    }

    /// Whether a page holds nothing, or its words would need annexes for a read, to judge by the first.
    #[inline(never)]
    fn is_worth_coarsening(&self, leaf: &Leaf, kind: Kind, span: &Range<usize>) -> bool {
        let read = bytes(0, span.len().min(8));
        let stays = |old: Record| old.writes() || old.bytes() & !read != 0 || !self.past.has(old);
        let mut words = leaf.words_of_page(span.start).iter();
        match leaf.page(span.start) {
            _ if !self.limits.coarsens => false,
            page if page.is_open() => {
                !kind.writes() && leaf.word(span.start).records().into_iter().all(stays) && !words.any(Word::has_annex)
            }
            page => page.owner().is_none(),
        }
    }

    /// It may leave the page coarse even if it says no. The caller then spreads that, as it goes on to the words.
    #[inline(never)]
    fn access_page(&mut self, access: &Access<'_>) -> bool {
        let &Access { leaf, ref span, entry: new, read } = access;
        if !span.start.is_multiple_of(PAGE_SPAN) {
            return self.add_to_scan(access);
        }
        let is_whole = span.len() == PAGE_SPAN;
        if !is_whole && !self.prepare_for_scan(span.start) {
            return false;
        }
        let Some(mut coarse) = leaf.coarse(span.start).lock(&self.shadow.stopped) else { return false };
        let Some(is_used) = leaf.page(span.start).mark_coarse() else { return false };
        let entries = &mut coarse.make_annex().entries;
        if entries.all().iter().any(|old| old.is_lent && is_in_way(old.record, new.record)) {
            return false;
        }
        let kind = Kind::plain(new.record.writes());
        if entries.all().iter().any(|old| old.record.includes(self.stamp(), kind, u8::MAX)) {
            // A word tells a repeat sooner than a scan does.
            return is_whole;
        }
        match (is_used, new.record.writes()) {
            (true, true) if is_whole => {
                // It replaces the page's reads, and goes on to the words for the rest.
                self.compare::<false>(entries.all(), new, span.start, read, false);
                self.shadow.empty_coarse(leaf, coarse, span.start);
                false
            }
            (true, writes) if writes || !self.follows_words(leaf, span.start, &new) => false,
            _ if is_whole => (self.add_to_page(entries, access), true).1,
            _ => self.begin_scan(entries, access),
        }
    }

    fn add_to_page(&mut self, entries: &mut Entries, access: &Access<'_>) {
        let page = access.span.start / PAGE_SPAN * PAGE_SPAN;
        let found = self.compare::<false>(entries.all(), access.entry, page, access.read, false);
        self.set_apart(&found, access.entry.record);
        // A scan's entry was let in even if the page was full, so its place is no room.
        entries.truncate(found.kept);
        self.add_to_annex(entries, found.kept, access.entry);
        if entries.len() == found.kept {
            // The page was full. What it dropped has been counted for one word, and is lost to them all.
            self.shadow.evicted.fetch_add(PAGE_SPAN as u64 / 8 - 1, Relaxed);
        }
    }

    /// Whether a read has nothing to learn from the words of a page. None can be written while the page stays coarse.
    fn follows_words(&self, leaf: &Leaf, page: usize, new: &Entry) -> bool {
        let is_news =
            |old: &Entry| old.record.conflicts(new.record) && self.may_be_news::<false>(old, new, Some(Edge::Read));
        // Without the lock, a write could be overlooked as a reader moves it to the word's other place.
        let is_followed = |word: &Word| word.try_lock_in_place().is_some_and(|word| !word.inline().iter().any(is_news));
        leaf.words_of_page(page).iter().all(is_followed)
    }
}

/// Whether a new access would have to know how far a scan has come.
fn is_in_way(scan: Record, new: Record) -> bool {
    scan.shares_slot(new) || scan.conflicts(new)
}
