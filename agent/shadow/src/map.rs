//! From an address to its shadow.
//!
//! A table of three levels, filled in as memory is used. It needs no fixed layout and reserves nothing, so it works
//! under any address-space randomisation and under `ulimit -v`.

use std::ops::Range;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicU64, AtomicUsize};

use crate::mapped::{Mapped, PAGE, Zeroed, populate};
use crate::page::PageState;
use crate::record::{Kind, Stamp};
use crate::word::Word;

pub(crate) const ADDRESS_BITS: u32 = 47;
const BRANCH_BITS: u32 = 32;
const LEAF_BITS: u32 = 18;
/// The bytes of the program's that one leaf shadows.
pub(crate) const LEAF_SPAN: usize = 1 << LEAF_BITS;
/// The bytes of the program's that one page of words shadows.
pub(crate) const PAGE_SPAN: usize = PAGE / size_of::<Word>() * 8;
/// Once the first few pages of a group have been used in a row, as by a loop over an array, the rest are mapped at once.
const PAGE_GROUP: usize = 64;
const IN_A_ROW: usize = 4;
/// A leaf whose pages have all been forgotten this many times is likely to be used again.
const RECYCLED_LAPS: usize = 2;
/// The most annexes that are asked for at once.
const WORDS_FETCHED: usize = 3;
/// The bytes of the program's that share an entry in the table of blocks.
pub(crate) const BLOCK_SPAN: usize = 16;

type Branch = [Mapped<Leaf>; 1 << (BRANCH_BITS - LEAF_BITS)];

#[repr(C)]
pub(crate) struct Leaf {
    words: [Word; LEAF_SPAN / 8],
    coarse: [Word; LEAF_SPAN / PAGE_SPAN],
    blocks: [AtomicU64; LEAF_SPAN / BLOCK_SPAN],
    pages: [PageState; LEAF_SPAN / PAGE_SPAN],
    /// How many of its pages have been forgotten in large pieces.
    recycled: AtomicUsize,
}

// SAFETY: it has only atomic integers, and zeros are an empty leaf.
unsafe impl Zeroed for Leaf {}

pub(crate) struct Map {
    root: [Mapped<Branch>; 1 << (ADDRESS_BITS - BRANCH_BITS)],
    /// The bytes of all the shadow's tables that are [`Mapped`].
    pub mapped: AtomicUsize,
}

impl Leaf {
    #[inline(always)]
    pub fn word(&self, address: usize) -> &Word {
        &self.words[address % LEAF_SPAN / 8]
    }

    pub fn words_of_page(&self, address: usize) -> &[Word] {
        &self.words[address % LEAF_SPAN / PAGE_SPAN * (PAGE_SPAN / 8)..][..PAGE_SPAN / 8]
    }

    /// The word whose annex has the entries of a [coarse](crate::coarse) page.
    #[inline(always)]
    pub fn coarse(&self, address: usize) -> &Word {
        &self.coarse[address % LEAF_SPAN / PAGE_SPAN]
    }

    #[inline]
    pub fn block(&self, address: usize) -> &AtomicU64 {
        &self.blocks[address % LEAF_SPAN / BLOCK_SPAN]
    }

    /// The entries of a part of its span, which is not empty.
    pub fn blocks(&self, part: Range<usize>) -> &[AtomicU64] {
        &self.blocks[part.start % LEAF_SPAN / BLOCK_SPAN..=(part.end - 1) % LEAF_SPAN / BLOCK_SPAN]
    }

    #[inline(always)]
    pub fn page(&self, address: usize) -> &PageState {
        &self.pages[address % LEAF_SPAN / PAGE_SPAN]
    }

    /// Whether a thread has made this access already since its time last moved. It takes no lock.
    ///
    /// It does not look at a [fresh page](Self::begin_page).
    #[inline(always)]
    pub fn is_repeat(&self, stamp: Stamp, kind: Kind, address: usize, bytes: u8) -> bool {
        self.page(address).is_fine() && self.word(address).has(stamp, kind, bytes)
    }

    /// Comes before an access to a range of bytes, whose words are the likeliest to have annexes, so that it waits for
    /// those at once.
    #[inline(always)]
    pub fn prefetch_annexes(&self, address: usize) {
        let words = self.words[address % LEAF_SPAN / 8..].iter().take(WORDS_FETCHED);
        for word in words.filter(|word| word.has_annex()) {
            word.prefetch_annex();
            word.prefetch_spill();
        }
    }

    /// A fresh page that is read before it is written takes two faults, and the second interrupts every core.
    #[cold]
    pub fn begin_page(&self, address: usize) {
        let page = address % LEAF_SPAN / PAGE_SPAN;
        // So it is written at once.
        drop(self.word(page * PAGE_SPAN).try_lock());
        if page % PAGE_GROUP == IN_A_ROW && self.pages[page - IN_A_ROW..page].iter().all(PageState::is_used) {
            populate(self.word(page * PAGE_SPAN), (PAGE_GROUP - IN_A_ROW) * PAGE);
        }
    }

    /// Counts pages that were forgotten together, and says whether the leaf has had that happen over and over.
    pub fn is_recycled(&self, pages: usize) -> bool {
        self.recycled.fetch_add(pages, Relaxed) >= RECYCLED_LAPS * self.pages.len()
    }

    /// Gives the system back the shadow of whole, empty pages.
    pub fn release(&self, span: Range<usize>) {
        debug_assert!(span.start.is_multiple_of(PAGE_SPAN) && span.end.is_multiple_of(PAGE_SPAN));
        let (start, length) = (std::ptr::from_ref(self.word(span.start)), span.len() / PAGE_SPAN * PAGE);
        // SAFETY: the pages are part of this leaf, and read as zeros afterwards.
        unsafe { libc::madvise(start.cast_mut().cast(), length, libc::MADV_DONTNEED) };
    }
}

impl Map {
    pub const fn new() -> Self {
        Self { root: [const { Mapped::new() }; _], mapped: AtomicUsize::new(0) }
    }

    #[inline(always)]
    pub fn leaf(&self, address: usize) -> Option<&Leaf> {
        Self::twig(self.branch(address).get()?, address).get()
    }

    /// Makes the leaf if need be, unless the tables would take more than `limit` bytes or the system refuses.
    #[cold]
    pub fn make_leaf(&self, address: usize, limit: usize) -> Option<&Leaf> {
        Self::twig(self.branch(address).get_or_map(&self.mapped, limit)?, address).get_or_map(&self.mapped, limit)
    }

    /// Each part of a range that has a leaf, with that leaf.
    #[inline]
    pub fn leaves(&self, range: Range<usize>) -> impl Iterator<Item = (&Leaf, Range<usize>)> {
        pieces(range, LEAF_SPAN).filter_map(|piece| Some((self.leaf(piece.start)?, piece)))
    }

    #[inline(always)]
    fn branch(&self, address: usize) -> &Mapped<Branch> {
        &self.root[(address >> BRANCH_BITS) % self.root.len()]
    }

    #[inline(always)]
    fn twig(branch: &Branch, address: usize) -> &Mapped<Leaf> {
        &branch[(address >> LEAF_BITS) % branch.len()]
    }
}

/// Cuts a range at each multiple of `span`, which is a power of two.
#[inline(always)]
pub(crate) fn pieces(range: Range<usize>, span: usize) -> impl Iterator<Item = Range<usize>> {
    let Range { mut start, end } = range;
    std::iter::from_fn(move || {
        (start < end).then(|| {
            let stop = (start | (span - 1)).min(end - 1) + 1;
            std::mem::replace(&mut start, stop)..stop
        })
    })
}

/// Each word of a range, with the range's bytes in it.
#[inline(always)]
pub(crate) fn words(range: Range<usize>) -> impl Iterator<Item = (usize, u8)> {
    let (mut word, mut bytes) = (range.start & !7, u8::MAX << (range.start % 8));
    let (end, last_bytes) = (if range.is_empty() { 0 } else { range.end }, u8::MAX >> (range.end.wrapping_neg() % 8));
    std::iter::from_fn(move || {
        if word >= end {
            return None;
        }
        word += 8;
        let bytes = std::mem::replace(&mut bytes, u8::MAX);
        Some((word - 8, if word >= end { bytes & last_bytes } else { bytes }))
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_words_of_a_range_have_just_its_bytes() {
        for range in (0..20).flat_map(|start| (start..40).map(move |end| start..end)) {
            let bytes =
                |(word, bytes): (usize, u8)| (0..8).filter(move |at| bytes >> at & 1 == 1).map(move |at| word + at);
            assert!(words(range.clone()).all(|(_, bytes)| bytes != 0));
            assert!(words(range.clone()).flat_map(bytes).eq(range));
        }
    }
}
