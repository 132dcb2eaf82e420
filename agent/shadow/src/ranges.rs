//! Plain accesses of any size, which are checked a page or a word at a time.

use std::ops::Range;

use foresee_analysis::ContextId;

use crate::map::{LEAF_SPAN, Leaf, PAGE_SPAN, pieces, words};
use crate::probe::Probe;
use crate::record::Kind;
use crate::thread::{Host, Thread};

impl<H: Host> Thread<H> {
    /// Checks and records an access of any size.
    #[inline(always)]
    pub fn access(&mut self, kind: Kind, range: Range<usize>, context: ContextId) {
        self.access_range::<true>(kind, range, context, !kind.writes());
    }

    #[inline(never)]
    pub(crate) fn access_range<const SKIPS_REPEATS: bool>(
        &mut self,
        kind: Kind,
        range: Range<usize>,
        context: ContextId,
        reads: bool,
    ) {
        for part in pieces(range, LEAF_SPAN) {
            let Some(leaf) = self.shadow.leaf_for(part.start, false) else {
                self.miss(false);
                continue;
            };
            for page in pieces(part, PAGE_SPAN) {
                if SKIPS_REPEATS && self.access_coarsely(leaf, kind, page.clone(), context, reads) {
                    continue;
                }
                self.shadow.make_fine(leaf, page.start);
                match kind {
                    Kind::READ if SKIPS_REPEATS => self.access_long(leaf, Kind::READ, page, context, reads),
                    Kind::WRITE if SKIPS_REPEATS => self.access_long(leaf, Kind::WRITE, page, context, reads),
                    Kind::WRITE => self.access_words::<SKIPS_REPEATS>(leaf, Kind::WRITE, page, context, reads),
                    _ => self.access_words::<SKIPS_REPEATS>(leaf, kind, page, context, reads),
                }
            }
        }
    }

    /// Most of a long range is whole words that need only the quick way, which has a loop of its own.
    #[inline(always)]
    fn access_long(&mut self, leaf: &Leaf, kind: Kind, mut page: Range<usize>, context: ContextId, reads: bool) {
        if page.len() == PAGE_SPAN && leaf.page(page.start).is_open() && !self.tag.is_machinery() {
            page.start = match kind.writes() {
                true => self.access_page_quickly::<true>(leaf, page.clone(), context),
                false => self.access_page_quickly::<false>(leaf, page.clone(), context),
            };
        }
        self.access_words::<true>(leaf, kind, page, context, reads);
    }

    /// Checks and records a range that one probe [reaches](crate::Shadow::probe_range).
    #[inline(always)]
    pub fn access_near(&mut self, Probe(leaf): Probe<'_>, kind: Kind, range: Range<usize>, context: ContextId) {
        if !leaf.page(range.start).is_fine() {
            return self.access(kind, range, context);
        }
        if !kind.writes() && leaf.word(range.start).has_annex() {
            leaf.prefetch_annexes(range.start);
        }
        self.access_words::<true>(leaf, kind, range, context, !kind.writes());
    }

    #[inline(always)]
    pub(crate) fn access_words<const SKIPS_REPEATS: bool>(
        &mut self,
        leaf: &Leaf,
        kind: Kind,
        range: Range<usize>,
        context: ContextId,
        reads: bool,
    ) {
        for (address, bytes) in words(range) {
            if !(SKIPS_REPEATS && leaf.is_repeat(self.stamp(), kind, address, bytes)) {
                self.access_in_leaf(leaf, kind, address, bytes, context, reads);
            }
        }
    }
}
