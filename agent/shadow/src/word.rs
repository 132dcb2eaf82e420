//! The shadow of one 8-byte word.
//!
//! Two accesses fit in place. A word that needs more, or that is used as an atomic, moves to an annex on the heap. So
//! neighbours in a word never push each other out.

use std::sync::atomic::Ordering::{Relaxed, Release, SeqCst};
use std::sync::atomic::{AtomicBool, AtomicU16, AtomicU32, AtomicU64};
use std::time::Duration;

use foresee_analysis::{ContextId, prefetch_to_write};

use crate::annex::Annex;
use crate::record::{Entry, Kind, Record, Stamp, Tag, bytes};

const LOCKED: u32 = 1;
const ANNEXED: u32 = 2;
/// An entry of this annex is, or has been, [lent](crate::rereads). If not, no thread's table need be looked at.
const LENT: u32 = 4;
/// Some thread may have been [granted](crate::grants) bytes of this word, which has an annex.
const GRANTED: u32 = 8;
/// The rest of the state counts writes.
const VERSION: u32 = 16;

const HALVES: [u8; 2] = [0x0F, 0xF0];

/// The bytes that the hint at spilled entries counts in, and how many of those entries are asked for.
const SPILL_UNIT: isize = 64;
const SPILL_FETCHED: usize = 16;

const SPINS: u32 = 12;
/// Each look at a locked word takes its line from the holder, who must fetch it back. So looks are at least this many
/// pauses apart.
const PAUSES: u32 = 4;
const YIELDS: u32 = 100;
const FIRST_NAP: Duration = Duration::from_micros(100);
/// Naps grow, or hundreds of waiters would take all the cores just to wake, and leave none for the holder.
const DOUBLINGS: u32 = 6;
/// About a minute. Only a signal handler that never returns keeps a word locked for so long.
const NAPS: u32 = 10_000;

/// The shadow of one word. All zeros is an empty one.
#[repr(C)]
pub struct Word {
    /// With an annex: its [latest](Locked::note_latest) record, and its address where a record has its moment.
    records: [AtomicU64; 2],
    /// With an annex: the state as of the latest write to each half of the word.
    contexts: [AtomicU32; 2],
    /// With an annex: the two halves of a [hint](Locked::note_spill) at where its entries are, or zero.
    tags: [AtomicU16; 2],
    state: AtomicU32,
}

impl Word {
    /// Whether one of its records includes this access. It takes no lock.
    #[inline(always)]
    pub(crate) fn has(&self, stamp: Stamp, kind: Kind, bytes: u8) -> bool {
        self.records.iter().any(|kept| Record(kept.load(Relaxed)).includes(stamp, kind, bytes))
    }

    /// The same for an access at an address in it.
    #[inline(always)]
    pub fn is_repeat(&self, stamp: Stamp, kind: Kind, address: usize, size: usize) -> bool {
        self.has(stamp, kind, bytes(address, size))
    }

    #[inline]
    pub(crate) fn is_empty(&self) -> bool {
        self.records[0].load(Relaxed) | self.records[1].load(Relaxed) == 0
    }

    /// Those of a word with no annex.
    #[inline(always)]
    pub(crate) fn records(&self) -> [Record; 2] {
        self.records.each_ref().map(|record| Record(record.load(Relaxed)))
    }

    /// Whether it has more entries than fit in place, or an atomic.
    #[inline(always)]
    pub fn has_annex(&self) -> bool {
        self.state.load(Relaxed) & ANNEXED != 0
    }

    #[inline(always)]
    pub(crate) fn has_lent(&self) -> bool {
        self.state.load(Relaxed) & LENT != 0
    }

    /// Whether some thread may have been granted bytes of it.
    #[inline(always)]
    pub fn has_grants(&self) -> bool {
        self.state.load(Relaxed) & GRANTED != 0
    }

    /// A number that changes whenever one of these bytes is written, if the word has an annex.
    ///
    /// The halves count apart, since std's locks keep their poison flag beside their state.
    #[inline(always)]
    pub(crate) fn version(&self, bytes: u8) -> u32 {
        match HALVES.map(|half| bytes & half != 0) {
            [true, true] => self.state.load(Relaxed) & !LOCKED,
            [_, is_second] => self.contexts[usize::from(is_second)].load(Relaxed),
        }
    }

    /// Whether it has an annex, these bytes still have that version, and nobody can be in the middle of writing them.
    #[inline(always)]
    pub(crate) fn is_at_rest_since(&self, version: u32, bytes: u8) -> bool {
        match self.state.load(SeqCst) {
            state if HALVES.iter().all(|half| bytes & half != 0) => state == version,
            state => state & (LOCKED | ANNEXED) == ANNEXED && self.version(bytes) == version,
        }
    }

    /// Fails only once checking has `stopped`, or should.
    #[inline(always)]
    pub(crate) fn lock(&self, stopped: &AtomicBool) -> Option<Locked<'_>> {
        if self.has_annex() {
            self.prefetch_annex();
        }
        self.try_lock().or_else(|| self.wait(stopped))
    }

    /// Another core may have written the word and its annex last. Asking for the annex early makes one wait of three.
    #[inline(always)]
    pub(crate) fn prefetch_annex(&self) {
        prefetch_to_write::<Annex>(self.annex_address());
    }

    /// Asks for the entries that have outgrown the annex, without waiting for the annex to say where they are.
    #[inline(always)]
    pub(crate) fn prefetch_spill(&self) {
        let [low, high] = self.tags.each_ref().map(|half| i32::from(half.load(Relaxed)));
        let distance = (high << u16::BITS | low) as isize * SPILL_UNIT;
        if distance != 0 {
            prefetch_to_write::<[Entry; SPILL_FETCHED]>(self.annex_address().wrapping_byte_offset(distance).cast());
        }
    }

    #[inline(always)]
    pub(crate) fn try_lock(&self) -> Option<Locked<'_>> {
        (self.state.fetch_or(LOCKED, SeqCst) & LOCKED == 0)
            .then(|| Locked { word: self, state: self.state.load(Relaxed) & !LOCKED })
    }

    /// The same, if it has no annex.
    #[inline(always)]
    pub(crate) fn try_lock_in_place(&self) -> Option<Locked<'_>> {
        let state = self.state.load(Relaxed) & !(LOCKED | ANNEXED);
        self.state
            .compare_exchange(state, state | LOCKED, SeqCst, Relaxed)
            .is_ok()
            .then(|| Locked { word: self, state })
    }

    /// The same, if it has one.
    #[inline(always)]
    pub(crate) fn try_lock_annex(&self) -> Option<Locked<'_>> {
        let state = self.state.load(Relaxed) & !LOCKED | ANNEXED;
        self.prefetch_annex();
        self.state
            .compare_exchange(state, state | LOCKED, SeqCst, Relaxed)
            .is_ok()
            .then(|| Locked { word: self, state })
    }

    #[cold]
    fn wait(&self, stopped: &AtomicBool) -> Option<Locked<'_>> {
        (0..SPINS + YIELDS + NAPS).take_while(|_| !stopped.load(Relaxed)).find_map(|round| {
            match round {
                ..SPINS => (0..PAUSES << round.min(2)).for_each(|_| std::hint::spin_loop()),
                _ if round < SPINS + YIELDS => std::thread::yield_now(),
                _ => std::thread::sleep(FIRST_NAP * (1 << DOUBLINGS.min(round - SPINS - YIELDS))),
            }
            if self.state.load(Relaxed) & LOCKED == 0 { self.try_lock() } else { None }
        })
    }

    /// It means something only while the word has an annex.
    #[inline(always)]
    fn annex_address(&self) -> *mut Annex {
        std::ptr::with_exposed_provenance_mut((self.records[1].load(Relaxed) >> Record::MOMENT_SHIFT) as usize)
    }

    /// Gives an empty word its first entry. Its page must not be open.
    #[inline(always)]
    pub(crate) fn begin(&self, entry: Entry) {
        self.records[0].store(entry.record.0, Relaxed);
        self.contexts[0].store(entry.context.0, Relaxed);
        self.tags[0].store(entry.tag.0, Relaxed);
    }

    /// Empties a word that has no annex. Nothing may be using its memory.
    #[inline]
    pub(crate) fn erase(&self) {
        self.records.iter().for_each(|record| record.store(0, Relaxed));
    }
}

/// A word that this thread alone may change.
#[repr(C)]
pub(crate) struct Locked<'a> {
    word: &'a Word,
    state: u32,
}

impl Locked<'_> {
    #[inline(always)]
    pub fn has_annex(&self) -> bool {
        self.state & ANNEXED != 0
    }

    #[inline(always)]
    pub fn has_lent(&self) -> bool {
        self.state & LENT != 0
    }

    #[inline(always)]
    pub fn has_grants(&self) -> bool {
        self.state & GRANTED != 0
    }

    /// Comes after a change in what is granted. It may change the version, which only ends a loan early.
    #[inline(always)]
    pub fn note_grants(&mut self) {
        let is_empty = self.make_annex().entries.granted.is_empty();
        self.state = if is_empty { self.state & !GRANTED } else { self.state | GRANTED };
    }

    /// It may change the version, but no loan is open before the first.
    #[inline(always)]
    pub fn note_loan(&mut self) {
        self.state |= LENT;
    }

    #[inline(always)]
    pub fn version(&self, bytes: u8) -> u32 {
        if HALVES.iter().all(|half| bytes & half != 0) { self.state } else { self.word.version(bytes) }
    }

    #[inline]
    pub fn annex(&mut self) -> Option<&mut Annex> {
        // SAFETY: the flag says that `make_annex` put a live box here, and the lock makes it this thread's.
        (self.state & ANNEXED != 0).then(|| unsafe { &mut *self.word.annex_address() })
    }

    #[inline(always)]
    pub fn make_annex(&mut self) -> &mut Annex {
        if !self.has_annex() {
            self.move_all_to_annex();
        }
        // SAFETY: as for `annex`.
        unsafe { &mut *self.word.annex_address() }
    }

    #[inline(never)]
    fn move_all_to_annex(&mut self) {
        let (entries, count) = self.inline_entries();
        self.move_to_annex(&entries[..count]);
    }

    /// Gives a word that has none an annex, with these entries in place of its own.
    #[inline(always)]
    pub fn move_to_annex(&mut self, entries: &[Entry]) -> &mut Annex {
        debug_assert!(!self.has_annex());
        let mut annex = Box::write(Box::new_uninit(), Annex::default());
        entries.iter().for_each(|&entry| annex.entries.push(entry));
        let address = Box::into_raw(annex).expose_provenance() as u64;
        self.word.records[0].store(0, Relaxed);
        self.word.records[1].store(address << Record::MOMENT_SHIFT, Relaxed);
        self.state |= ANNEXED;
        self.word.tags.iter().for_each(|half| half.store(0, Relaxed));
        self.word.contexts.iter().for_each(|half| half.store(self.state, Relaxed));
        // SAFETY: as for `annex`.
        unsafe { &mut *self.word.annex_address() }
    }

    /// Puts up to two entries in the place of an annex that has no atomic.
    #[inline(never)]
    pub fn drop_annex(&mut self, entries: [Entry; 2]) {
        let annex = self.take_annex();
        debug_assert!(annex.is_some_and(|annex| annex.atomics.is_empty()));
        self.set_inline(entries);
    }

    /// Empties the word.
    pub fn take_annex(&mut self) -> Option<Box<Annex>> {
        debug_assert!(!self.has_grants(), "they would outlast the word");
        // SAFETY: as for `annex`, and the flag is cleared at once.
        let annex = (self.state & ANNEXED != 0).then(|| unsafe { Box::from_raw(self.word.annex_address()) });
        self.state = (self.state & !(ANNEXED | LENT)).wrapping_add(VERSION);
        self.word.erase();
        annex
    }

    /// One of the two records of a word that has no annex. It may be empty.
    #[inline(always)]
    pub fn record(&self, at: usize) -> Record {
        Record(self.word.records[at].load(Relaxed))
    }

    #[inline(always)]
    pub fn records(&self) -> [Record; 2] {
        self.word.records()
    }

    #[inline(always)]
    pub fn entry(&self, at: usize) -> Entry {
        let (context, tag) = (self.word.contexts[at].load(Relaxed), self.word.tags[at].load(Relaxed));
        Entry::new(self.record(at), ContextId(context), Tag(tag))
    }

    #[inline]
    pub fn inline(&self) -> [Entry; 2] {
        [self.entry(0), self.entry(1)]
    }

    #[inline(always)]
    pub fn set_record(&self, at: usize, record: Record) {
        debug_assert!(!self.has_annex());
        self.word.records[at].store(if record.bytes() == 0 { 0 } else { record.0 }, Relaxed);
    }

    #[inline(always)]
    pub fn set_entry(&self, at: usize, entry: Entry) {
        self.set_record(at, entry.record);
        self.word.contexts[at].store(entry.context.0, Relaxed);
        self.word.tags[at].store(entry.tag.0, Relaxed);
    }

    /// Those that are not empty come first. It also gives their number.
    #[inline(always)]
    pub fn inline_entries(&self) -> ([Entry; 2], usize) {
        let [first, second] = [0, 1].map(|at| usize::from(self.record(at).bytes() != 0));
        ([self.entry(1 - first), self.entry(first)], first + second)
    }

    #[inline]
    pub fn set_inline(&self, [first, second]: [Entry; 2]) {
        self.set_entry(0, first);
        self.set_entry(1, second);
    }

    /// Notes how far from the annex its entries are. It is only fetched by, so it may be wrong or out of date.
    #[inline(always)]
    pub fn note_spill(&mut self) {
        if let Some(entries) = self.make_annex().entries.spill_address() {
            let distance = entries.wrapping_sub(self.word.annex_address().addr()).cast_signed() >> SPILL_UNIT.ilog2();
            self.word.tags[0].store(distance as u16, Relaxed);
            self.word.tags[1].store((distance >> u16::BITS) as u16, Relaxed);
        }
    }

    /// What was last added to the annex.
    #[inline(always)]
    pub fn latest(&self) -> Record {
        self.record(0)
    }

    /// Says that a read was last added to the annex. `previous` is one of its thread's own that it overlapped, if any.
    ///
    /// Only the latest record shows repeats, so a plain write of the same moment stays: it includes reads too. It makes
    /// way for a read that has come again.
    #[inline(always)]
    pub fn note_read(&mut self, read: Record, previous: Record) {
        let is_after_write = self.latest().is_plain_write() && self.latest().moment() == read.moment();
        if !(read.is_plain() && is_after_write) || previous.is_like(read) {
            self.note_latest(read);
        }
    }

    /// Says what was last added to the annex. Plain accesses that differ only in their bytes add up.
    #[inline(always)]
    pub fn note_latest(&mut self, record: Record) {
        let alike = if record.is_plain() && self.latest().is_like(record) { self.latest().bytes() } else { 0 };
        self.word.records[0].store(record.with(alike).0, Relaxed);
        if record.writes() {
            self.state = self.state.wrapping_add(VERSION);
            for (version, _) in self.word.contexts.iter().zip(HALVES).filter(|(_, half)| record.bytes() & half != 0) {
                version.store(self.state, Relaxed);
            }
        }
    }
}

impl Drop for Locked<'_> {
    #[inline]
    fn drop(&mut self) {
        self.word.state.store(self.state, Release);
    }
}
