//! Allocations that must be freed by the end of each run.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

pub use std::alloc::Layout;

use crate::execution::{self, Execution};

fn count(execution: Option<&Execution>, change: isize) {
    if let Some(execution) = execution {
        execution.allocations.fetch_add(change, Relaxed);
    }
}

pub unsafe fn alloc(layout: Layout) -> *mut u8 {
    count(execution::current().as_deref(), 1);
    // SAFETY: the caller's promise is the same.
    unsafe { std::alloc::alloc(layout) }
}

pub unsafe fn alloc_zeroed(layout: Layout) -> *mut u8 {
    count(execution::current().as_deref(), 1);
    // SAFETY: the caller's promise is the same.
    unsafe { std::alloc::alloc_zeroed(layout) }
}

pub unsafe fn dealloc(pointer: *mut u8, layout: Layout) {
    count(execution::current().as_deref(), -1);
    // SAFETY: the caller's promise is the same.
    unsafe { std::alloc::dealloc(pointer, layout) }
}

pub struct Track<T> {
    value: T,
    _counted: Counted,
}

struct Counted(Option<Arc<Execution>>);

impl Drop for Counted {
    fn drop(&mut self) {
        count(self.0.as_deref(), -1);
    }
}

impl<T> Track<T> {
    pub fn new(value: T) -> Self {
        let execution = execution::current();
        count(execution.as_deref(), 1);
        Self { value, _counted: Counted(execution) }
    }

    pub fn get_ref(&self) -> &T {
        &self.value
    }

    pub fn get_mut(&mut self) -> &mut T {
        &mut self.value
    }

    pub fn into_inner(self) -> T {
        self.value
    }
}

impl<T: std::fmt::Debug> std::fmt::Debug for Track<T> {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Track").field("value", &self.value).finish()
    }
}
