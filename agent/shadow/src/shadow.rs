//! What all threads share.

use std::collections::BTreeMap;
use std::ops::Range;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicU32, AtomicU64};
use std::sync::{Mutex, OnceLock};

use foresee_analysis::ObjectId;

use crate::Apart;
use crate::blocks::Block;
use crate::map::{LEAF_SPAN, Leaf, Map, PAGE_SPAN, all_words, pieces};
use crate::record::{Kind, Record, Stamp, bytes};
use crate::rereads::LINES;
use crate::slots::Slots;
use crate::word::Word;

/// Forgetting this many pages of a leaf at once gives them back to the system, which interrupts every core. Fewer are
/// likely to be used again soon, as a new thread's stack is.
const RELEASED_PAGES: usize = 64;

/// The shadow of a whole process.
pub struct Shadow {
    pub(crate) map: Map,
    pub(crate) slots: Slots,
    /// The blocks that are too large to be found by looking back from an address.
    pub(crate) large_blocks: Apart<Mutex<BTreeMap<usize, Block>>>,
    pub(crate) locks_made: Apart<AtomicU64>,
    pub(crate) stopped: AtomicBool,
    pub(crate) finds_suspects: AtomicBool,
    /// Some access had no shadow, so its edges are missing, and nothing can be predicted.
    pub(crate) has_gaps: AtomicBool,
    pub(crate) limits: OnceLock<Limits>,
    /// It moves on when no [lent](crate::rereads) entry can be trusted: when shadow is given back to the system, which
    /// starts versions again, and when a thread gets a table whose last owner may have known more.
    pub(crate) era: AtomicU32,
    /// Accesses that had no shadow.
    pub unchecked: AtomicU64,
    /// Accesses that were dropped from a full word.
    pub evicted: AtomicU64,
}

/// The shadow around an address.
#[derive(Clone, Copy)]
#[repr(transparent)]
pub struct Probe<'a>(pub(crate) &'a Leaf);

impl Probe<'_> {
    /// Whether a thread has made this access already since its time last moved. The bytes must lie in the word.
    #[inline(always)]
    pub fn has(self, stamp: Stamp, kind: Kind, address: usize, size: usize) -> bool {
        self.0.word(address).has(stamp, kind, bytes(address, size))
    }

    /// Whether a read there is one for [`Thread::reread`](crate::Thread::reread).
    #[inline(always)]
    pub fn is_crowded(self, address: usize) -> bool {
        self.0.word(address).has_annex()
    }
}

/// The budgets of a [`Shadow`].
#[derive(Clone, Copy)]
pub struct Limits {
    /// The most bytes that its tables may map.
    pub address_space: usize,
    /// The accesses to one word that are kept, where any can be dropped.
    pub word_entries: usize,
    /// Finished threads that keep their clock slots although no parent is known to follow them.
    pub idle_slots: usize,
    /// The words whose reads a thread can note in a table of its own. It is a power of two, and at most the default.
    pub table_lines: usize,
    /// It does so from its first read of a word on, and not only once it has soon read it again.
    pub lends_at_once: bool,
}

impl Default for Limits {
    fn default() -> Self {
        Self { address_space: usize::MAX, word_entries: 48, idle_slots: 32, table_lines: LINES, lends_at_once: false }
    }
}

impl Shadow {
    /// One that has no room until it is given its limits.
    #[expect(clippy::new_without_default, reason = "it is too large for the stack")]
    pub const fn new() -> Self {
        Self {
            map: Map::new(),
            slots: Slots::new(),
            large_blocks: Apart(Mutex::new(BTreeMap::new())),
            locks_made: Apart(AtomicU64::new(0)),
            stopped: AtomicBool::new(false),
            finds_suspects: AtomicBool::new(false),
            has_gaps: AtomicBool::new(false),
            limits: OnceLock::new(),
            era: AtomicU32::new(0),
            unchecked: AtomicU64::new(0),
            evicted: AtomicU64::new(0),
        }
    }

    /// Sets the budgets, once, before any thread is watched.
    pub fn limit(&self, limits: Limits) {
        self.slots.idle_limit.store(self.limits.get_or_init(|| limits).idle_slots, Relaxed);
    }

    /// Sets whether pairs that could only be suspected are sent too.
    pub fn find_suspects(&self, wanted: bool) {
        self.finds_suspects.store(wanted, Relaxed);
    }

    /// Ends all checking, and lets go whoever waits for a word.
    pub fn stop(&self) {
        self.stopped.store(true, Relaxed);
    }

    /// Whether checking has ended.
    #[inline]
    pub fn is_stopped(&self) -> bool {
        self.stopped.load(Relaxed)
    }

    /// Finished threads whose slot went to a thread that need not follow them.
    pub fn merged_threads(&self) -> u64 {
        self.slots.merged.load(Relaxed)
    }

    /// The shadow around an address, if it has one yet.
    #[inline(always)]
    pub fn probe(&self, address: usize) -> Option<Probe<'_>> {
        self.map.leaf(address).map(Probe)
    }

    /// The same for a range, if that is made of whole words and one probe reaches them all.
    #[inline(always)]
    pub fn probe_words(&self, address: usize, size: usize) -> Option<Probe<'_>> {
        ((address | size).is_multiple_of(8) && size <= LEAF_SPAN - address % LEAF_SPAN).then(|| self.probe(address))?
    }

    /// The same as [`Probe::has`] for any size. It may say no wrongly.
    #[inline(always)]
    pub fn has_all(&self, stamp: Stamp, kind: Kind, range: Range<usize>) -> bool {
        let leaf = self.map.leaf(range.start).filter(|_| (range.start ^ range.end) < LEAF_SPAN);
        range.is_empty()
            || leaf.is_some_and(|leaf| all_words(range, |word, bytes| leaf.word(word).has(stamp, kind, bytes)))
    }

    /// Whether anything near an address has been accessed.
    pub fn is_shadowed(&self, address: usize) -> bool {
        self.map.leaf(address).is_some()
    }

    /// The leaf of an address, which is made if need be.
    ///
    /// The last quarter of the budget is for atomics: an unseen access hides a race, but unseen order invents one.
    #[inline]
    pub(crate) fn leaf_for(&self, address: usize, is_atomic: bool) -> Option<&Leaf> {
        self.map.leaf(address).or_else(|| {
            let limit = self.limits.get()?.address_space;
            self.map.make_leaf(address, if is_atomic { limit } else { limit / 4 * 3 })
        })
    }

    /// The word that an access is about to be recorded in.
    #[inline(always)]
    pub(crate) fn word_for(&self, address: usize, is_atomic: bool) -> Option<&Word> {
        let leaf = self.leaf_for(address, is_atomic)?;
        let word = leaf.word(address);
        if !word.has_annex() {
            leaf.mark_used(address);
        }
        Some(word)
    }

    /// Forgets all that happened to a range. `on_lock` is told of each lock that was in it.
    pub fn forget(&self, range: Range<usize>, mut on_lock: impl FnMut(ObjectId)) {
        for (leaf, part) in self.map.leaves(range) {
            let mut used_pages = 0;
            for page in pieces(part.clone(), PAGE_SPAN).filter(|page| leaf.used(page.start).load(Relaxed)) {
                if page.len() == PAGE_SPAN {
                    leaf.used(page.start).store(false, Relaxed);
                }
                pieces(page, 8).for_each(|span| self.forget_in_word(leaf, span, &mut on_lock));
                used_pages += 1;
            }
            if used_pages >= RELEASED_PAGES {
                self.era.fetch_add(1, Relaxed);
                leaf.release(part.start.next_multiple_of(PAGE_SPAN)..part.end / PAGE_SPAN * PAGE_SPAN);
            }
        }
    }

    #[inline(always)]
    fn forget_in_word(&self, leaf: &Leaf, span: Range<usize>, on_lock: &mut impl FnMut(ObjectId)) {
        let word = leaf.word(span.start);
        if word.is_empty() {
            return;
        }
        if span.len() == 8 && !word.has_annex() {
            return word.erase();
        }
        self.forget_slowly(word, span, on_lock);
    }

    #[inline(never)]
    fn forget_slowly(&self, word: &Word, span: Range<usize>, on_lock: &mut impl FnMut(ObjectId)) {
        let Some(mut word) = word.lock(&self.stopped) else { return };
        if span.len() == 8 {
            let annex = word.take_annex();
            return annex.iter().flat_map(|it| &it.atomics).filter_map(|it| it.lock).for_each(|lock| on_lock(lock.id));
        }
        let bytes = bytes(span.start, span.len());
        let strip = |record: &mut Record| record.0 &= !u64::from(bytes);
        if let Some(annex) = word.annex() {
            annex.entries.iter_mut().for_each(|entry| strip(&mut entry.record));
            annex.entries.retain(|entry| entry.record.bytes() != 0);
            annex.end_atomics(bytes, on_lock);
            word.note_latest(Record::FORGOTTEN);
        } else {
            let mut entries = word.inline();
            entries.iter_mut().for_each(|entry| strip(&mut entry.record));
            word.set_inline(entries);
        }
    }
}
