//! A race in a program whose global allocator takes one of Foresee's locks and counts with one of its atomics.

use std::alloc::{GlobalAlloc, Layout, System};

use foresee::cell::Shared;
use foresee::sync::Mutex;
use foresee::sync::atomic::{AtomicUsize, Ordering};
use foresee::thread;

struct Counting {
    calls: AtomicUsize,
    lock: Mutex<()>,
    bytes: Shared<usize>,
}

// SAFETY: it defers to the system's allocator.
unsafe impl GlobalAlloc for Counting {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        self.calls.fetch_add(1, Ordering::Relaxed);
        let _guard = self.lock.lock();
        self.bytes.with_mut(|bytes| *bytes += layout.size());
        // SAFETY: the caller's promise is the same.
        unsafe { System.alloc(layout) }
    }

    unsafe fn dealloc(&self, pointer: *mut u8, layout: Layout) {
        let _guard = self.lock.lock();
        // SAFETY: the caller's promise is the same.
        unsafe { System.dealloc(pointer, layout) }
    }
}

#[global_allocator]
static ALLOCATOR: Counting = Counting { calls: AtomicUsize::new(0), lock: Mutex::new(()), bytes: Shared::new(0) };

fn main() {
    let x = Shared::new(0);
    let work = || {
        x.set(1); // !
        (0..50_000).for_each(|size| drop(std::hint::black_box(vec![0_u8; size % 100 + 1])));
    };
    thread::scope(|scope| {
        scope.spawn(work);
        scope.spawn(work);
    });
}
