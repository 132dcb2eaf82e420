//! A free, which is a write of the whole block.

use std::ops::Range;

use foresee_analysis::{ContextId, prefetch_address, prefetch_to_write};

use crate::map::{PAGE_SPAN, pieces, words};
use crate::probe::Probe;
use crate::record::Kind;
use crate::thread::{Host, Thread};
use crate::word::Word;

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
    /// Checks a free as a write of the whole block, and forgets the block.
    #[inline(always)]
    pub fn free(&mut self, block: Range<usize>, context: ContextId, ending: Ending) {
        match self.shadow.probe_range(block.start, block.len()) {
            Some(Probe(leaf)) if ending.leaves_mark && block.len() <= MARKED => {
                // The caller and the allocator would otherwise each wait for memory only after this has.
                prefetch_to_write(leaf.block(block.start));
                prefetch_address(block.start);
                self.access_words::<false>(leaf, Kind::WRITE, block, context, ending.is_read);
            }
            _ => self.free_any(block, context, ending),
        }
    }

    #[inline(never)]
    fn free_any(&mut self, block: Range<usize>, context: ContextId, ending: Ending) {
        let shadow = self.shadow;
        let rest = if ending.leaves_mark { block.end.min(block.start + MARKED) } else { block.start }..block.end;
        self.access_range::<false>(Kind::WRITE, block.start..rest.start, context, ending.is_read);
        for (leaf, part) in shadow.map.leaves(rest.clone()) {
            for page in pieces(part, PAGE_SPAN) {
                let is_done = leaf.page(page.start).is_coarse()
                    && page.len() == PAGE_SPAN
                    && self.access_coarsely(leaf, Kind::WRITE, page.clone(), context, ending.is_read);
                if is_done || !shadow.holds_anything(leaf, page.start) {
                    continue;
                }
                for (address, bytes) in words(page) {
                    if !self.is_settled_throughout(leaf.word(address)) {
                        self.access_in_leaf(leaf, Kind::WRITE, address, bytes, context, ending.is_read);
                    }
                }
            }
        }
        shadow.forget(rest, |lock| self.free_lock(lock));
    }

    /// Whether no access could learn anything from a word. It takes no lock.
    #[inline(always)]
    fn is_settled_throughout(&self, word: &Word) -> bool {
        !word.has_annex() && word.records().into_iter().all(|old| self.past.has(old))
    }
}
