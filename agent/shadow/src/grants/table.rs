//! Where a thread notes its reads of the bytes that it has been granted.

use std::sync::atomic::Ordering::{Acquire, Relaxed, Release, SeqCst};
use std::sync::atomic::{AtomicBool, AtomicU64, AtomicUsize};

use foresee_analysis::{ContextId, Moment};

use crate::mapped::Zeroed;
use crate::record::{Entry, Kind, Record, Tag};

/// There is a line for each word, so this covers 2 MiB in 20 MiB.
pub(crate) const LINES: usize = 1 << 18;
/// The lines whose reads share a page of memory.
const PAGE_LINES: usize = 64;

/// It belongs to a clock slot, and outlasts each thread.
#[repr(C)]
pub(crate) struct Table {
    /// For each byte that is granted, its latest [`Read`] since, or zero. Only the slot's thread writes these.
    reads: [AtomicU64; 8 * LINES],
    grants: [Grant; LINES],
    is_page_used: [AtomicBool; LINES / PAGE_LINES],
}

// SAFETY: it has only atomics.
unsafe impl Zeroed for Table {}

/// It changes only while its word is locked, and gets another word only while it has no bytes.
struct Grant {
    /// The word's address over 8, and in the low 16 bits the tag that a read must have to be noted.
    key: AtomicU64,
    /// The time that its reads count from, and in the low 8 bits which bytes it is for.
    terms: AtomicU64,
}

/// What all the reads under one grant have in common.
#[derive(Clone, Copy)]
pub(super) struct Conditions {
    pub tag: Tag,
    /// A time before any of them, and after all those of the slot's earlier threads.
    pub base: u64,
}

/// A read's time since the base, which is not zero, and in the low half its context.
#[derive(Clone, Copy)]
pub(super) struct Read(u64);

impl Conditions {
    #[inline(always)]
    fn key(self, address: usize) -> u64 {
        (address as u64 / 8) << u16::BITS | u64::from(self.tag.0)
    }

    #[inline(always)]
    fn terms(self, bytes: u8) -> u64 {
        self.base << u8::BITS | u64::from(bytes)
    }

    /// `None` if it is too long after the base.
    #[inline(always)]
    pub fn read(self, now: Moment, context: ContextId) -> Option<Read> {
        debug_assert!(now.time() > self.base);
        let since = u32::try_from(now.time() - self.base).ok()?;
        Some(Read(u64::from(since) << u32::BITS | u64::from(context.0)))
    }
}

/// A table, of which so many lines are in use. That is a power of two.
#[derive(Clone, Copy)]
pub(super) struct Lines<'a>(pub &'a Table, pub usize);

impl<'a> Lines<'a> {
    #[inline(always)]
    fn index(self, address: usize) -> usize {
        ((address / 8) & (self.1 - 1)) % LINES
    }

    #[inline(always)]
    fn grant(self, address: usize) -> &'a Grant {
        &self.0.grants[self.index(address)]
    }

    #[inline(always)]
    fn read(self, address: usize) -> &'a AtomicU64 {
        &self.0.reads[(address & (8 * self.1 - 1)) % (8 * LINES)]
    }

    /// Whether some bytes of a word are granted on these conditions. Only the slot's thread can ask.
    #[inline(always)]
    pub fn allows(self, address: usize, bytes: u8, conditions: Conditions) -> bool {
        let Grant { key, terms } = self.grant(address);
        key.load(Relaxed) == conditions.key(address)
            && terms.load(Relaxed) | u64::from(!bytes) == conditions.terms(u8::MAX)
    }

    #[inline(always)]
    pub fn note(self, start: usize, size: usize, read: Read) {
        (0..size).for_each(|at| self.read(start + at).store(read.0, Relaxed));
    }

    /// The address of the word that has the line of an address.
    pub fn holder(self, address: usize) -> usize {
        (self.grant(address).key.load(Acquire) >> u16::BITS) as usize * 8
    }

    /// The bytes that are granted of whichever word has the line of an address.
    pub fn bytes(self, address: usize) -> u8 {
        self.grant(address).terms.load(Acquire) as u8
    }

    /// The base of that grant.
    pub fn base(self, address: usize) -> u64 {
        self.grant(address).terms.load(Relaxed) >> u8::BITS
    }

    /// The bytes that are granted of a word that is locked, which keeps the line from coming back to it.
    pub fn bytes_of(self, address: usize) -> u8 {
        let has_line = || self.holder(address) / 8 == address / 8;
        has_line().then(|| self.bytes(address)).filter(|_| has_line()).unwrap_or(0)
    }

    /// Whether the line of an address has memory, or can have it while the `total` of all tables stays within a limit.
    pub fn make_room(self, address: usize, total: &AtomicUsize, limit: usize) -> bool {
        let is_used = &self.0.is_page_used[self.index(address) / PAGE_LINES];
        if !is_used.load(Relaxed) && total.load(Relaxed) < limit {
            total.fetch_add(PAGE_LINES * size_of::<Table>() / LINES, Relaxed);
            is_used.store(true, Relaxed);
        }
        is_used.load(Relaxed)
    }

    /// Adds bytes to the grant of a word that is locked. The line must be empty, or be on the same conditions.
    pub fn extend(self, address: usize, bytes: u8, conditions: Conditions) {
        let (Grant { key, terms }, held) = (self.grant(address), self.bytes(address));
        debug_assert!(held == 0 || self.allows(address, held, conditions));
        let fresh = (0..8).filter(|at| (bytes & !held) >> at & 1 == 1);
        fresh.for_each(|at| self.read(address / 8 * 8 + at).store(0, Relaxed));
        key.store(conditions.key(address), Release);
        terms.store(conditions.terms(held | bytes), Release);
    }

    /// Ends the grant of some bytes of a word that is locked, and gives the reads that `slot` has noted of them.
    pub fn end(self, address: usize, mut bytes: u8, slot: usize) -> impl Iterator<Item = Entry> + use<> {
        // These come first: once the line has no bytes, the slot's thread may give it to another word.
        let Grant { key, terms } = self.grant(address);
        let reads: [u64; 8] = std::array::from_fn(|at| self.read(address / 8 * 8 + at).load(SeqCst));
        let tag = Tag(key.load(Relaxed) as u16);
        let base = terms.fetch_and(!u64::from(bytes), SeqCst) >> u8::BITS;
        let alike = move |read| (0..8).fold(0, |alike, at| alike | u8::from(reads[at] == read) << at);
        bytes &= !alike(0);
        std::iter::from_fn(move || {
            let read = *reads.get(bytes.trailing_zeros() as usize)?;
            let record = Record::new(Moment::new(slot, base + (read >> u32::BITS)), Kind::READ, bytes & alike(read));
            bytes &= !record.bytes();
            Some(Entry::new(record, ContextId(read as u32), tag))
        })
    }
}
