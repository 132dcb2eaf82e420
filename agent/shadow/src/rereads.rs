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
use std::sync::atomic::{AtomicU8, AtomicU16, AtomicU32, AtomicU64, AtomicUsize};

use foresee_analysis::{ContextId, Edge, Moment};

use crate::annex::Entries;
use crate::entries::Comparison;
use crate::mapped::populate;
use crate::record::{Entry, Kind, Record, Tag, bytes};
use crate::thread::{Host, Thread};
use crate::word::{Locked, Word};

pub(crate) const LINES: usize = 1 << 15;
/// A word that is read again only after more time than this would just push others out of the table.
const SOON: u64 = (LINES / 2) as u64 * Moment::STEP;
/// A word with more entries than this lends no more. Only a write can replace a lent one.
const CROWD: usize = 16;
/// A thread in one of the first few slots that has used this many fresh lines gets memory for all its table.
const FRESH_LINES: usize = 32;
const POPULATED_SLOTS: usize = 16;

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
    /// The tag that a read must have to be noted here.
    tag: AtomicU16,
    loan: AtomicU8,
    activity: AtomicU8,
}

/// Which reads a line can take.
#[derive(Clone, Copy)]
enum Loan {
    None,
    /// Those that do not acquire.
    Open,
    Acquired,
}

/// How a line has been used since its entry was lent.
#[derive(Clone, Copy)]
enum Activity {
    None,
    /// It is ahead of the entry.
    Ahead,
    /// It has also noted a read since another word last asked for it.
    Hot,
}

impl Loan {
    #[inline(always)]
    fn needed(read: Edge) -> Self {
        if read == Edge::Sync { Self::Acquired } else { Self::Open }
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

    #[inline(always)]
    fn allows(&self, needed: Loan) -> bool {
        self.loan.load(Relaxed) >= needed as u8
    }

    #[inline(always)]
    fn has_been(&self, activity: Activity) -> bool {
        self.activity.load(Relaxed) >= activity as u8
    }

    #[inline(always)]
    fn set_activity(&self, activity: Activity) {
        self.activity.store(activity as u8, Relaxed);
    }

    #[inline(always)]
    fn close(&self) {
        self.loan.store(Loan::None as u8, Relaxed);
        self.set_activity(Activity::None);
    }

    /// Brings a lent entry of a word up to date. The word must be locked, which keeps the line from coming back to it.
    #[inline(never)]
    fn update(&self, entry: &mut Entry, word: usize) {
        let is_of_word = || self.word.load(SeqCst) == word;
        if is_of_word() {
            let (latest, context) = (Record(self.record.load(SeqCst)), self.context.load(Acquire));
            let reread = entry.record.at(latest.moment());
            // A write may have taken some of the entry's bytes.
            if is_of_word() && reread.0 > entry.record.0 && reread.with(latest.bytes()) == latest {
                (entry.record, entry.context) = (reread, ContextId(context));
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
    pub fn reread(&self, word: &Word, address: usize, size: usize, context: ContextId) -> bool {
        self.note_in_table(word, &self.entry(Kind::READ, bytes(address, size), context), address, Edge::Read)
    }

    /// The same for any read.
    #[inline(always)]
    pub(crate) fn note_in_table(&self, word: &Word, new: &Entry, address: usize, read: Edge) -> bool {
        let (line, record) = (self.line_in(self.table, address), new.record);
        let is_open = word.has_lent()
            && line.is_of(address)
            && line.record().is_same_access(record)
            && line.allows(Loan::needed(read))
            && Tag(line.tag.load(Relaxed)) == new.tag
            && line.era.load(Relaxed) == self.shadow.era.load(Relaxed);
        // Even a load whose value is not used would fetch the line.
        if !is_open {
            return false;
        }
        let version = line.version.load(Relaxed);
        if word.version(record.bytes()) != version {
            return false;
        }
        if line.record() != record {
            line.set_activity(Activity::Hot);
            line.context.store(new.context.0, Relaxed);
            // A store may rightly come at the same time as a load. Either it sees this, or this sees its lock.
            line.record.store(record.0, if record.is_plain() { Release } else { SeqCst });
        }
        word.is_at_rest_since(version, record.bytes())
    }

    /// Brings another thread's entry up to date, before a write is compared with it.
    #[inline(always)]
    pub(crate) fn update_if_lent(&self, old: &mut Entry, address: usize) {
        if old.is_lent {
            self.line_in(self.shadow.slots.table(old.record.slot()), address).update(old, address / 8);
        }
    }

    /// Comes before a read is put among an annex's entries, since it may replace some of the one that is lent.
    #[inline(always)]
    pub(crate) fn end_loan_under<const IS_MACHINERY: bool>(&self, word: &mut Locked<'_>, new: Record, address: usize) {
        let line = self.line_in(self.table, address);
        if word.has_lent() && line.is_of(address) && line.allows(Loan::Open) && line.record().overlaps(new) {
            // The same read will replace the entry, unless it is machinery, so the line has nothing to add.
            if line.record().is_same_access(new) && !IS_MACHINERY {
                line.close();
            } else {
                self.write_back(&mut word.make_annex().entries, address);
            }
        }
    }

    /// Ends all the thread's loans of a word. Its line may be another word's by now.
    #[inline(never)]
    pub(crate) fn write_back(&self, entries: &mut Entries, address: usize) {
        let line = self.line_in(self.table, address);
        for entry in entries.all().iter_mut().filter(|entry| entry.is_lent && entry.record.slot() == self.now.slot()) {
            if line.has_been(Activity::Ahead) {
                line.update(entry, address / 8);
            }
            entry.is_lent = false;
        }
        if line.is_of(address) {
            line.close();
        }
    }

    /// Ends a read that has been added to an annex, and perhaps lends its entry.
    #[inline(always)]
    pub(crate) fn end_read<const IS_MACHINERY: bool>(
        &self,
        mut word: Locked<'_>,
        new: Record,
        found: &Comparison,
        address: usize,
        read: Edge,
    ) {
        let (latest, previous) = (word.latest(), found.previous);
        word.note_read(new, previous);
        if IS_MACHINERY || found.is_news {
            return;
        }
        let is_soon = |earlier: Record| new.moment().bits().wrapping_sub(earlier.moment().bits()) < SOON;
        // The next write would end the loan, unless it is this thread's own to an atomic.
        let is_worth_it = match latest.writes() && latest.overlaps(new) {
            true => !new.is_plain() && is_soon(latest),
            false => previous.is_same_access(new) && is_soon(previous),
        };
        if is_worth_it && !self.is_read_in_parts(&mut word) || self.limits.lends_at_once {
            self.lend(word, new, address, read);
        }
    }

    /// Whether the next read is likely to be of other bytes, and so to end a loan, as in a hash table's control bytes.
    ///
    /// It says so only under an exclusive lock, whose tag excludes itself. Readers that run together gain more from loans.
    #[inline(always)]
    fn is_read_in_parts(&self, word: &mut Locked<'_>) -> bool {
        self.tag.excludes(self.tag) && word.make_annex().entries.leading_writes() > 1
    }

    /// Ends an atomic write. The thread's loan of the word stays open, since it has nothing to learn from itself.
    #[inline(always)]
    pub(crate) fn note_own_write(&self, word: &mut Locked<'_>, write: Record, address: usize) {
        let line = self.line_in(self.table, address);
        let is_lent = word.has_lent() && line.is_of(address);
        let lent = is_lent.then(|| line.record()).filter(|it| it.overlaps(write)).map(Record::bytes);
        let lent = lent.filter(|&bytes| word.version(bytes) == line.version.load(Relaxed));
        word.note_latest(write);
        lent.into_iter().for_each(|bytes| line.version.store(word.version(bytes), Relaxed));
    }

    /// Lends the entry that was added last, if it is no more than this read and the thread's table has a line to spare.
    #[inline(never)]
    fn lend(&self, mut word: Locked<'_>, record: Record, address: usize, read: Edge) {
        if record.is_plain() && word.has_grants() && self.has_grant(address) {
            return;
        }
        let (line, entries) = (self.line_in(self.table, address), &mut word.make_annex().entries);
        if line.has_been(Activity::Hot) {
            return line.set_activity(Activity::Ahead);
        }
        // A deferred write could not tell whether it came after the latest read.
        if self.shadow.owner(address).is_some() {
            return;
        }
        if line.is_of(address) && line.allows(Loan::Open) {
            self.write_back(entries, address);
        }
        let entries = Some(entries.all()).filter(|all| all.len() <= CROWD);
        let Some(entry) = entries.and_then(<[_]>::last_mut).filter(|last| last.record == record) else { return };
        entry.is_lent = true;
        let entry = *entry;
        word.note_loan();
        let version = word.version(record.bytes());
        drop(word);
        if line.has_been(Activity::Ahead) {
            self.evict(line);
        }
        if line.is_of(0) {
            self.count_fresh_line();
        }
        line.word.store(0, Relaxed);
        line.context.store(entry.context.0, Release);
        line.record.store(record.0, Release);
        line.version.store(version, Relaxed);
        line.era.store(self.shadow.era.load(Relaxed), Relaxed);
        line.tag.store(entry.tag.0, Relaxed);
        line.loan.store(Loan::needed(read) as u8, Relaxed);
        line.set_activity(Activity::None);
        line.word.store(address / 8, Release);
    }

    /// A line is read before it is written, so each page of the table would take [two faults](crate::map::Leaf::begin_page).
    #[cold]
    fn count_fresh_line(&self) {
        self.fresh_lines.update(|count| count + 1);
        if self.fresh_lines.get() == FRESH_LINES && self.now.slot() < POPULATED_SLOTS {
            populate(self.table, size_of::<Table>());
        }
    }

    #[cold]
    fn evict(&self, line: &Line) {
        let address = line.word.load(Relaxed) * 8;
        if let Some(annex) = self.lock_word(address, false).as_mut().and_then(Locked::annex) {
            self.write_back(&mut annex.entries, address);
        }
    }
}
