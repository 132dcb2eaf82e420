//! The shadow of one 8-byte word.
//!
//! Two accesses fit in place. A word that needs more, or that is used as an atomic, moves to an annex on the heap. So
//! neighbours in a word never push each other out.

use std::sync::atomic::Ordering::{Relaxed, Release, SeqCst};
use std::sync::atomic::{AtomicBool, AtomicU16, AtomicU32, AtomicU64};
use std::time::Duration;

use foresee_analysis::{ContextId, Moment, ObjectId, prefetch_to_write};
use smallvec::SmallVec;

use crate::clock::InlineClock;
use crate::locks::Usage;
use crate::record::{Entry, Kind, Record, Stamp, Tag};

const LOCKED: u32 = 1;
const ANNEXED: u32 = 2;
/// The rest of the state counts writes.
const VERSION: u32 = 4;

const HALVES: [u8; 2] = [0x0F, 0xF0];

const SPINS: u32 = 100;
const YIELDS: u32 = 100;
const NAP: Duration = Duration::from_micros(100);
/// About a minute. Only a signal handler that never returns keeps a word locked for so long.
const NAPS: u32 = 400_000;

/// All zeros is an empty word.
#[repr(C)]
pub(crate) struct Word {
    /// With an annex: a copy of its latest record, and its address where a record has its moment.
    records: [AtomicU64; 2],
    /// With an annex: the state as of the latest write to each half of the word.
    contexts: [AtomicU32; 2],
    tags: [AtomicU16; 2],
    state: AtomicU32,
}

#[derive(Default)]
#[repr(C, align(64))]
pub(crate) struct Annex {
    /// First, so that it shares a cache line with the number of entries and the first of them.
    pub atomics: Vec<Atomic>,
    pub entries: SmallVec<[Entry; 6]>,
}

/// What an atomic passes on.
#[derive(Default)]
#[repr(align(64))]
pub(crate) struct Atomic {
    pub bytes: u8,
    /// Unseen code writes it too, so a store cannot be known to end a release sequence.
    pub accumulates: bool,
    pub usage: Usage,
    pub released: InlineClock,
    /// That covers the whole clock of this moment's thread, as it was then.
    pub released_at: Moment,
    pub lock: Option<Lock>,
}

const _: () = assert!(size_of::<Annex>() == 128 && size_of::<Atomic>() == 128, "the hooks have a pool of this size");

/// An atomic that is known to be a lock.
#[derive(Clone, Copy)]
pub(crate) struct Lock {
    pub id: ObjectId,
    pub design: Design,
    /// The sections that are open in the stream.
    pub readers: u32,
    pub has_writer: bool,
    /// The stream knows where it lies. It does not if only the first thread has used it, while that was alone.
    pub is_described: bool,
}

/// How a lock's operations are told.
#[derive(Clone, Copy, PartialEq)]
#[repr(u8)]
pub(crate) enum Design {
    /// By the values of std's word.
    Mutex,
    RwLock,
    /// By the calls of lock_api's traits.
    Api,
    /// By the values that the word has had.
    Values,
    /// As a `Once`, whose initialiser ended at this moment.
    Once(Moment),
    /// Not at all, from this moment on.
    Unknown(Moment),
}

impl Word {
    /// Whether the access is in the shadow already. It takes no lock.
    #[inline(always)]
    pub fn has(&self, stamp: Stamp, kind: Kind, bytes: u8) -> bool {
        self.records.iter().any(|kept| Record(kept.load(Relaxed)).includes(stamp, kind, bytes))
    }

    #[inline]
    pub fn is_empty(&self) -> bool {
        self.records[0].load(Relaxed) | self.records[1].load(Relaxed) == 0
    }

    /// Those of a word with no annex.
    #[inline(always)]
    pub fn records(&self) -> [Record; 2] {
        self.records.each_ref().map(|record| Record(record.load(Relaxed)))
    }

    #[inline(always)]
    pub fn has_annex(&self) -> bool {
        self.state.load(Relaxed) & ANNEXED != 0
    }

    /// A number that changes whenever one of these bytes is written, if the word has an annex.
    ///
    /// The halves count apart, since std's locks keep their poison flag beside their state.
    #[inline(always)]
    pub fn version(&self, bytes: u8) -> u32 {
        let (first, last) = (usize::from(bytes & HALVES[0] == 0), usize::from(bytes & HALVES[1] != 0));
        self.contexts[first].load(Relaxed).wrapping_add(self.contexts[last].load(Relaxed))
    }

    /// Whether it has an annex, and nobody can be in the middle of writing it.
    #[inline(always)]
    pub fn is_at_rest(&self) -> bool {
        self.state.load(SeqCst) & (LOCKED | ANNEXED) == ANNEXED
    }

    /// Fails only once checking has `stopped`, or should.
    #[inline(always)]
    pub fn lock(&self, stopped: &AtomicBool) -> Option<Locked<'_>> {
        if self.has_annex() {
            self.prefetch_annex();
        }
        self.try_lock().or_else(|| self.wait(stopped))
    }

    /// Another core may have written the word and its annex last. Asking for the annex early makes one wait of three.
    #[inline(always)]
    pub fn prefetch_annex(&self) {
        prefetch_to_write::<Annex>(self.annex_address());
    }

    #[inline(always)]
    pub fn try_lock(&self) -> Option<Locked<'_>> {
        (self.state.fetch_or(LOCKED, SeqCst) & LOCKED == 0)
            .then(|| Locked { word: self, state: self.state.load(Relaxed) & !LOCKED })
    }

    /// The same, if it has no annex.
    #[inline(always)]
    pub fn try_lock_in_place(&self) -> Option<Locked<'_>> {
        let state = self.state.load(Relaxed) & !(LOCKED | ANNEXED);
        self.state
            .compare_exchange(state, state | LOCKED, SeqCst, Relaxed)
            .is_ok()
            .then(|| Locked { word: self, state })
    }

    #[cold]
    fn wait(&self, stopped: &AtomicBool) -> Option<Locked<'_>> {
        (0..SPINS + YIELDS + NAPS).take_while(|_| !stopped.load(Relaxed)).find_map(|round| {
            match round {
                ..SPINS => std::hint::spin_loop(),
                _ if round < SPINS + YIELDS => std::thread::yield_now(),
                _ => std::thread::sleep(NAP),
            }
            if self.state.load(Relaxed) & LOCKED == 0 { self.try_lock() } else { None }
        })
    }

    /// It means something only while the word has an annex.
    #[inline(always)]
    fn annex_address(&self) -> *mut Annex {
        std::ptr::with_exposed_provenance_mut((self.records[1].load(Relaxed) >> Record::MOMENT_SHIFT) as usize)
    }

    /// Empties a word that has no annex. Nothing may be using its memory.
    #[inline]
    pub fn erase(&self) {
        self.records.iter().for_each(|record| record.store(0, Relaxed));
    }
}

/// A word that this thread alone may change.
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
    pub fn version(&self, bytes: u8) -> u32 {
        self.word.version(bytes)
    }

    #[inline]
    pub fn annex(&mut self) -> Option<&mut Annex> {
        // SAFETY: the flag says that `make_annex` put a live box here, and the lock makes it this thread's.
        (self.state & ANNEXED != 0).then(|| unsafe { &mut *self.word.annex_address() })
    }

    #[inline(always)]
    pub fn make_annex(&mut self) -> &mut Annex {
        if !self.has_annex() {
            self.move_to_annex();
        }
        self.annex().expect("there is one now")
    }

    #[inline(never)]
    fn move_to_annex(&mut self) {
        let mut annex = Box::<Annex>::default();
        self.inline().into_iter().filter(|entry| entry.record.bytes() != 0).for_each(|entry| annex.entries.push(entry));
        let address = Box::into_raw(annex).expose_provenance() as u64;
        self.word.records[0].store(0, Relaxed);
        self.word.records[1].store(address << Record::MOMENT_SHIFT, Relaxed);
        self.state |= ANNEXED;
        self.word.contexts.iter().for_each(|half| half.store(self.state, Relaxed));
    }

    /// Moves an annex's entries back in place, if it has only the latest access and the write that that read, if any.
    #[inline(always)]
    pub fn drop_needless_annex(&mut self, latest: Record) -> bool {
        let entries = match self.annex().filter(|annex| annex.atomics.is_empty()).map(|annex| &annex.entries[..]) {
            Some(&[only]) => [only, Entry::default()],
            Some(&[write, read]) if write.record.is_plain_write() && read.record == latest && !latest.writes() => {
                [write, read]
            }
            _ => return false,
        };
        drop(self.take_annex());
        self.set_inline(entries);
        true
    }

    /// Empties the word.
    pub fn take_annex(&mut self) -> Option<Box<Annex>> {
        // SAFETY: as for `annex`, and the flag is cleared at once.
        let annex = (self.state & ANNEXED != 0).then(|| unsafe { Box::from_raw(self.word.annex_address()) });
        self.state = (self.state & !ANNEXED).wrapping_add(VERSION);
        self.word.erase();
        annex
    }

    /// One of the two records of a word that has no annex. It may be empty.
    #[inline(always)]
    pub fn record(&self, at: usize) -> Record {
        Record(self.word.records[at].load(Relaxed))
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

    /// What was last added to the annex.
    #[inline(always)]
    pub fn latest(&self) -> Record {
        self.record(0)
    }

    /// Says what was last added to the annex.
    #[inline(always)]
    pub fn note_latest(&mut self, record: Record) {
        self.word.records[0].store(record.0, Relaxed);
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

impl Annex {
    /// Ends the atomics that overlap some bytes. `on_lock` is told of each that was a lock.
    #[cold]
    pub fn end_atomics(&mut self, bytes: u8, on_lock: &mut dyn FnMut(ObjectId)) {
        while let Some(at) = self.atomics.iter().position(|atomic| atomic.bytes & bytes != 0) {
            self.atomics.swap_remove(at).lock.into_iter().for_each(|lock| on_lock(lock.id));
        }
    }

    /// The place of the atomic that is exactly these bytes.
    #[inline(always)]
    pub fn find_atomic(&mut self, bytes: u8) -> usize {
        self.atomics.iter().position(|atomic| atomic.bytes == bytes).unwrap_or_else(|| self.add_atomic(bytes))
    }

    #[inline(never)]
    fn add_atomic(&mut self, bytes: u8) -> usize {
        self.atomics.reserve_exact(1);
        self.atomics.push(Atomic { bytes, ..Atomic::default() });
        self.atomics.len() - 1
    }
}
