//! The end of a coarse page.

use crate::entries::merge_into_word;
use crate::map::{Leaf, PAGE_SPAN, words};
use crate::record::Entry;
use crate::shadow::Shadow;
use crate::word::Locked;

impl Shadow {
    /// Comes before anything is recorded in a word. No word may be locked.
    #[inline(always)]
    pub(crate) fn make_fine(&self, leaf: &Leaf, address: usize) {
        // A store would take the cache line from every other core.
        if !leaf.page(address).is_fine() {
            self.make_fine_slowly(leaf, address);
        }
    }

    #[cold]
    fn make_fine_slowly(&self, leaf: &Leaf, address: usize) {
        if leaf.page(address).mark_used() {
            leaf.begin_page(address);
        } else if let Some(coarse) = leaf.coarse(address).lock(&self.stopped) {
            self.spread_locked(leaf, coarse, address);
        }
    }

    /// Gives each word of a page the entries that the page has kept for it.
    pub(super) fn spread_locked(&self, leaf: &Leaf, mut coarse: Locked<'_>, address: usize) {
        let page = address / PAGE_SPAN * PAGE_SPAN;
        let mut is_empty = !leaf.page(page).is_used();
        if is_empty {
            leaf.begin_page(page);
        }
        if let Some(mut annex) = coarse.take_annex() {
            // A write came before all that it has not replaced. A scan has replaced nothing yet.
            annex.entries.all().sort_unstable_by_key(|entry| (entry.is_lent, !entry.record.writes()));
            for kept in annex.entries.all() {
                let end = if kept.is_lent { self.close_scan(kept.record, page) } else { page + PAGE_SPAN };
                for (address, bytes) in words(page..end) {
                    let entry = Entry::new(kept.record.without(!bytes), kept.context, kept.tag);
                    match leaf.word(address) {
                        word if is_empty => word.begin(entry),
                        word => word.lock(&self.stopped).into_iter().for_each(|mut it| merge_into_word(&mut it, entry)),
                    }
                }
                is_empty = false;
            }
        }
        leaf.page(page).mark_fine();
    }

    /// Forgets what a page has kept for its words, if it is coarse.
    #[inline(always)]
    pub(crate) fn forget_coarse(&self, leaf: &Leaf, page: usize) {
        if leaf.page(page).is_coarse()
            && let Some(coarse) = leaf.coarse(page).lock(&self.stopped)
        {
            self.empty_coarse(leaf, coarse, page);
        }
    }

    pub(super) fn empty_coarse(&self, leaf: &Leaf, mut coarse: Locked<'_>, page: usize) {
        if let Some(mut annex) = coarse.take_annex() {
            annex.entries.all().iter().filter(|it| it.is_lent).for_each(|scan| _ = self.close_scan(scan.record, page));
            leaf.page(page).unmark_coarse();
        }
    }
}
