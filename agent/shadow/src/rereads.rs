//! Reading a shared word again without writing to its shadow.
//!
//! A thread's latest read of a word must be kept, since a later write may follow the earlier reads and not that one:
//!
//! ```text
//! T1  read x  store flag (Release)  read x
//! T2                                        load flag (Acquire)  write x
//! ```
//!
//! But if all the readers of a word put theirs in its annex, its cache lines would pass from core to core at each read.
//! So a thread that keeps reading a word *lends* its entry: from then on it notes its reads in a table of its own, for
//! as long as the word's version stays the same. Whoever writes the word first brings the lent entries up to date from
//! their threads' tables, and so sees just what it would have seen without them.

use std::sync::atomic::Ordering::{Acquire, Relaxed, Release, SeqCst};
use std::sync::atomic::{AtomicU16, AtomicU32, AtomicU64, AtomicUsize};

use foresee_analysis::{ContextId, Edge, Moment};

use crate::record::{Entry, Kind, Record, Tag, bytes};
use crate::shadow::Probe;
use crate::thread::{Host, Thread};
use crate::word::{Locked, Word};

pub(crate) const LINES: usize = 4096;
/// A word that is read again only after more time than this would just push others out of the table.
const SOON: u64 = 256 * Moment::STEP;
/// A word with more entries than this lends no more. Only a write can replace a lent one.
const CROWD: usize = 16;

/// It belongs to a clock slot, and outlasts each thread. All zeros is an empty one.
pub(crate) type Table = [Line; LINES];

/// One thread's latest read of a word with an annex. Only that thread writes it.
#[repr(align(32))]
pub(crate) struct Line {
    /// The word's address over 8. Other threads read this and the next two.
    word: AtomicUsize,
    record: AtomicU64,
    context: AtomicU32,
    /// The word's version, and the shadow's era.
    version: AtomicU32,
    era: AtomicU32,
    /// The tag that a read must have to be noted here, if the entry is lent.
    tag: AtomicU16,
    loan: Loan,
}

#[repr(transparent)]
struct Loan(AtomicU16);

impl Loan {
    const OPEN: u16 = 1;
    /// The atomic load that was checked acquired.
    const ACQUIRED: u16 = 2;
    /// The line is ahead of the entry.
    const AHEAD: u16 = 4;
    /// A read was noted since another word last asked for the line.
    const HOT: u16 = 8;

    #[inline(always)]
    fn has(&self, flags: u16) -> bool {
        self.0.load(Relaxed) & flags == flags
    }

    #[inline(always)]
    fn add(&self, flags: u16) {
        self.0.store(self.0.load(Relaxed) | flags, Relaxed);
    }

    #[inline(always)]
    fn remove(&self, flags: u16) {
        self.0.store(self.0.load(Relaxed) & !flags, Relaxed);
    }

    #[inline(always)]
    fn needed(read: Edge) -> u16 {
        Self::OPEN | if read == Edge::Sync { Self::ACQUIRED } else { 0 }
    }
}

impl Line {
    #[inline(always)]
    fn is_of(&self, address: usize) -> bool {
        self.word.load(Relaxed) == address / 8
    }

    #[inline(always)]
    fn record(&self) -> Record {
        Record(self.record.load(Relaxed))
    }

    /// Brings a lent entry of a word up to date. The word must be locked, which keeps the line from coming back to it.
    #[inline(never)]
    fn update(&self, entry: &mut Entry, word: usize) {
        let is_of_word = || self.word.load(SeqCst) == word;
        if is_of_word() {
            let (latest, context) = (Record(self.record.load(SeqCst)), self.context.load(Acquire));
            let renewed = entry.record.at(latest.moment());
            // A write may have taken some of the entry's bytes.
            if is_of_word() && renewed.0 > entry.record.0 && renewed.with(latest.bytes()) == latest {
                (entry.record, entry.context) = (renewed, ContextId(context));
            }
        }
    }
}

impl<H: Host> Thread<H> {
    #[inline(always)]
    fn line_in(&self, table: &'static Table, address: usize) -> &'static Line {
        &table[((address / 8) & (self.limits.table_lines - 1)) % LINES]
    }

    /// Notes a plain read in the thread's table, if that is all that it needs. The bytes must lie in one word.
    #[inline(always)]
    pub fn reread(&self, probe: Probe<'_>, address: usize, size: usize, context: ContextId) -> bool {
        self.note_in_table(
            probe.0.word(address),
            &self.entry(Kind::READ, bytes(address, size), context),
            address,
            Edge::Read,
        )
    }

    /// The same for any read.
    #[inline(always)]
    pub(crate) fn note_in_table(&self, word: &Word, new: &Entry, address: usize, read: Edge) -> bool {
        let (line, record) = (self.line_in(self.table, address), new.record);
        let is_open = line.is_of(address)
            && line.record().is_same_access(record)
            && line.loan.has(Loan::needed(read))
            && Tag(line.tag.load(Relaxed)) == new.tag
            && word.version(record.bytes()) == line.version.load(Relaxed)
            && line.era.load(Relaxed) == self.shadow.era.load(Relaxed);
        if !is_open {
            return false;
        }
        if line.record() != record {
            line.loan.add(Loan::AHEAD | Loan::HOT);
            line.context.store(new.context.0, Relaxed);
            // A store may rightly come at the same time as a load. Either it sees this, or this sees its lock.
            line.record.store(record.0, if record.is_plain() { Release } else { SeqCst });
        }
        word.is_at_rest() && word.version(record.bytes()) == line.version.load(Relaxed)
    }

    /// Brings another thread's entry up to date, if it is lent and the new access is a write.
    #[inline(always)]
    pub(crate) fn update_for(&self, new: Record, old: &mut Entry, address: usize) {
        if new.writes() && old.is_lent {
            self.line_in(self.shadow.slots.table(old.record.moment().slot()), address).update(old, address / 8);
        }
    }

    /// Comes before a read is compared with an annex's entries, since it may replace the one that is lent.
    #[inline(always)]
    pub(crate) fn end_own_loan(&self, word: &mut Locked<'_>, address: usize) {
        let line = self.line_in(self.table, address);
        if line.is_of(address) && line.loan.has(Loan::OPEN) {
            self.write_back(word, line, address);
        }
    }

    #[inline(never)]
    fn write_back(&self, word: &mut Locked<'_>, line: &Line, address: usize) {
        let entries = word.annex().into_iter().flat_map(|annex| &mut annex.entries);
        for entry in entries.filter(|entry| entry.is_lent && entry.record.moment().slot() == self.now.slot()) {
            line.update(entry, address / 8);
            entry.is_lent = false;
        }
        line.loan.remove(Loan::OPEN | Loan::AHEAD | Loan::HOT);
    }

    /// Ends a read that [renews](crate::renewals) the entry at a place, and perhaps lends that.
    #[inline(always)]
    pub(crate) fn renew_read(&self, mut word: Locked<'_>, at: usize, new: &Entry, address: usize) {
        let was_just_written = word.latest().writes() && word.latest().overlaps(new.record);
        let entry = &mut word.make_annex().entries[at];
        let is_soon = new.record.moment().time() - entry.record.moment().time() < SOON;
        entry.renew(new);
        word.note_latest(new.record);
        // The next write would end the loan.
        if is_soon && !was_just_written {
            self.lend(word, at, address);
        }
    }

    /// Ends a read that was compared in full.
    #[inline(always)]
    pub(crate) fn end_read(&self, mut word: Locked<'_>, record: Record, address: usize) {
        word.note_latest(record);
        if self.limits.lends_at_once
            && let Some(at) = word.make_annex().entries.iter().position(|entry| entry.record == record)
        {
            self.lend(word, at, address);
        }
    }

    /// Lends the entry at a place, if it is checked and the thread's table has a line to spare.
    #[inline(never)]
    fn lend(&self, mut word: Locked<'_>, at: usize, address: usize) {
        let (line, entries) = (self.line_in(self.table, address), &word.make_annex().entries);
        let (entry, is_crowded) = (entries[at], entries.len() > CROWD);
        let Some(read) = entry.checked.filter(|_| !is_crowded && !entry.tag.is_machinery()) else { return };
        if line.loan.has(Loan::HOT) {
            return line.loan.remove(Loan::HOT);
        }
        self.end_own_loan(&mut word, address);
        word.make_annex().entries[at].is_lent = true;
        let version = word.version(entry.record.bytes());
        drop(word);
        if line.loan.has(Loan::AHEAD) {
            self.evict(line);
        }
        line.word.store(0, Relaxed);
        line.context.store(entry.context.0, Release);
        line.record.store(entry.record.0, Release);
        line.version.store(version, Relaxed);
        line.era.store(self.shadow.era.load(Relaxed), Relaxed);
        line.tag.store(entry.tag.0, Relaxed);
        line.loan.0.store(Loan::needed(read), Relaxed);
        line.word.store(address / 8, Release);
    }

    #[cold]
    fn evict(&self, line: &Line) {
        let address = line.word.load(Relaxed) * 8;
        if let Some(mut word) = self.lock_word(address, false) {
            self.write_back(&mut word, line, address);
        }
    }
}
