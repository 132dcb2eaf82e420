//! The shadow of one 8-byte word.
//!
//! Two accesses fit in place. A word that needs more, or that is used as an atomic, moves to an annex on the heap. So
//! neighbours in a word never push each other out.

use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use std::sync::atomic::{AtomicBool, AtomicU16, AtomicU32, AtomicU64};
use std::time::Duration;

use foresee_analysis::{ContextId, Moment, ObjectId};
use smallvec::SmallVec;

use crate::clock::Clock;
use crate::locks::Usage;
use crate::record::{Entry, Record, Tag};

const LOCKED: u32 = 1;
const ANNEXED: u32 = 2;
/// The rest of the state counts writes.
const VERSION: u32 = 4;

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
    contexts: [AtomicU32; 2],
    tags: [AtomicU16; 2],
    state: AtomicU32,
}

#[derive(Default)]
pub(crate) struct Annex {
    pub entries: SmallVec<[Entry; 6]>,
    pub atomics: Vec<Atomic>,
}

/// What an atomic passes on.
#[derive(Default)]
pub(crate) struct Atomic {
    pub bytes: u8,
    /// Unseen code writes it too, so a store cannot be known to end a release sequence.
    pub accumulates: bool,
    pub usage: Usage,
    pub released: Clock,
    pub lock: Option<Lock>,
}

/// An atomic that is known to be a lock.
#[derive(Clone, Copy)]
pub(crate) struct Lock {
    pub id: ObjectId,
    pub design: Design,
    /// The sections that are open in the stream.
    pub readers: u32,
    pub has_writer: bool,
}

/// How a lock's operations are told.
#[derive(Clone, Copy, PartialEq)]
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
    pub fn has(&self, record: Record) -> bool {
        self.records.iter().any(|kept| Record(kept.load(Relaxed)).includes(record))
    }

    #[inline]
    pub fn is_empty(&self) -> bool {
        self.records[0].load(Relaxed) | self.records[1].load(Relaxed) == 0
    }

    /// Whether no other slot than this one can have a record here. It takes no lock.
    #[inline]
    pub fn is_only_of(&self, slot: usize) -> bool {
        let mut records = self.records.iter().map(|record| Record(record.load(Relaxed)));
        self.version().is_none() && records.all(|record| record.bytes() == 0 || record.moment().slot() == slot)
    }

    /// A number that changes whenever the word is written, if it has an annex.
    #[inline]
    pub fn version(&self) -> Option<u32> {
        Some(self.state.load(Relaxed) & !LOCKED).filter(|state| state & ANNEXED != 0)
    }

    /// Fails only once checking has `stopped`, or should.
    #[inline]
    pub fn lock(&self, stopped: &AtomicBool) -> Option<Locked<'_>> {
        self.try_lock().or_else(|| self.wait(stopped))
    }

    #[inline]
    fn try_lock(&self) -> Option<Locked<'_>> {
        (self.state.fetch_or(LOCKED, Acquire) & LOCKED == 0)
            .then(|| Locked { word: self, state: self.state.load(Relaxed) & !LOCKED })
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
    #[inline]
    pub fn annex(&mut self) -> Option<&mut Annex> {
        // SAFETY: the flag says that `make_annex` put a live box here, and the lock makes it this thread's.
        (self.state & ANNEXED != 0).then(|| unsafe { &mut *self.annex_address() })
    }

    #[inline]
    fn annex_address(&self) -> *mut Annex {
        std::ptr::with_exposed_provenance_mut((self.word.records[1].load(Relaxed) >> Record::MOMENT_SHIFT) as usize)
    }

    #[inline]
    pub fn make_annex(&mut self) -> &mut Annex {
        if self.state & ANNEXED == 0 {
            let mut annex = Box::<Annex>::default();
            annex.entries.extend(self.inline().into_iter().filter(|entry| entry.record.bytes() != 0));
            let address = Box::into_raw(annex).expose_provenance() as u64;
            self.word.records[0].store(0, Relaxed);
            self.word.records[1].store(address << Record::MOMENT_SHIFT, Relaxed);
            self.state |= ANNEXED;
        }
        self.annex().expect("there is one now")
    }

    /// Empties the word.
    pub fn take_annex(&mut self) -> Option<Box<Annex>> {
        // SAFETY: as for `annex`, and the flag is cleared at once.
        let annex = (self.state & ANNEXED != 0).then(|| unsafe { Box::from_raw(self.annex_address()) });
        self.state = (self.state & !ANNEXED).wrapping_add(VERSION);
        self.word.erase();
        annex
    }

    /// The entries of a word that has no annex. Either may be empty.
    #[inline]
    pub fn inline(&self) -> [Entry; 2] {
        let Word { records, contexts, tags, .. } = self.word;
        [0, 1].map(|at| Entry {
            record: Record(records[at].load(Relaxed)),
            context: ContextId(contexts[at].load(Relaxed)),
            tag: Tag(tags[at].load(Relaxed)),
        })
    }

    #[inline]
    pub fn set_inline(&mut self, entries: [Entry; 2]) {
        debug_assert_eq!(self.state & ANNEXED, 0);
        for (at, entry) in entries.into_iter().enumerate() {
            let record = if entry.record.bytes() == 0 { 0 } else { entry.record.0 };
            self.word.records[at].store(record, Relaxed);
            self.word.contexts[at].store(entry.context.0, Relaxed);
            self.word.tags[at].store(entry.tag.0, Relaxed);
        }
    }

    /// Says what was last added to the annex. Returns the word's version.
    #[inline]
    pub fn note_latest(&mut self, record: Record) -> u32 {
        self.word.records[0].store(record.0, Relaxed);
        self.state = self.state.wrapping_add(if record.writes() { VERSION } else { 0 });
        self.state
    }
}

impl Drop for Locked<'_> {
    #[inline]
    fn drop(&mut self) {
        self.word.state.store(self.state, Release);
    }
}

impl Annex {
    /// The atomic that is exactly these bytes.
    #[inline]
    pub fn atomic(&mut self, bytes: u8) -> &mut Atomic {
        let at = self.atomics.iter().position(|atomic| atomic.bytes == bytes).unwrap_or_else(|| {
            self.atomics.reserve_exact(1);
            self.atomics.push(Atomic { bytes, ..Atomic::default() });
            self.atomics.len() - 1
        });
        &mut self.atomics[at]
    }
}
