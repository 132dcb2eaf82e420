//! Sparing a read the look at a word's writes, when it follows a read that has had that look.
//!
//! A word whose bytes were written one by one, as a hash table's control bytes are, keeps up to eight writes. A read that
//! finds them all behind it *vouches* for them, to the next read that follows it under the same lock:
//!
//! ```text
//! T1  lock  write x.0  write x.1  unlock
//! T2                                      lock  read x: vouches  write y  unlock
//! T3                                                                              lock  read y  read x  unlock
//! ```
//!
//! T3 follows T2's read, which follows both writes. So it can neither race with them nor need an edge from them.

use std::sync::atomic::Ordering::Relaxed;

use foresee_analysis::Edge;

use crate::annex::Entries;
use crate::entries::Comparison;
use crate::record::{Checked, Entry, Record};
use crate::thread::{Host, Thread};

impl<H: Host> Thread<H> {
    /// [Compares](Self::compare) a read that is no machinery. Also returns whether it vouches.
    ///
    /// `latest` is the word's latest access.
    #[inline(always)]
    pub(crate) fn compare_read(
        &mut self,
        entries: &mut Entries,
        latest: Record,
        new: Entry,
        address: usize,
    ) -> (Comparison, Checked) {
        let follows_read = new.record.is_plain() && !latest.writes();
        let skipped = entries.leading_writes();
        let skipped =
            if skipped > 0 && follows_read && self.is_vouched_for(entries, latest, &new) { skipped } else { 0 };
        debug_assert!(skipped == 0 || entries.all().iter().rposition(|it| it.record.writes()) == Some(skipped - 1));
        let mut found = self.compare::<false>(&mut entries.all()[skipped..], new, address, Some(Edge::Read), false);
        found.kept += skipped;
        let is_worth_it = follows_read && found.kept >= self.limits.vouched_entries;
        let vouches = skipped > 0 || is_worth_it && self.vouch(entries, found.kept, new);
        (found, if vouches { Checked::Vouches } else { Checked::No })
    }

    #[inline(always)]
    fn is_vouched_for(&self, entries: &mut Entries, latest: Record, new: &Entry) -> bool {
        let is_voucher = |it: &Entry| it.record == latest && it.checked == Checked::Vouches && it.tag == new.tag;
        entries.all().last().is_some_and(is_voucher)
            && self.past.has_settled(latest, || self.shadow.finds_suspects.load(Relaxed))
            // Whoever follows a slot's next owner need not know what the last one did.
            && !self.shadow.slots.is_taken_over(latest.moment())
    }

    /// Whether every write among the entries that were `kept` is behind a read, whatever its bytes.
    #[inline(never)]
    fn vouch(&self, entries: &mut Entries, kept: usize, new: Entry) -> bool {
        entries.put_writes_first(kept).iter().all(|write| !self.may_be_news::<false>(write, &new, Some(Edge::Read)))
    }
}
