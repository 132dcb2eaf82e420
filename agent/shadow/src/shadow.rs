//! What all threads share.

use std::collections::BTreeMap;
use std::ops::Range;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicU32, AtomicU64, AtomicUsize};
use std::sync::{Mutex, OnceLock};

use foresee_analysis::ObjectId;

use crate::blocks::Block;
use crate::map::{LEAF_SPAN, Leaf, Map, PAGE_SPAN, pieces, words};
use crate::probe::Probe;
use crate::record::Record;
use crate::rereads::LINES;
use crate::slots::Slots;
use crate::word::Word;
use crate::{Apart, grants};

/// Forgetting this many pages of a leaf at once gives them back to the system, which interrupts every core. Fewer are
/// likely to be used again soon, unless they lie in the middle of a large block.
const RELEASED_PAGES: usize = 64;
/// A block up to this size keeps its shadow where such blocks keep coming and going, as buffers do.
const BUFFER: usize = 1 << 20;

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
    pub(crate) fence_others: OnceLock<fn()>,
    /// It moves on when no [lent](crate::rereads) entry can be trusted: when shadow is given back to the system, which
    /// starts versions again, and when a thread gets a table whose last owner may have known more.
    pub(crate) era: AtomicU32,
    /// The memory that the tables of [grants] have used.
    pub(crate) grant_bytes: Apart<AtomicUsize>,
    /// Accesses that had no shadow.
    pub unchecked: Apart<AtomicU64>,
    /// Accesses that were dropped from a full word.
    pub evicted: Apart<AtomicU64>,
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
    /// The words that it can be granted bytes of. It is a power of two, and at most the default.
    pub grant_lines: usize,
    /// The most memory that all threads take for that.
    pub grant_bytes: usize,
    /// Any read of a word with an annex asks for a grant.
    pub grants_at_once: bool,
    /// How many other accesses a word must have before a read of it vouches for the writes.
    pub vouched_entries: usize,
    /// Pages can be coarse.
    pub coarsens: bool,
}

impl Default for Limits {
    fn default() -> Self {
        Self {
            address_space: usize::MAX,
            word_entries: 48,
            idle_slots: 32,
            table_lines: LINES,
            lends_at_once: false,
            grant_lines: grants::LINES,
            grant_bytes: 256 << 20,
            grants_at_once: false,
            vouched_entries: 5,
            coarsens: true,
        }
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
            fence_others: OnceLock::new(),
            era: AtomicU32::new(0),
            grant_bytes: Apart(AtomicUsize::new(0)),
            unchecked: Apart(AtomicU64::new(0)),
            evicted: Apart(AtomicU64::new(0)),
        }
    }

    /// Sets the budgets, once, before any thread is watched.
    pub fn limit(&self, limits: Limits) {
        self.slots.idle_limit.store(self.limits.get_or_init(|| limits).idle_slots, Relaxed);
    }

    /// Gives it a function that returns only once every other thread has passed a memory barrier.
    ///
    /// Without one, no thread defers an access or has a scan.
    pub fn fence_with(&self, fence_others: fn()) {
        self.fence_others.get_or_init(|| fence_others);
    }

    pub(crate) fn fence_others(&self) {
        self.fence_others.get().expect("only then is anything noted without a barrier")();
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

    /// The same for a range, if one probe reaches all of it.
    #[inline(always)]
    pub fn probe_range(&self, address: usize, size: usize) -> Option<Probe<'_>> {
        (size <= LEAF_SPAN - address % LEAF_SPAN).then(|| self.probe(address))?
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

    /// Whether the words of a page may hold anything, once they have all that was deferred there or kept by the page.
    #[inline(always)]
    pub(crate) fn holds_anything(&self, leaf: &Leaf, address: usize) -> bool {
        let page = leaf.page(address);
        match page.owner() {
            Some(slot) => self.recall(address, slot, None),
            None if page.is_coarse() => self.make_fine(leaf, address),
            None => {}
        }
        page.is_used()
    }

    /// Forgets all that happened to a range. `on_lock` is told of each lock that was in it.
    #[inline(always)]
    pub fn forget(&self, range: Range<usize>, mut on_lock: impl FnMut(ObjectId)) {
        // Most are small blocks that have been used before.
        match self.map.leaf(range.start).filter(|_| range.start / PAGE_SPAN == range.end / PAGE_SPAN) {
            Some(leaf) if leaf.page(range.start).is_open() => self.forget_in_page(leaf, range, &mut on_lock),
            _ => self.forget_pages(range, &mut on_lock),
        }
    }

    #[inline(never)]
    fn forget_pages(&self, range: Range<usize>, on_lock: &mut dyn FnMut(ObjectId)) {
        let is_buffer = range.len() <= BUFFER;
        // A stack, or a list with room to spare, is used again at its ends. A sparse table is used elsewhere each time.
        let middle = range.start.saturating_add(LEAF_SPAN)..range.end.saturating_sub(LEAF_SPAN);
        for (leaf, part) in self.map.leaves(range) {
            let mut used_pages = 0;
            for page in pieces(part.clone(), PAGE_SPAN) {
                let is_whole = page.len() == PAGE_SPAN;
                if is_whole {
                    self.forget_coarse(leaf, page.start);
                }
                if !self.holds_anything(leaf, page.start) {
                    continue;
                }
                if is_whole {
                    leaf.page(page.start).mark_unused();
                }
                self.forget_in_page(leaf, page, on_lock);
                used_pages += 1;
            }
            let is_in_middle = !is_buffer && middle.start <= part.start && part.end <= middle.end;
            let enough = if is_in_middle { 1 } else { RELEASED_PAGES };
            if used_pages >= enough && !(is_buffer && leaf.is_recycled(used_pages)) {
                self.era.fetch_add(1, Relaxed);
                leaf.release(part.start.next_multiple_of(PAGE_SPAN)..part.end / PAGE_SPAN * PAGE_SPAN);
            }
        }
    }

    #[inline(always)]
    fn forget_in_page(&self, leaf: &Leaf, range: Range<usize>, on_lock: &mut dyn FnMut(ObjectId)) {
        for (address, bytes) in words(range) {
            match leaf.word(address) {
                word if word.is_empty() => {}
                word if bytes == u8::MAX && !word.has_annex() => word.erase(),
                word => self.forget_slowly(word, address, bytes, on_lock),
            }
        }
    }

    #[inline(never)]
    fn forget_slowly(&self, word: &Word, address: usize, bytes: u8, on_lock: &mut dyn FnMut(ObjectId)) {
        let Some(mut word) = word.lock(&self.stopped) else { return };
        self.take_back(&mut word, address, bytes, |_| false);
        if bytes == u8::MAX {
            return word.take_annex().into_iter().for_each(|mut annex| annex.atomics.end(bytes, on_lock));
        }
        let strip = |record: &mut Record| record.0 &= !u64::from(bytes);
        if let Some(annex) = word.annex() {
            annex.entries.retain(|entry| (strip(&mut entry.record), entry.record.bytes() != 0).1);
            annex.atomics.end(bytes, on_lock);
            word.note_latest(Record::FORGOTTEN);
        } else {
            let mut entries = word.inline();
            entries.iter_mut().for_each(|entry| strip(&mut entry.record));
            word.set_inline(entries);
        }
    }
}
