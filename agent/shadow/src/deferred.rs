//! Keeping a thread's accesses to its own stack and thread-locals out of the shadow, until another thread comes there.
//!
//! Until then they can race with nothing, and need only be remembered. So the thread *defers* them: it notes the latest
//! of each address, size and kind in a table of its own. That takes no lock, and is no dearer for a long copy than for a
//! byte. Whoever else first touches a page *recalls* it, which moves its accesses to the shadow for good:
//!
//! ```text
//! T1  write x: deferred  write x: deferred                                write x: compared in full
//! T2                                        read x: recalls the page, and finds the second write
//! ```
//!
//! An atomic operation recalls its page too, even the owner's, since a later write must end the atomic.
//!
//! The owner may also record any access in the shadow as usual, as it does when its line of the table is taken. All
//! that such a page holds is the owner's, so the moments alone say which access replaces which.

use std::ops::Range;
use std::sync::Mutex;
use std::sync::atomic::Ordering::{Relaxed, SeqCst};
use std::sync::atomic::{AtomicU32, AtomicU64, compiler_fence};

use foresee_analysis::{ContextId, Moment};

use crate::entries::merge_into_word;
use crate::lock;
use crate::map::{PAGE_SPAN, pieces};
use crate::record::{Entry, Kind, Record, Stamp, Tag, bytes};
use crate::shadow::Shadow;
use crate::thread::{Host, Thread};

const LINE_BITS: u32 = 11;
/// The most bytes of memory in which one thread defers.
const SPAN: usize = 1 << 18;
/// One in this many accesses that find their line taken gets it. The rest keep a long loop from churning the table.
const TURNS: u32 = 61;

/// It belongs to a clock slot, and outlasts each thread.
pub(crate) struct Table {
    lines: Lines,
    /// It is locked to change a key, and for as long as a page is being recalled.
    owner: Mutex<Option<Owner>>,
}

type Lines = [Line; 1 << LINE_BITS];

#[derive(Clone, Copy)]
struct Owner {
    start: usize,
    slot: usize,
}

#[repr(align(16))]
struct Line {
    key: AtomicU32,
    context: AtomicU32,
    /// A [`Stamp::with_tag`].
    when: AtomicU64,
}

/// From the low bit: an offset into the window (18), a size (11), whether it writes (1) and whether it is
/// machinery (1), which cannot stand for any other access. With no size it is none.
#[derive(Clone, Copy, PartialEq)]
#[repr(transparent)]
struct Key(u32);

impl Key {
    const NONE: Self = Self(0);
    const SIZE_SHIFT: u32 = SPAN.ilog2();
    const WRITES: u32 = 1 << (Self::SIZE_SHIFT + PAGE_SPAN.ilog2() + 1);
    const MACHINERY: u32 = Self::WRITES << 1;

    fn span(self, start: usize) -> Range<usize> {
        let first = start + self.0 as usize % SPAN;
        first..first + ((self.0 % Self::WRITES) >> Self::SIZE_SHIFT) as usize
    }

    fn kind(self) -> Kind {
        Kind::plain(self.0 & Self::WRITES != 0)
    }
}

/// The memory in which a thread may defer, with its table.
#[derive(Clone, Copy)]
pub struct Window {
    start: usize,
    lines: &'static Lines,
    /// [`Key::MACHINERY`] while the thread is in some, or else zero.
    machinery: u32,
}

/// Where an access would be deferred.
#[derive(Clone, Copy)]
#[repr(C)]
pub struct Place {
    line: &'static Line,
    key: Key,
}

impl Window {
    /// One that no address is in.
    pub const NONE: Self = {
        static LINES: Lines =
            [const { Line { key: AtomicU32::new(0), context: AtomicU32::new(0), when: AtomicU64::new(0) } }; _];
        Self { start: 1 << 63, lines: &LINES, machinery: 0 }
    };

    /// That of a plain access, if it starts in the window and is neither empty nor longer than a page.
    #[inline(always)]
    pub fn place(self, writes: bool, address: usize, size: usize) -> Option<Place> {
        let offset = address.wrapping_sub(self.start);
        (offset < SPAN && size.wrapping_sub(1) < PAGE_SPAN).then(|| {
            let key = offset as u32 | (size as u32) << Key::SIZE_SHIFT | if writes { Key::WRITES } else { 0 };
            Place::new(self.lines, Key(key | self.machinery))
        })
    }
}

impl Place {
    #[inline(always)]
    fn new(lines: &'static Lines, key: Key) -> Self {
        /// Any odd number with no pattern would do.
        const SCATTER: u32 = 0x9E37_79B1;
        Self { line: &lines[(key.0.wrapping_mul(SCATTER) >> (32 - LINE_BITS)) as usize], key }
    }

    /// Whether the line has the same access from some earlier time.
    #[inline(always)]
    pub fn is_held(self) -> bool {
        self.line.key() == self.key
    }

    /// Whether that was in the present moment. It must be held.
    #[inline(always)]
    pub fn is_repeat(self, stamp: Stamp) -> bool {
        stamp.is_time_of(self.line.when.load(Relaxed))
    }

    /// Whether an access that is not held should be [offered](Thread::defer) the line. `misses` is the caller's to keep.
    #[inline(always)]
    pub fn is_due(self, misses: &std::cell::Cell<u32>) -> bool {
        misses.set(misses.get().checked_sub(1).unwrap_or(TURNS - 1));
        misses.get() == 0 || self.line.key() == Key::NONE
    }
}

impl Line {
    #[inline(always)]
    fn key(&self) -> Key {
        Key(self.key.load(Relaxed))
    }
}

impl Table {
    pub fn new() -> Box<Self> {
        let mut table = Box::<Self>::new_zeroed();
        // SAFETY: all zeros is a free line, and the rest is written. A small stack would have no room for the whole.
        unsafe {
            (&raw mut (*table.as_mut_ptr()).owner).write(Mutex::new(None));
            table.assume_init()
        }
    }
}

impl<H: Host> Thread<H> {
    /// Starts to defer in the last pages of some memory that no other thread is using, as far as they hold nothing.
    pub fn begin_deferring(&mut self, memory: Range<usize>) -> Window {
        if self.shadow.fence_others.get().is_none() {
            return Window::NONE;
        }
        let (slot, end) = (self.now.slot(), memory.end / PAGE_SPAN * PAGE_SPAN);
        let (start, table) = (end.saturating_sub(SPAN), self.shadow.slots.deferred(slot));
        let earlier = lock(&table.owner).replace(Owner { start, slot });
        debug_assert!(earlier.is_none(), "a thread has one window");
        for page in (start.max(memory.start.next_multiple_of(PAGE_SPAN))..end).step_by(PAGE_SPAN) {
            self.shadow.leaf_for(page, false).into_iter().for_each(|leaf| leaf.page(page).claim(slot));
        }
        self.fit_window(Window { start, lines: &table.lines, machinery: 0 })
    }

    /// The thread's window as it must be now. It changes as a lock's call or `println!` begins or ends.
    #[inline(always)]
    pub fn fit_window(&self, window: Window) -> Window {
        Window { machinery: if self.tag.is_machinery() { Key::MACHINERY } else { 0 }, ..window }
    }

    /// Notes an access in the place that it holds. If this says no, a recall has taken that meanwhile.
    #[inline(always)]
    pub fn defer_again(&self, place: Place, context: ContextId) -> bool {
        debug_assert_eq!(place.key.0 & Key::MACHINERY != 0, self.tag.is_machinery(), "the window fits");
        place.line.context.store(context.0, Relaxed);
        compiler_fence(SeqCst);
        place.line.when.store(self.stamp().with_tag(self.tag), Relaxed);
        // A recall clears the key, fences this thread, and then reads the line. Either it sees this, or this sees that.
        compiler_fence(SeqCst);
        place.is_held()
    }

    /// Notes an access in any place, whose last access goes to the shadow first. If this says no, so must this one.
    pub fn defer(&self, place: Place, context: ContextId) -> bool {
        if place.is_held() {
            return self.defer_again(place, context);
        }
        let table = self.shadow.slots.deferred(self.now.slot());
        let owner = lock(&table.owner);
        let Some(owner) = &*owner else { return false };
        let is_own = |page: Range<usize>| self.shadow.owner(page.start) == Some(owner.slot);
        if !pieces(place.key.span(owner.start), PAGE_SPAN).all(is_own) {
            return false;
        }
        self.shadow.move_to_shadow(owner, place.line, place.line.key());
        place.line.key.store(place.key.0, Relaxed);
        self.defer_again(place, context)
    }

    /// Comes before the thread ends.
    pub(crate) fn end_deferring(&self) {
        let Some(table) = self.shadow.slots.deferred_if_any(self.now.slot()) else { return };
        let mut owner = lock(&table.owner);
        owner.take().into_iter().for_each(|it| self.shadow.recall_from(table, &it, it.start..it.start + SPAN, true));
    }
}

impl Shadow {
    /// The slot of the thread that defers at an address.
    #[inline(always)]
    pub(crate) fn owner(&self, address: usize) -> Option<usize> {
        self.map.leaf(address)?.page(address).owner()
    }

    /// Takes the page of an address from the thread that defers there. That may be the `caller`, given by its slot.
    #[cold]
    pub(crate) fn recall(&self, address: usize, slot: usize, caller: Option<usize>) {
        let (table, page) = (self.slots.deferred(slot), address / PAGE_SPAN * PAGE_SPAN);
        let owner = lock(&table.owner);
        // Another thread may have done it meanwhile.
        if let Some(owner) = owner.as_ref().filter(|_| self.owner(page) == Some(slot)) {
            self.recall_from(table, owner, page..page + PAGE_SPAN, caller == Some(slot));
        }
    }

    fn recall_from(&self, table: &Table, owner: &Owner, pages: Range<usize>, is_caller: bool) {
        let is_in_pages = |span: Range<usize>| span.start < pages.end && pages.start < span.end;
        let held = table.lines.iter().map(|line| (line, line.key())).filter(|&(_, key)| key != Key::NONE);
        let recalled = Vec::from_iter(held.filter(|(_, key)| is_in_pages(key.span(owner.start))));
        recalled.iter().for_each(|(line, _)| line.key.store(Key::NONE.0, Relaxed));
        if !is_caller && !recalled.is_empty() {
            self.fence_others();
        }
        recalled.into_iter().for_each(|(line, key)| self.move_to_shadow(owner, line, key));
        for (leaf, part) in self.map.leaves(pages) {
            let states = pieces(part, PAGE_SPAN).map(|page| leaf.page(page.start));
            states.filter(|state| state.owner() == Some(owner.slot)).for_each(|state| state.disown());
        }
    }

    fn move_to_shadow(&self, owner: &Owner, line: &Line, key: Key) {
        let (time, tag): (u64, Tag) = Stamp::time_and_tag(line.when.load(SeqCst));
        let (moment, context) = (Moment::new(owner.slot, time), ContextId(line.context.load(Relaxed)));
        for span in pieces(key.span(owner.start), 8) {
            let leaf = self.map.leaf(span.start).expect("a page with an owner has a leaf");
            self.make_fine(leaf, span.start);
            let Some(mut word) = leaf.word(span.start).lock(&self.stopped) else { return };
            merge_into_word(
                &mut word,
                Entry::new(Record::new(moment, key.kind(), bytes(span.start, span.len())), context, tag),
            );
        }
    }
}
