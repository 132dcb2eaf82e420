//! Which entries a word keeps.
//!
//! A new access replaces an old one only if every later access that would have to know of the old learns as much from
//! the new. So a word that is written keeps one entry, and one that is only read keeps one for each reader.

use std::sync::atomic::Ordering::Relaxed;

use foresee_analysis::{Edge, Moment};

use crate::record::{Entry, Record, Tag};
use crate::thread::{Host, Thread};
use crate::word::Annex;

/// Each new moment makes the thread record all that it touches again, so they are rationed.
const WRITES_SET_APART: u64 = 16;
/// An annex with this many entries merges those that differ only in their bytes.
const TWINS_APART: usize = 10;

/// What a pass over a word's entries has found.
#[derive(Clone, Copy, Default)]
pub(crate) struct Comparison {
    /// How many entries are left. Those that were replaced have been taken out.
    kept: usize,
    /// An entry that differs from the new one only in its bytes. A loop over an array of bytes makes one, not eight.
    twin: Option<usize>,
    /// The filter had to look, so the pass stopped there.
    is_news: bool,
    /// Another thread had an entry that conflicts with it.
    is_shared: bool,
}

impl<H: Host> Thread<H> {
    /// Tells the agent what it must know of a new access. If that reads, `read` is the edge that it then needs.
    #[inline(always)]
    pub(crate) fn compare(
        &mut self,
        entries: &mut [Entry],
        new: &Entry,
        address: usize,
        read: Option<Edge>,
    ) -> Comparison {
        let comparison = self.displace(entries, new, Some((address, read)));
        if comparison.is_news {
            self.tell(&mut entries[..comparison.kept], *new, address, read);
        }
        comparison
    }

    /// Takes out what `new` replaces, up to the first news for the filter, if it gives the address and edge to `check`.
    #[inline(always)]
    fn displace(&self, entries: &mut [Entry], new: &Entry, check: Option<(usize, Option<Edge>)>) -> Comparison {
        let (mut found, mut entries, mut at) = (Comparison::default(), entries, 0);
        while let Some(old) = entries.get_mut(at) {
            at += 1;
            if !old.record.overlaps(new.record) {
                if new.record.is_plain() && old.record.is_like(new.record) && old.is_from_same_place(new) {
                    found.twin = Some(at - 1);
                }
                continue;
            }
            if !old.record.shares_slot(new.record) && (old.record.writes() || new.record.writes()) {
                if let Some((address, read)) = check {
                    found.is_shared = true;
                    self.update_for(new.record, old, address);
                    found.is_news = self.is_news(old, new, read);
                }
                // Only now: a load of the entry straight after a store to a part of it would stall.
                old.checked = None;
                if found.is_news {
                    break;
                }
            }
            if self.replaces(new, old) {
                old.record = old.record.without(new.record.bytes());
                if old.record.bytes() == 0 {
                    let last = entries.len() - 1;
                    at -= 1;
                    entries[at] = entries[last];
                    entries = &mut entries[..last];
                }
            }
        }
        Comparison { kept: entries.len(), ..found }
    }

    #[inline(never)]
    fn displace_after_news(&self, entries: &mut [Entry], new: Entry) -> Comparison {
        self.displace(entries, &new, None)
    }

    /// Ends a comparison. Returns how many entries are left, and the new one as of now, unless it was merged into one.
    #[inline(always)]
    pub(crate) fn conclude(&self, entries: &mut [Entry], mut found: Comparison, new: Entry) -> (usize, Option<Entry>) {
        let now = Entry { record: new.record.at(self.now), ..new };
        if found.is_news {
            found = self.displace_after_news(&mut entries[..found.kept], now);
        } else if now.record != new.record {
            found.twin = None;
        }
        let Some(twin) = found.twin.map(|at| &mut entries[at]) else { return (found.kept, Some(now)) };
        (twin.record, twin.checked) = (twin.record.with(new.record.bytes()), None);
        (found.kept, None)
    }

    /// Ends a comparison with an annex's entries, and returns the new record as it was put in.
    #[inline(always)]
    pub(crate) fn add_to_annex(
        &mut self,
        annex: &mut Annex,
        found: Comparison,
        new: Entry,
        read: Option<Edge>,
    ) -> Record {
        // An access renews only an entry of exactly its bytes, so twins stay apart while the annex is small.
        let twin = found.twin.filter(|_| found.kept >= TWINS_APART);
        let (kept, fresh) = self.conclude(&mut annex.entries, Comparison { twin, ..found }, new);
        annex.entries.truncate(kept);
        if fresh.is_some() && kept >= self.limits.word_entries {
            self.make_room(annex, new);
        }
        let record = new.record.at(self.now);
        if fresh.is_some() {
            let checked = (!found.is_news).then_some(read.unwrap_or(Edge::Overwrite));
            annex.entries.push(Entry { record, checked, ..new });
        }
        record
    }

    /// Whether every later access that would have to know of `old` learns as much from `new`.
    ///
    /// One change of a count does not stand for another, since neither has an edge from the other:
    ///
    /// ```text
    /// T1  write x  lock  drop an Arc  unlock
    /// T2                                      lock  drop an Arc  unlock
    /// T3                                                                 lock  read the count  unlock  write x
    /// ```
    ///
    /// T3 saw the sum of both. With an edge only from T2, it would seem to race with T1.
    #[inline(always)]
    fn replaces(&self, new: &Entry, old: &Entry) -> bool {
        // Machinery takes no edges from machinery, so it cannot stand for an access that must give one.
        if !new.record.dominates(old.record) || new.tag.is_machinery() && !old.tag.is_machinery() {
            return false;
        }
        // A race between the two has been reported, and one report is enough for a plain write.
        if old.record.shares_slot(new.record) || new.record.is_plain_write() {
            return true;
        }
        let is_summed = new.tag.is_machinery() && !new.record.is_plain();
        let moment = old.record.moment();
        // A read that only a lock ordered may yet be half of a candidate.
        (new.record.writes() || !old.is_lent)
            && (new.record.writes() && !is_summed || self.is_settled(moment))
            && self.clock.covers(moment)
    }

    /// Gives a write that takes a word from another thread a moment of its own, unless there have been many just now.
    ///
    /// An edge covers a whole moment. So if T1 writes `y` and then `x` in one, whoever reads `y` cannot race on `x`.
    #[inline(always)]
    pub(crate) fn set_apart(&mut self, found: &Comparison, new: Record) {
        if found.is_shared && new.moment() == self.now && self.may_set_apart(new) {
            self.tick_within_step();
        }
    }

    #[inline(always)]
    pub(crate) fn may_set_apart(&self, new: Record) -> bool {
        new.writes() && self.now.time() % Moment::STEP < WRITES_SET_APART
    }

    /// Drops other threads' earlier operations on a lock that this thread has just taken for itself alone.
    #[inline]
    pub(crate) fn supersede_sections(&self, annex: &mut Annex, bytes: u8) {
        let is_superseded = |old: &Entry| {
            old.record.bytes() & bytes != 0
                && matches!(old.tag, Tag::LOCK | Tag::LOCKING)
                && old.record.moment().slot() != self.now.slot()
                && self.clock.covers(old.record.moment())
        };
        while let Some(at) = annex.entries.iter().position(is_superseded) {
            annex.entries.swap_remove(at);
        }
    }

    /// Drops an access that `new` can stand for in the filter, once it has an edge. A race with it may be missed.
    #[cold]
    fn make_room(&mut self, annex: &mut Annex, new: Entry) {
        let is_spare = |old: &Entry| {
            old.record.bytes() & !new.record.bytes() == 0
                && new.record.dominates(old.record)
                && (new.record.writes() || !old.is_lent)
                && (old.tag.is_machinery() || !new.tag.is_machinery())
        };
        if let Some(at) = annex.entries.iter().position(is_spare) {
            let old = annex.entries.remove(at);
            self.follow_dropped(&old);
            self.shadow.evicted.fetch_add(1, Relaxed);
        }
    }
}
