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

use foresee_analysis::{ContextId, Edge};

use crate::record::{Entry, Record, Tag};
use crate::thread::{Host, Thread};
use crate::word::{Locked, Word};

pub(crate) const LINES: usize = 4096;

/// It belongs to a clock slot, and outlasts each thread. All zeros is an empty one.
pub(crate) type Table = [Line; LINES];

/// One thread's latest read of a word with an annex. Only that thread writes it.
#[repr(align(32))]
pub(crate) struct Line {
    /// The word's address over 8. Other threads read this and the next two.
    word: AtomicUsize,
    record: AtomicU64,
    context: AtomicU32,
    /// The word's version, and how often shadow had been given back, which starts versions again.
    version: AtomicU32,
    releases: AtomicU32,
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

    /// Whether a line has an earlier read like this one, of bytes that are still at this version.
    #[inline(always)]
    fn is_current(&self, line: &Line, new: Record, version: u32) -> bool {
        line.record().is_same_access(new)
            && line.version.load(Relaxed) == version
            && line.releases.load(Relaxed) == self.shadow.releases.load(Relaxed)
            // An earlier thread in this slot knew what this one may not.
            && line.record().0 >= self.born.0
    }

    /// Notes a read in the thread's table, if that is all that it needs.
    #[inline(always)]
    pub(crate) fn reread(
        &self,
        word: &Word,
        new: Record,
        tag: Tag,
        address: usize,
        read: Edge,
        context: impl FnOnce() -> ContextId,
    ) -> bool {
        let line = self.line_in(self.table, address);
        let version = line.version.load(Relaxed);
        if !line.is_of(address) || !self.is_current(line, new, word.version(new.bytes())) {
            return false;
        }
        let is_plain_repeat = new.is_plain() && line.record() == new;
        if !is_plain_repeat && (!line.loan.has(Loan::needed(read)) || Tag(line.tag.load(Relaxed)) != tag) {
            return false;
        }
        if line.record() != new {
            line.loan.add(Loan::AHEAD | Loan::HOT);
            line.context.store(context().0, Relaxed);
            // A store may rightly come at the same time as a load. Either it sees this, or this sees its lock.
            line.record.store(new.0, if new.is_plain() { Release } else { SeqCst });
        }
        word.is_at_rest() && word.version(new.bytes()) == version
    }

    /// Brings another thread's entry up to date, if it is lent and the new access is a write.
    #[inline(always)]
    pub(crate) fn update_for(&self, new: Record, old: &mut Entry, address: usize) {
        if new.writes() && old.is_lent {
            self.line_in(self.shadow.slots.table(old.record.moment().slot()), address).update(old, address / 8);
        }
    }

    /// Comes first in each read of a word with an annex. Returns whether the thread has made such a read before.
    #[inline(always)]
    pub(crate) fn end_own_loan(&self, word: &mut Locked<'_>, new: Record, address: usize) -> bool {
        let line = self.line_in(self.table, address);
        if line.is_of(address) && line.loan.has(Loan::AHEAD) {
            self.write_back(word, line, address);
        }
        self.limits.lends_at_once || line.is_of(address) && self.is_current(line, new, word.version(new.bytes()))
    }

    #[inline(never)]
    fn write_back(&self, word: &mut Locked<'_>, line: &Line, address: usize) {
        let entries = word.annex().into_iter().flat_map(|annex| &mut annex.entries);
        for entry in entries.filter(|entry| entry.is_lent && entry.record.moment().slot() == self.now.slot()) {
            line.update(entry, address / 8);
            entry.is_lent = false;
        }
        line.loan.remove(Loan::OPEN | Loan::AHEAD);
    }

    /// Comes last in each read of a word with an annex, and unlocks it.
    #[inline(always)]
    pub(crate) fn remember(&self, mut word: Locked<'_>, new: Entry, address: usize, read: Edge) {
        word.note_latest(new.record);
        let (line, version) = (self.line_in(self.table, address), word.version(new.record.bytes()));
        drop(word);
        if !line.is_of(address) {
            if line.loan.has(Loan::HOT) {
                return line.loan.remove(Loan::HOT);
            }
            if line.loan.has(Loan::AHEAD) {
                self.evict(line);
            }
            line.word.store(0, Relaxed);
        }
        line.context.store(new.context.0, Release);
        line.record.store(new.record.0, Release);
        line.version.store(version, Relaxed);
        line.releases.store(self.shadow.releases.load(Relaxed), Relaxed);
        line.tag.store(new.tag.0, Relaxed);
        line.loan.0.store(if new.is_lent { Loan::needed(read) } else { 0 }, Relaxed);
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
