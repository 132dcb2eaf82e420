//! A set of the program's pages, which can be asked with no lock.

use std::ops::Range;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicU64, AtomicUsize};

use crate::map::{ADDRESS_BITS, pieces};
use crate::mapped::{Mapped, PAGE, Zeroed};

/// The bytes of the program's that one word of bits stands for, and one table of those.
const WORD_SPAN: usize = 64 * PAGE;
const TABLE_SPAN: usize = 1 << 32;

struct Table([AtomicU64; TABLE_SPAN / WORD_SPAN]);

// SAFETY: it has only atomic integers.
unsafe impl Zeroed for Table {}

/// The set. A page that the system has no memory to note is left out.
pub struct PageSet {
    /// The bytes that the tables have mapped.
    mapped: AtomicUsize,
    tables: [Mapped<Table>; (1 << ADDRESS_BITS) / TABLE_SPAN],
}

impl PageSet {
    /// An empty one.
    #[expect(clippy::new_without_default, reason = "it is always a static")]
    pub const fn new() -> Self {
        Self { mapped: AtomicUsize::new(0), tables: [const { Mapped::new() }; _] }
    }

    /// Whether it has ever had a page.
    #[inline(always)]
    pub fn is_used(&self) -> bool {
        self.mapped.load(Relaxed) != 0
    }

    /// Whether it has the page of an address.
    #[inline]
    pub fn contains(&self, address: usize) -> bool {
        self.table(address).get().is_some_and(|table| table.word(address).load(Relaxed) & bit(address) != 0)
    }

    /// Adds each page that a range touches.
    pub fn insert(&self, range: Range<usize>) {
        for piece in pieces(range, WORD_SPAN) {
            if let Some(table) = self.table(piece.start).get_or_map(&self.mapped, usize::MAX) {
                table.word(piece.start).fetch_or(bits(&piece), Relaxed);
            }
        }
    }

    /// Takes them out.
    pub fn remove(&self, range: Range<usize>) {
        for part in pieces(range, TABLE_SPAN) {
            let Some(table) = self.table(part.start).get() else { continue };
            // A needless store would take a page from the system.
            for piece in pieces(part, WORD_SPAN).filter(|piece| table.word(piece.start).load(Relaxed) != 0) {
                table.word(piece.start).fetch_and(!bits(&piece), Relaxed);
            }
        }
    }

    fn table(&self, address: usize) -> &Mapped<Table> {
        &self.tables[address / TABLE_SPAN % self.tables.len()]
    }
}

impl Table {
    fn word(&self, address: usize) -> &AtomicU64 {
        &self.0[address % TABLE_SPAN / WORD_SPAN]
    }
}

fn bit(address: usize) -> u64 {
    1 << (address % WORD_SPAN / PAGE)
}

/// Those of a range that is not empty, and lies within one word's span.
fn bits(piece: &Range<usize>) -> u64 {
    let (first, last) = (bit(piece.start), bit(piece.end - 1));
    (last - first) | last
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn it_agrees_with_a_plain_list_across_the_ends_of_words_and_tables() {
        static SET: PageSet = PageSet::new();
        const PAGES: usize = 300;
        let (mut random, mut list) = (fastrand::Rng::with_seed(1), [false; PAGES]);
        let address = |page: usize| 5 * TABLE_SPAN - PAGES / 2 * PAGE + page * PAGE;
        for _ in 0..1000 {
            let start = random.usize(..PAGES);
            let (end, is_in) = (random.usize(start..=PAGES), random.bool());
            (if is_in { PageSet::insert } else { PageSet::remove })(&SET, address(start)..address(end));
            list[start..end].fill(is_in);
            assert_eq!(std::array::from_fn(|page| SET.contains(address(page) + random.usize(..PAGE))), list);
        }
    }
}
