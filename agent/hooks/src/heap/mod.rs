//! The hooks' own allocator.
//!
//! The program's may count, may be the very code that was interrupted, and may be corrupted by the race that is about
//! to be reported.
//!
//! A thread is busy while it is in here, whoever has called. Otherwise a signal handler could come back for the lock
//! that its thread holds, and a wait for that lock would pass for one of the program's, and lead back into the hooks.

mod pages;
mod pool;

use std::alloc::{GlobalAlloc, Layout};
use std::sync::Mutex;

use dlmalloc::{Allocator, Dlmalloc};
use foresee_runtime::embedding::lock;

use crate::local::local;
pub use pages::PAGE;
use pages::Pages;
use pool::Pool;
pub use pool::{keep_spares, release_spares};

/// What the agent makes and drops at each sweep is mostly smaller, and so takes no page faults.
const LARGE: usize = 128 << 10;

#[global_allocator]
static HEAP: Heap = Heap(Mutex::new(Dlmalloc::new_with_allocator(Pages)));

struct Heap(Mutex<Dlmalloc<Pages>>);

/// A large block has a mapping of its own, whose pages cost nothing until they are used.
fn is_mapped(layout: Layout) -> bool {
    layout.size() >= LARGE && layout.align() <= PAGE
}

// SAFETY: each block comes from a pool, the system or dlmalloc, as its layout says, and goes back to the same.
unsafe impl GlobalAlloc for Heap {
    #[inline]
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        local().unwatched(|| match Pool::of(layout) {
            Some(pool) => pool.take(),
            None if is_mapped(layout) => Pages.alloc(layout.size()).0,
            // SAFETY: the layout is valid.
            None => unsafe { lock(&self.0).malloc(layout.size(), layout.align()) },
        })
    }

    unsafe fn alloc_zeroed(&self, layout: Layout) -> *mut u8 {
        // SAFETY: the layout is valid, and the block has its size.
        unsafe {
            let block = self.alloc(layout);
            if !block.is_null() && !is_mapped(layout) {
                block.write_bytes(0, layout.size());
            }
            block
        }
    }

    unsafe fn realloc(&self, block: *mut u8, layout: Layout, size: usize) -> *mut u8 {
        // SAFETY: the caller says that the new layout is valid, and that the block was allocated with the old.
        unsafe {
            let resized = Layout::from_size_align_unchecked(size, layout.align());
            if is_mapped(layout)
                && is_mapped(resized)
                && let Some(moved) = pages::resize(block, layout.size(), size)
            {
                return moved;
            }
            let new = self.alloc(resized);
            if !new.is_null() {
                new.copy_from_nonoverlapping(block, size.min(layout.size()));
                self.dealloc(block, layout);
            }
            new
        }
    }

    #[inline]
    unsafe fn dealloc(&self, block: *mut u8, layout: Layout) {
        // SAFETY: it was allocated with this layout.
        local().unwatched(|| unsafe {
            match Pool::of(layout) {
                Some(pool) => pool.give(block),
                None if is_mapped(layout) => _ = Pages.free(block, layout.size()),
                None => lock(&self.0).free(block, layout.size(), layout.align()),
            }
        });
    }
}
