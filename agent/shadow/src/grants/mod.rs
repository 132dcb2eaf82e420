//! Reading a shared word in parts, as a loop over bytes or over `u32`s does, without writing to its shadow.
//!
//! A [loan](crate::rereads) serves one read that is made again and again. These reads differ in their bytes, and each may
//! have a moment and a stack of its own. So a thread is *granted* those bytes of the word whose writes are all behind it,
//! and notes its latest read of each in a table of its own. Whoever writes a byte first takes it back from every thread,
//! which puts those reads among the word's entries:
//!
//! ```text
//! T1  read x.0  read x.1  read x.2: is granted x  read x.3: only noted
//! T2                                                                    write x.3: takes it back, and meets that read
//! ```
//!
//! A thread has a loan of a word or a grant, not both: a lent entry would not make way for a later read that was noted.

mod table;

use std::ops::Range;
use std::sync::atomic::Ordering::SeqCst;
use std::sync::atomic::compiler_fence;

use foresee_analysis::{ContextId, Edge, Moment};

use self::table::{Conditions, Lines};
pub(crate) use self::table::{LINES, Table};
use crate::annex::{Annex, Entries};
use crate::entries::{Comparison, merge_late};
use crate::map::words;
use crate::probe::Probe;
use crate::record::{Entry, Kind, Record, bytes, span};
use crate::shadow::Shadow;
use crate::thread::{Host, Thread};
use crate::word::{Locked, Word};

/// One in this many requests that find their line taken gets it. The rest keep a large array from churning the table.
const TURNS: u8 = 31;
/// After a write, a word must be read in parts this often before it is granted. One that keeps changing never is.
const PATIENCE: u8 = 16;
/// Tables only save time, so they leave this much address space to the shadow. Under most `ulimit`s there are none.
const RESERVED: usize = 1 << 40;

/// What a thread knows of its grants.
pub(crate) struct Grants {
    table: Option<&'static Table>,
    /// That of its [`Conditions`]. Grants with another are of no use to it.
    base: u64,
    turn: u8,
}

impl Grants {
    pub fn new(now: Moment) -> Self {
        Self { table: None, base: now.time() - 1, turn: 0 }
    }
}

/// Which bytes of a word may be granted, and to which clock slots. Slots that are 8 apart share a bit.
#[derive(Clone, Copy, Default)]
pub(crate) struct Granted {
    bytes: u8,
    slots: u8,
    /// How many more times a grant is to be refused.
    refusals: u8,
}

impl Granted {
    #[inline(always)]
    pub fn is_empty(self) -> bool {
        self.bytes == 0
    }

    #[inline(always)]
    pub fn note_write(&mut self) {
        self.refusals = PATIENCE;
    }

    fn add(&mut self, slot: usize, bytes: u8) {
        self.bytes |= bytes;
        self.slots |= u8::from(bytes != 0) << (slot % 8);
    }

    fn slots_below(self, count: usize) -> impl Iterator<Item = usize> {
        (0..count).filter(move |slot| self.slots >> (slot % 8) & 1 == 1)
    }
}

impl<H: Host> Thread<H> {
    #[inline(always)]
    fn conditions(&self) -> Conditions {
        Conditions { tag: self.tag, base: self.grants.base }
    }

    /// Notes a plain read within one word in the thread's table, if it has been granted those bytes.
    #[inline(always)]
    pub fn note_if_granted(&self, address: usize, size: usize, context: ContextId) -> bool {
        self.note_if(address, size, context, |lines, it| lines.allows(address, bytes(address, size), it))
    }

    /// The same for the bytes of a word that a range covers.
    #[inline(never)]
    pub(crate) fn note_bytes_if_granted(&self, word: usize, bytes: u8, context: ContextId) -> bool {
        let span = span(word, bytes);
        self.note_if_granted(span.start, span.len(), context)
    }

    /// The same for a range that one probe [reaches](Shadow::probe_range), if it has been granted all of it.
    #[inline(always)]
    pub fn note_range_if_granted(&self, probe: Probe<'_>, range: Range<usize>, context: ContextId) -> bool {
        let is_granted = |lines: Lines<'_>, it| words(range.clone()).all(|(at, bytes)| lines.allows(at, bytes, it));
        probe.open_word(range.start).is_some_and(Word::has_grants)
            && self.note_if(range.start, range.len(), context, is_granted)
    }

    #[inline(always)]
    fn note_if(
        &self,
        start: usize,
        size: usize,
        context: ContextId,
        is_granted: impl Fn(Lines<'_>, Conditions) -> bool,
    ) -> bool {
        let (Some(table), conditions) = (self.grants.table, self.conditions()) else { return false };
        let lines = Lines(table, self.limits.grant_lines);
        let Some(read) = conditions.read(self.now, context).filter(|_| is_granted(lines, conditions)) else {
            return false;
        };
        lines.note(start, size, read);
        // A write that has come meanwhile races with the read, and has not met it.
        compiler_fence(SeqCst);
        is_granted(lines, conditions)
    }

    /// Whether a grant is likely to pay, after a read that was compared with an annex and followed its `latest` access.
    #[inline(always)]
    pub(crate) fn wants_grant(&self, granted: &mut Granted, new: Record, latest: Record, found: &Comparison) -> bool {
        let is_read = |old: Record| !old.writes() && old.bytes() != 0;
        // The thread is going through the bytes and has more to come, or it has come back to some.
        let is_walk = || latest.is_like(new) && new.bytes().count_ones() <= 2 && found.kept > 2;
        let is_in_parts = is_read(latest) && latest.bytes() != new.bytes() && (is_walk() || is_read(found.previous));
        // What is left of a grant keeps a thread from a loan, so it must be able to grow again.
        if !(new.is_plain_read() && (is_in_parts || !granted.is_empty() || self.limits.grants_at_once)) {
            return false;
        }
        granted.refusals = granted.refusals.saturating_sub(1);
        granted.refusals == 0 || self.limits.grants_at_once
    }

    /// Comes after a read has been added to an annex.
    #[inline(never)]
    pub(crate) fn ask_for_grant(&mut self, mut word: Locked<'_>, address: usize) {
        // A deferred write could not tell whether it came after the latest read.
        if self.shadow.owner(address).is_some() {
            return;
        }
        let Some(lines) = self.prepare_for_grant(address) else { return };
        if lines.bytes(address) != 0 && !lines.allows(address, 0, self.conditions()) {
            self.grants.turn = (self.grants.turn + 1) % TURNS;
            let is_of_use = lines.base(address) == self.grants.base;
            if is_of_use && self.grants.turn != 0 && !self.limits.grants_at_once {
                return;
            }
            // No thread waits for one word while it has another.
            drop(word);
            self.give_up_line(lines, address);
            let Some(again) = self.lock_word(address, false).filter(Locked::has_annex) else { return };
            word = again;
        }
        if word.has_lent() {
            self.write_back(&mut word.make_annex().entries, address);
        }
        let (entries, read) = (&mut word.make_annex().entries, self.entry(Kind::READ, u8::MAX, ContextId::NONE));
        let is_news = |old: &&Entry| old.record.writes() && self.may_be_news::<false>(old, &read, Some(Edge::Read));
        let news = entries.all().iter().filter(is_news).fold(0, |bytes, write| bytes | write.record.bytes());
        lines.extend(address, !news, self.conditions());
        entries.granted.add(self.now.slot(), !news);
        word.note_grants();
    }

    /// Whether it has one of a word that is locked.
    pub(crate) fn has_grant(&self, address: usize) -> bool {
        self.grants.table.is_some_and(|table| Lines(table, self.limits.grant_lines).bytes_of(address) != 0)
    }

    fn prepare_for_grant(&mut self, address: usize) -> Option<Lines<'static>> {
        if self.conditions().read(self.now, ContextId::NONE).is_none() {
            self.grants = Grants::new(self.now);
        }
        let (table, mapped) = (self.shadow.slots.grants(self.now.slot()), &self.shadow.map.mapped);
        self.grants.table = table.get_or_map(mapped, self.limits.address_space.saturating_sub(RESERVED));
        let lines = Lines(self.grants.table?, self.limits.grant_lines);
        lines.make_room(address, &self.shadow.grant_bytes, self.limits.grant_bytes).then_some(lines)
    }

    fn give_up_line(&self, lines: Lines<'_>, address: usize) {
        let holder = lines.holder(address);
        if let Some(Annex { entries, .. }) = self.lock_word(holder, false).as_mut().and_then(Locked::annex) {
            lines.end(holder, lines.bytes(holder), self.now.slot()).for_each(|read| merge_late(entries, read));
        }
    }
}

impl Shadow {
    /// Comes before some bytes of a word are written or forgotten. The reads of them that `matter` become entries.
    #[inline(always)]
    pub(crate) fn take_back(&self, word: &mut Locked<'_>, address: usize, bytes: u8, matters: impl Fn(Record) -> bool) {
        if word.has_grants() && word.make_annex().entries.granted.bytes & bytes != 0 {
            self.take_back_from_all(&mut word.make_annex().entries, address, bytes, matters);
            word.note_grants();
        }
    }

    #[cold]
    fn take_back_from_all(&self, entries: &mut Entries, address: usize, bytes: u8, matters: impl Fn(Record) -> bool) {
        let count = self.limits.get().map_or(LINES, |limits| limits.grant_lines);
        let before = std::mem::take(&mut entries.granted);
        entries.granted.note_write();
        for slot in before.slots_below(self.slots.count()) {
            let Some(lines) = self.slots.grants(slot).get().map(|table| Lines(table, count)) else { continue };
            let held = lines.bytes_of(address);
            if held & bytes != 0 {
                let reads = lines.end(address, held & bytes, slot);
                reads.filter(|read| matters(read.record)).for_each(|read| merge_late(entries, read));
            }
            entries.granted.add(slot, held & !bytes);
        }
    }
}

#[cfg(test)]
mod tests {
    use foresee_analysis::{Op, ThreadId};

    use super::*;
    use crate::shadow::Limits;

    #[derive(Clone)]
    struct Nobody;

    impl Host for Nobody {
        fn send(&self, _: ThreadId, _: Op, _: ContextId) {}

        fn locate(&self, _: usize) -> (ContextId, u64) {
            (ContextId::NONE, 0)
        }

        fn give_up(&self, problem: &'static str) {
            panic!("{problem}");
        }
    }

    #[test]
    fn reads_keep_their_times_long_after_the_grant() {
        static SHADOW: Shadow = Shadow::new();
        const WORD: usize = 1 << 20;
        SHADOW.limit(Limits::default());
        let mut thread = Thread::adopt(&SHADOW, Nobody, ThreadId(1)).unwrap();
        let (early, late) = (thread.now.time(), thread.now.time() + (1 << 32));
        for (time, count) in [(early, 8), (late, 4)] {
            thread.now = Moment::new(0, time);
            (0..count).for_each(|at| thread.access(Kind::READ, WORD + at..WORD + at + 1, ContextId(1 + at as u32)));
            assert!(thread.note_range_if_granted(SHADOW.probe(WORD).unwrap(), WORD..WORD + 1, ContextId(1)));
        }

        let mut word = thread.lock_word(WORD, false).unwrap();
        SHADOW.take_back(&mut word, WORD, u8::MAX, |_| true);
        let mut reads = Vec::from_iter(word.make_annex().entries.all().iter().map(|it| it.record));
        reads.sort_by_key(|read| read.bytes());
        let expected = (0..8).map(|at| (1 << at, if at < 4 { late } else { early }));
        assert!(reads.iter().map(|read| (read.bytes(), read.moment().time())).eq(expected), "{reads:?}");
    }
}
