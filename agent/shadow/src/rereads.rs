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

use foresee_analysis::{ContextId, Edge, Order};

use crate::record::{Entry, Kind, Record, Tag};
use crate::shadow::Probe;
use crate::thread::{Host, Thread};
use crate::word::{Locked, Word};

pub(crate) const LINES: usize = 4096;
/// A word with more entries than this lends no more. Only a write can replace a lent one.
const CROWD: usize = 16;

/// It belongs to a clock slot, and outlasts each thread. All zeros is an empty one.
pub(crate) type Table = [Line; LINES];

/// One thread's latest access to a word with an annex. Only that thread writes it.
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
    fn record(&self) -> Record {
        Record(self.record.load(Relaxed))
    }

    /// Brings a lent entry of a word up to date. The word must be locked, which keeps the line from coming back to it.
    fn update(&self, entry: &mut Entry, word: usize) {
        let is_of_word = || self.word.load(SeqCst) == word;
        if is_of_word() {
            let (moment, context) = (Record(self.record.load(SeqCst)).moment(), self.context.load(Acquire));
            if is_of_word() && moment.time() > entry.record.moment().time() {
                (entry.record, entry.context) = (entry.record.at(moment), ContextId(context));
            }
        }
    }
}

impl<H: Host> Thread<H> {
    #[inline(always)]
    fn line_in(&self, table: &'static Table, address: usize) -> &'static Line {
        &table[((address / 8) & self.line_mask) % LINES]
    }

    /// The thread's line for a word, if the word has not been written since.
    #[inline(always)]
    fn current_line(&self, version: Option<u32>, address: usize) -> Option<&'static Line> {
        let (version, line) = (version?, self.line_in(self.table, address));
        let is_current = line.word.load(Relaxed) == address / 8
            && line.version.load(Relaxed) == version
            && line.releases.load(Relaxed) == self.shadow.releases.load(Relaxed)
            // An earlier thread in this slot knew what this one may not.
            && line.record().0 >= self.born.0;
        is_current.then_some(line)
    }

    /// Whether an access within one word is known without the word's lock, although [`Probe::has`] missed it.
    #[inline(always)]
    pub fn has_lately(&self, probe: Probe<'_>, kind: Kind, address: usize, size: usize) -> bool {
        let line = self.current_line(probe.0.and_then(Word::version), address);
        line.is_some_and(|line| line.record().includes(Record::new(self.stamp().0, kind, address, size)))
    }

    /// Notes a read in the thread's table, if that is all that it needs.
    #[inline(always)]
    pub(crate) fn reread(&self, word: &Word, new: Entry, address: usize, read: Edge) -> bool {
        let Some(line) = self.current_line(word.version(), address) else { return false };
        if !line.loan.has(Loan::needed(read)) || !line.record().is_same_access(new.record) {
            return false;
        }
        if Tag(line.tag.load(Relaxed)) != new.tag {
            return false;
        }
        if line.record() != new.record {
            line.loan.add(Loan::AHEAD | Loan::HOT);
            line.context.store(new.context.0, Relaxed);
            // A store may rightly come at the same time as a load. Either it sees this, or this sees its lock.
            line.record.store(new.record.0, if new.record.is_plain() { Release } else { SeqCst });
        }
        word.is_unlocked_at(line.version.load(Relaxed))
    }

    /// Whether an atomic load that has just been made is known to have seen the same store as the thread's last.
    ///
    /// If not, it must be made again, between [`Self::begin_atomic`] and [`Self::end_atomic`].
    #[inline(always)]
    pub fn reload(&self, address: usize, size: usize, order: Order, context: ContextId) -> bool {
        let record = Record::new(self.stamp().0, Kind::atomic(false, true), address, size);
        let (new, word) = (Entry::new(record, context, self.tag()), self.shadow.probe(address).0);
        word.is_some_and(|word| self.reread(word, new, address, if order.acquires() { Edge::Sync } else { Edge::Read }))
    }

    /// Comes first in each access to a word with an annex. It ends this thread's loan, and a write updates all.
    #[inline(always)]
    pub(crate) fn call_in_loans(&self, word: &mut Locked<'_>, address: usize, writes: bool) {
        if word.has_loans() {
            self.update_lent_entries(word, address, writes);
        }
    }

    #[inline(never)]
    fn update_lent_entries(&self, word: &mut Locked<'_>, address: usize, all: bool) {
        let mut has_loans = false;
        for entry in word.make_annex().entries.iter_mut().filter(|entry| entry.is_lent) {
            let slot = entry.record.moment().slot();
            if all || slot == self.now.slot() {
                self.line_in(self.shadow.slots.table(slot), address).update(entry, address / 8);
            }
            entry.is_lent = slot != self.now.slot();
            has_loans |= entry.is_lent;
        }
        word.set_has_loans(has_loans);
        let line = self.line_in(self.table, address);
        if line.word.load(Relaxed) == address / 8 {
            line.loan.remove(Loan::OPEN | Loan::AHEAD);
        }
    }

    /// Comes last in each access to a word with an annex, and unlocks it. `read` is given if it may be lent.
    #[inline(always)]
    pub(crate) fn remember(&self, mut word: Locked<'_>, new: Entry, address: usize, read: Option<Edge>) {
        let version = word.note_latest(new.record);
        let is_reread = self.lends_at_once || self.current_line(Some(version), address).is_some();
        let loan = read.filter(|&read| is_reread && self.lend(&mut word, new, read)).map_or(0, Loan::needed);
        drop(word);
        let line = self.line_in(self.table, address);
        if line.word.load(Relaxed) != address / 8 {
            if line.loan.has(Loan::HOT) {
                return line.loan.remove(Loan::HOT);
            }
            if line.loan.has(Loan::AHEAD) {
                self.end_loan(line.word.load(Relaxed) * 8);
            }
            line.word.store(0, Relaxed);
        }
        line.context.store(new.context.0, Release);
        line.record.store(new.record.0, Release);
        line.version.store(version, Relaxed);
        line.releases.store(self.shadow.releases.load(Relaxed), Relaxed);
        line.tag.store(new.tag.0, Relaxed);
        line.loan.0.store(loan, Relaxed);
        line.word.store(address / 8, Release);
    }

    /// Lends the entry of a read that has just been checked, if another such read could tell the agent nothing.
    #[inline(never)]
    fn lend(&self, word: &mut Locked<'_>, new: Entry, read: Edge) -> bool {
        let entries = &mut word.make_annex().entries;
        let may_lend = entries.len() <= CROWD
            && !new.tag.is_machinery()
            && entries.iter().all(|old| !self.is_news(old, &new, Some(read)) || self.follows_atomic(old, &new));
        let own = entries.iter_mut().find(|old| may_lend && old.record == new.record && old.is_from_same_place(&new));
        own.map(|own| own.is_lent = true).inspect(|()| word.set_has_loans(true)).is_some()
    }

    #[cold]
    fn end_loan(&self, address: usize) {
        if let Some(mut word) = self.lock_word(address, false) {
            self.call_in_loans(&mut word, address, false);
        }
    }
}
