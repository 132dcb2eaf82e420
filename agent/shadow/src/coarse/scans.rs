//! A loop's way through a coarse page, item by item.
//!
//! A *scan* is a thread's accesses from one place and in one moment. The first is at the start of a page, and each
//! other starts where the last ended. Its entry is marked as lent, and the thread's table says how far it reaches. Once
//! that is the end of the page, it is one access to all of it.

use std::ops::Range;
use std::sync::atomic::Ordering::{Acquire, Relaxed, SeqCst};
use std::sync::atomic::{AtomicU64, AtomicUsize, compiler_fence, fence};

use foresee_analysis::ContextId;

use super::Access;
use crate::annex::Entries;
use crate::calls::scatter;
use crate::map::PAGE_SPAN;
use crate::record::{Entry, Kind, Record};
use crate::shadow::Shadow;
use crate::thread::{Host, Thread};

const LINES: usize = 64;

/// It belongs to a clock slot, and outlasts each thread.
pub(crate) struct Table([Scan; LINES]);

/// Only the slot's thread writes it, but that whoever has its page locked may close it.
#[derive(Default)]
#[repr(align(32))]
struct Scan {
    /// The record of its entry, or zero once it is closed.
    record: AtomicU64,
    /// The rest of its entry.
    origin: AtomicU64,
    /// The end of its last access, which is inside its page. It is zero once nobody can need it.
    end: AtomicUsize,
    /// The system's id of the thread.
    scanner: AtomicUsize,
}

impl Table {
    pub fn new() -> Box<Self> {
        Box::new(Self(std::array::from_fn(|_| Scan::default())))
    }

    /// Arrays that are gone through side by side are often a power of two apart.
    #[inline(always)]
    fn line(&self, address: usize) -> &Scan {
        &self.0[(scatter((address / PAGE_SPAN) as u64) >> 20) as usize % LINES]
    }
}

impl Scan {
    #[inline(always)]
    fn is_continued_by(&self, new: &Entry, start: usize) -> bool {
        self.end.load(Relaxed) == start && self.is_open_for(new) && self.origin.load(Relaxed) == origin(new)
    }

    #[inline(always)]
    fn is_open_for(&self, new: &Entry) -> bool {
        self.record.load(Relaxed) == new.record.0
    }

    #[inline(always)]
    fn extend(&self, new: &Entry, span: Range<usize>) -> bool {
        self.is_continued_by(new, span.start) && {
            self.end.store(span.end, Relaxed);
            // Whoever closes the scan then fences this thread, and reads the end. One of the two sees the other.
            compiler_fence(SeqCst);
            self.is_open_for(new)
        }
    }
}

#[inline(always)]
fn origin(entry: &Entry) -> u64 {
    u64::from(entry.tag.0) << u32::BITS | u64::from(entry.context.0)
}

fn this_thread() -> usize {
    // SAFETY: it cannot fail.
    unsafe { libc::pthread_self() as usize }
}

impl<H: Host> Thread<H> {
    /// Notes a plain access that continues a scan and does not end it. It calls nothing.
    #[inline(always)]
    pub fn continue_scan(&self, kind: Kind, address: usize, size: usize, context: ContextId) -> bool {
        size < PAGE_SPAN - address % PAGE_SPAN
            && self.scans.line(address).extend(&self.entry(kind, u8::MAX, context), address..address + size)
    }

    /// The same for one that may end it.
    pub(super) fn add_to_scan(&mut self, access: &Access<'_>) -> bool {
        let (scan, span) = (self.scans.line(access.span.start), access.span.clone());
        if !span.end.is_multiple_of(PAGE_SPAN) {
            return scan.extend(&access.entry, span);
        }
        let Some(mut coarse) = access.leaf.coarse(span.start).lock(&self.shadow.stopped) else { return false };
        scan.is_continued_by(&access.entry, span.start) && {
            scan.record.store(0, Relaxed);
            scan.end.store(0, Relaxed);
            // It replaces the scan's entry.
            self.add_to_page(&mut coarse.make_annex().entries, access);
            true
        }
    }

    /// Frees the line that a scan in a page would have, and says whether there can be scans. No word may be locked.
    pub(super) fn prepare_for_scan(&self, page: usize) -> bool {
        let scan = self.scans.line(page);
        let last = scan.end.load(Relaxed);
        if let Some(leaf) = self.shadow.map.leaf(last).filter(|_| last != 0) {
            // Whoever has closed the last scan may still be about to read its end.
            let Some(coarse) = leaf.coarse(last).lock(&self.shadow.stopped) else { return false };
            if scan.record.load(Relaxed) != 0 {
                self.shadow.spread_locked(leaf, coarse, last);
            }
            scan.end.store(0, Relaxed);
        }
        self.shadow.fence_others.get().is_some()
    }

    /// Begins one, unless some of its accesses would need an edge, a pair or a moment of their own.
    pub(super) fn begin_scan(&self, entries: &mut Entries, access: &Access<'_>) -> bool {
        let (scan, new) = (self.scans.line(access.span.start), access.entry);
        let matters = |old: &Entry| self.may_set_apart(new.record) || self.may_be_news::<false>(old, &new, access.read);
        if entries.all().iter().any(|old| old.record.conflicts(new.record) && matters(old)) {
            return false;
        }
        entries.push(Entry { is_lent: true, ..new });
        scan.record.store(new.record.0, Relaxed);
        scan.origin.store(origin(&new), Relaxed);
        scan.end.store(access.span.end, Relaxed);
        scan.scanner.store(this_thread(), Relaxed);
        true
    }
}

impl Shadow {
    /// Closes the scan that has a record in a page that is locked, and returns its end.
    pub(super) fn close_scan(&self, record: Record, page: usize) -> usize {
        let scan = self.slots.scans(record.slot()).line(page);
        debug_assert_eq!(scan.record.load(Relaxed), record.0);
        scan.record.store(0, Relaxed);
        fence(SeqCst);
        let may_be_scanning = self.slots.time(record.slot()).load(Acquire) == record.moment().bits();
        if may_be_scanning && scan.scanner.load(Relaxed) != this_thread() {
            self.fence_others();
        }
        scan.end.load(Relaxed)
    }
}
