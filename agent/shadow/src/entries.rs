//! Which entries a word keeps.
//!
//! A new access replaces an old one only if every later access that would have to know of the old learns as much from
//! the new. So a word that is written keeps one entry, and one that is only read keeps one for each reader.

use std::sync::atomic::Ordering::Relaxed;

use foresee_analysis::{Edge, Moment};

use crate::annex::{Entries, remove_first, retain};
use crate::record::{Entry, Record, Tag};
use crate::thread::{Host, Thread};
use crate::word::Locked;

/// Each new moment makes the thread record all that it touches again, so they are rationed.
const WRITES_SET_APART: u64 = 16;
/// An annex with this many entries merges those that differ only in their bytes.
const TWINS_APART: usize = 16;

/// What a pass over a word's entries has found.
#[derive(Clone, Copy)]
pub(crate) struct Comparison {
    /// How many entries are left. They come first.
    pub kept: usize,
    /// Another thread had an entry that conflicts with the new one.
    pub is_shared: bool,
    /// The filter had to look, which may have moved the thread's time.
    pub is_news: bool,
    /// And one of those that it looked at was plain, or the new one is.
    pub may_race: bool,
    /// One of the thread's own records that the new one overlaps, or an empty one.
    pub previous: Record,
}

impl<H: Host> Thread<H> {
    /// Tells the agent what it must know of a new access, and takes out the entries that it replaces.
    ///
    /// If it reads, `read` is the edge that it then needs. `IS_MACHINERY` is what its tag says. It `supersedes`
    /// if it takes a lock for this thread alone.
    #[inline(always)]
    pub(crate) fn compare<const IS_MACHINERY: bool>(
        &mut self,
        entries: &mut [Entry],
        new: Entry,
        address: usize,
        read: Option<Edge>,
        supersedes: bool,
    ) -> Comparison {
        debug_assert_eq!(IS_MACHINERY, new.tag.is_machinery());
        let mut found = Comparison {
            kept: entries.len(),
            is_shared: false,
            is_news: false,
            may_race: false,
            previous: Record::default(),
        };
        let mut rest = entries;
        while let [old, ..] = rest {
            if old.record.overlaps(new.record) {
                let is_replaced = if old.record.shares_slot(new.record) {
                    found.previous = old.record;
                    // A loan outlasts its own thread's atomic writes.
                    stands_for::<IS_MACHINERY>(&new, old)
                        && !(new.record.writes() && !new.record.is_plain() && old.is_lent)
                } else {
                    if new.record.writes() || old.record.writes() {
                        found.is_shared = true;
                        if self.may_be_news::<IS_MACHINERY>(old, &new, read) {
                            self.tell_once(&mut found, rest, new, address, read);
                        }
                    }
                    let old = &rest[0];
                    stands_for::<IS_MACHINERY>(&new, old)
                        && (self.follows_enough::<IS_MACHINERY>(&new, old) || supersedes && self.is_superseded(old))
                };
                if is_replaced {
                    let left = rest[0].record.without(new.record.bytes());
                    if left.bytes() == 0 {
                        found.kept -= 1;
                        rest = remove_first(rest);
                        continue;
                    }
                    rest[0].record = left;
                }
            }
            rest = &mut rest[1..];
        }
        found
    }

    /// The filter looks at all the entries that are left, when it is shown the first that needs it.
    #[inline(always)]
    fn tell_once(
        &mut self,
        found: &mut Comparison,
        rest: &mut [Entry],
        new: Entry,
        address: usize,
        read: Option<Edge>,
    ) {
        std::hint::cold_path();
        if !std::mem::replace(&mut found.is_news, true) {
            found.may_race = self.tell(rest, Entry::new(new.record, new.context, new.tag), address, read);
        }
    }

    /// Puts an access after the entries of an annex that were `kept`. Returns its record, which is at the present moment.
    #[inline(always)]
    pub(crate) fn add_to_annex(&mut self, entries: &mut Entries, kept: usize, new: Entry) -> Record {
        let Entry { record, context, tag, checked, .. } = new.at(self.now);
        if kept < entries.len() || kept < TWINS_APART.min(self.limits.word_entries) {
            entries.put(kept, Entry { checked, ..Entry::new(record, context, tag) });
        } else {
            self.add_to_crowd(entries, Entry::new(record, context, tag));
        }
        record
    }

    /// The same, where the thread may be going through the word's bytes, to judge by its `latest` access.
    #[inline(always)]
    pub(crate) fn add_plain_to_annex(
        &mut self,
        entries: &mut Entries,
        kept: usize,
        new: Entry,
        latest: Record,
    ) -> Record {
        let new = new.at(self.now);
        if latest.is_like(new.record) && merge_into_twin(&mut entries.all()[..kept], new) {
            entries.truncate(kept);
            return new.record;
        }
        self.add_to_annex(entries, kept, new)
    }

    /// Whether this thread follows another's access so closely that a new one can replace it.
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
    fn follows_enough<const IS_MACHINERY: bool>(&self, new: &Entry, old: &Entry) -> bool {
        let is_summed = IS_MACHINERY && !new.record.is_plain();
        let is_settled = || self.past.has_settled(old.record, || self.shadow.finds_suspects.load(Relaxed));
        match new.record.writes() {
            // A race between the two has been reported, and one report is enough for a plain write.
            true if new.record.is_plain_write() => true,
            true if !is_summed => self.clock.covers(old.record.moment()),
            true => is_settled(),
            // A read that only a lock ordered may yet be half of a candidate.
            false => !old.is_lent && is_settled(),
        }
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
    #[inline(always)]
    pub(crate) fn supersede_sections(&self, entries: &mut Entries, bytes: u8) {
        entries.retain(|old| old.record.bytes() & bytes == 0 || !self.is_superseded(old));
    }

    /// A waiter's write never is: the waiter may yet be handed the lock, and a try that then fails must follow it.
    #[inline(always)]
    pub(crate) fn is_superseded(&self, old: &Entry) -> bool {
        old.tag == Tag::LOCK && old.record.slot() != self.now.slot() && self.clock.covers(old.record.moment())
    }

    /// If the annex is full, drops an access that `new` can stand for in the filter. A race with that may be missed.
    #[inline(never)]
    fn add_to_crowd(&mut self, entries: &mut Entries, new: Entry) {
        let is_spare = |old: &Entry| {
            // Only another thread's write ends a loan.
            let may_be_on_loan = old.is_lent && (!new.record.writes() || old.record.shares_slot(new.record));
            old.record.bytes() & !new.record.bytes() == 0 && any_stands_for(&new, old) && !may_be_on_loan
        };
        let all = entries.all();
        if merge_into_twin(all, new) {
            return;
        }
        let mut kept = all.len();
        if kept >= self.limits.word_entries
            && let Some(at) = all.iter().position(is_spare)
        {
            self.follow_dropped(&all[at]);
            self.shadow.evicted.fetch_add(1, Relaxed);
            all.copy_within(at + 1.., at);
            kept -= 1;
        }
        entries.put(kept, new.at(self.now));
    }
}

/// Whether a new access races with all that an old one does, and gives every edge that that would.
///
/// Machinery takes no edges from machinery, so it cannot stand for an access that must give one.
#[inline(always)]
fn stands_for<const IS_MACHINERY: bool>(new: &Entry, old: &Entry) -> bool {
    new.record.dominates(old.record) && (!IS_MACHINERY || old.tag.is_machinery())
}

/// The same, where it is not known beforehand whether the new one is machinery.
fn any_stands_for(new: &Entry, old: &Entry) -> bool {
    if new.tag.is_machinery() { stands_for::<true>(new, old) } else { stands_for::<false>(new, old) }
}

/// Gives a word with no annex the entries that were `kept`, and a new one. Returns whether that took an annex.
#[inline(always)]
pub(crate) fn add_in_place(word: &mut Locked<'_>, kept: &mut [Entry], new: Entry, needs_annex: bool) -> bool {
    let fresh = (!merge_into_twin(kept, new)).then_some(new);
    match (&*kept, fresh) {
        (&[], Some(only)) | (&[only], None) if !needs_annex => word.set_inline([only, Entry::default()]),
        (&[first], Some(second)) | (&[first, second], None) if !needs_annex => word.set_inline([first, second]),
        _ => {
            let annex = word.move_to_annex(kept);
            fresh.into_iter().for_each(|fresh| annex.entries.push(fresh));
        }
    }
    word.has_annex()
}

/// Lets an old entry and one that is added `late` replace each other by their times. Returns whether the old is kept.
#[inline(always)]
fn settle(old: &mut Entry, late: &mut Entry) -> bool {
    if old.record.shares_slot(late.record) && !old.is_lent {
        let [old_time, late_time] = [&*old, &*late].map(|it| it.record.moment().time());
        if old_time >= late_time && any_stands_for(old, late) {
            late.record = late.record.without(old.record.bytes());
        } else if old_time <= late_time && any_stands_for(late, old) {
            old.record = old.record.without(late.record.bytes());
        }
    } else if late.record.is_plain_write() {
        // It has been compared with the other threads' accesses, and none has come since.
        old.record = old.record.without(late.record.bytes());
    }
    old.record.bytes() != 0
}

/// Puts an access that was noted elsewhere among an annex's entries, of which some of its thread's may be later.
pub(crate) fn merge_late(entries: &mut Entries, mut late: Entry) {
    entries.retain(|old| settle(old, &mut late));
    if late.record.bytes() != 0 && !merge_into_twin(entries.all(), late) {
        entries.push(late);
    }
}

/// The same for any word, and an access that was [deferred](crate::deferred) or kept by a [page](crate::coarse).
pub(crate) fn merge_into_word(word: &mut Locked<'_>, mut late: Entry) {
    if let Some(annex) = word.annex() {
        merge_late(&mut annex.entries, late);
    } else {
        let (mut entries, count) = word.inline_entries();
        let kept = retain(&mut entries[..count], |old| settle(old, &mut late));
        if late.record.bytes() == 0 || !add_in_place(word, &mut entries[..kept], late, false) {
            return;
        }
    }
    word.note_latest(Record::FORGOTTEN);
}

/// Adds a plain access to an entry that differs only in its bytes, if there is one. So a loop over bytes makes one, not eight.
#[inline(always)]
fn merge_into_twin(entries: &mut [Entry], new: Entry) -> bool {
    let is_twin = |old: &&mut Entry| old.record.is_like(new.record) && old.is_from_same_place(&new) && !old.is_lent;
    let merge = |twin: &mut Entry| *twin = Entry::new(twin.record.with(new.record.bytes()), new.context, new.tag);
    new.record.is_plain() && entries.iter_mut().find(is_twin).map(merge).is_some()
}
