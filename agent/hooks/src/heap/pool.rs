//! The blocks that annexes and wide clocks are made of, which come and go with the program's atomics.
//!
//! Each takes whole cache lines. One thread often frees what another made, so they pass between threads in batches.

use std::alloc::Layout;
use std::cell::Cell;
use std::ptr::null_mut;
use std::sync::Mutex;

use dlmalloc::Allocator;
use foresee_analysis::prefetch_to_write;
use foresee_runtime::embedding::lock;

use super::pages::{PAGE, Pages};

const SIZES: [usize; 5] = [128, 256, 512, 1024, 2048];
const CACHE_LINE: usize = 64;
const BATCH: usize = 32;
const SLAB: usize = 16 * PAGE;

static DEPOTS: [Mutex<Depot>; SIZES.len()] =
    [const { Mutex::new(Depot { batches: null_mut(), slab: null_mut(), left: 0 }) }; _];

thread_local! {
    /// For each size, the batch that is in use, and a full one or none.
    static SPARE: [[Cell<*mut Block>; 2]; SIZES.len()] = const { [const { [const { Cell::new(null_mut()) }; _] }; _] };
    static KEEPS: Cell<bool> = const { Cell::new(false) };
}

/// A free block. A batch is a list of them.
struct Block {
    next: *mut Block,
    /// That of the list from here on.
    length: usize,
    /// In the depot, for the first of a batch.
    next_batch: *mut Block,
}

/// What no thread has.
struct Depot {
    batches: *mut Block,
    /// Memory that has not been cut into blocks yet, and its size.
    slab: *mut u8,
    left: usize,
}

// SAFETY: free blocks belong to nobody else.
unsafe impl Send for Depot {}

/// An index into [`SIZES`].
#[derive(Clone, Copy)]
pub struct Pool(usize);

/// Lets the current thread keep freed blocks, until [`release_spares`].
pub fn keep_spares() {
    KEEPS.set(true);
}

pub fn release_spares() {
    KEEPS.set(false);
    (0..SIZES.len()).for_each(|pool| Pool(pool).release());
}

/// # Safety
/// The block must be free and in no list, and the list must be the caller's.
unsafe fn push(block: *mut u8, next: *mut Block) -> *mut Block {
    // SAFETY: every size has room for it, and the caller vouches for the rest.
    unsafe {
        let length = next.as_ref().map_or(1, |next| next.length + 1);
        block.cast::<Block>().write(Block { next, length, next_batch: null_mut() });
    }
    block.cast()
}

impl Pool {
    #[inline(always)]
    pub fn of(layout: Layout) -> Option<Self> {
        let is_lines = layout.align() == CACHE_LINE;
        let is_annex = SIZES[..2].contains(&layout.size()) && layout.align() <= CACHE_LINE;
        SIZES.iter().position(|&size| layout.size() <= size).filter(|_| is_lines || is_annex).map(Self)
    }

    /// Null if the system has no memory.
    #[inline]
    pub fn take(self) -> *mut u8 {
        SPARE.with(|lists| {
            let [used, full] = &lists[self.0];
            let block = [used.get(), full.get()].into_iter().find(|it| !it.is_null()).unwrap_or_else(|| self.fetch());
            if block == full.get() {
                full.set(null_mut());
            }
            // SAFETY: a list has only free blocks.
            used.set(unsafe { block.as_ref() }.map_or(null_mut(), |block| block.next));
            // Another core may have freed it, or this one long ago.
            prefetch_to_write(used.get().cast::<[u8; SIZES[0]]>());
            if !KEEPS.get() {
                self.release();
            }
            block.cast()
        })
    }

    /// # Safety
    /// The block must have come from this pool, and be of no more use.
    #[inline]
    pub unsafe fn give(self, block: *mut u8) {
        SPARE.with(|lists| {
            let [used, full] = &lists[self.0];
            // SAFETY: the caller says so, and a list has only free blocks.
            unsafe {
                if used.get().as_ref().is_some_and(|first| first.length >= BATCH) {
                    self.deposit(full.replace(used.replace(null_mut())));
                }
                used.set(push(block, used.get()));
            }
        });
        if !KEEPS.get() {
            self.release();
        }
    }

    #[cold]
    fn release(self) {
        SPARE.with(|lists| lists[self.0].iter().for_each(|list| self.deposit(list.replace(null_mut()))));
    }

    /// `batch` is a list that has just been taken from the thread.
    #[cold]
    fn deposit(self, batch: *mut Block) {
        // SAFETY: a list has only free blocks.
        if let Some(first) = unsafe { batch.as_mut() } {
            let mut depot = lock(&DEPOTS[self.0]);
            first.next_batch = std::mem::replace(&mut depot.batches, batch);
        }
    }

    #[cold]
    fn fetch(self) -> *mut Block {
        let (mut depot, size) = (lock(&DEPOTS[self.0]), SIZES[self.0]);
        // SAFETY: a list has only free blocks.
        if let Some(first) = unsafe { depot.batches.as_ref() } {
            return std::mem::replace(&mut depot.batches, first.next_batch);
        }
        if depot.left == 0 {
            (depot.slab, depot.left, _) = Pages.alloc(SLAB);
        }
        let count = BATCH.min(depot.left / size);
        depot.left -= count * size;
        // SAFETY: this part of the slab has never been given out.
        (0..count).fold(null_mut(), |list, at| unsafe { push(depot.slab.add(depot.left + at * size), list) })
    }
}
