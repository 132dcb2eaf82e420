//! Tables that come straight from the system when they are first needed, and take memory only where they are used.

use std::ptr::null_mut;
use std::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed};
use std::sync::atomic::{AtomicPtr, AtomicUsize};

/// A table, or none yet. All zeros is none.
pub(crate) struct Mapped<T: Zeroed>(AtomicPtr<T>);

/// # Safety
/// All zeros must be a valid value, and threads must be able to share one.
pub(crate) unsafe trait Zeroed {}

// SAFETY: each is a null pointer.
unsafe impl<T: Zeroed, const N: usize> Zeroed for [Mapped<T>; N] {}

impl<T: Zeroed> Mapped<T> {
    pub const fn new() -> Self {
        Self(AtomicPtr::new(null_mut()))
    }

    #[inline(always)]
    pub fn get(&self) -> Option<&T> {
        // SAFETY: a table lasts as long as this does, and zeros are a valid one.
        unsafe { self.0.load(Acquire).as_ref() }
    }

    /// Makes the table if need be, unless the `total` of bytes would pass a limit or the system refuses.
    pub fn get_or_map(&self, total: &AtomicUsize, limit: usize) -> Option<&T> {
        if self.get().is_none() && total.load(Relaxed) + size_of::<T>() <= limit {
            let flags = libc::MAP_PRIVATE | libc::MAP_ANONYMOUS | libc::MAP_NORESERVE;
            // SAFETY: the mapping is new, and is given back only if no other thread has seen it.
            unsafe {
                let table = libc::mmap(null_mut(), size_of::<T>(), libc::PROT_READ | libc::PROT_WRITE, flags, -1, 0);
                if table == libc::MAP_FAILED {
                    return None;
                }
                // The shadow is sparse, so a huge page would be mostly waste.
                libc::madvise(table, size_of::<T>(), libc::MADV_NOHUGEPAGE);
                match self.0.compare_exchange(null_mut(), table.cast(), AcqRel, Acquire) {
                    Ok(_) => _ = total.fetch_add(size_of::<T>(), Relaxed),
                    Err(_) => _ = libc::munmap(table, size_of::<T>()),
                }
            }
        }
        self.get()
    }
}

/// Has the system give memory to whole pages now, as a write to each would.
pub(crate) fn populate<T>(start: *const T, bytes: usize) {
    // SAFETY: their contents stay. An old kernel refuses, which is harmless.
    unsafe { libc::madvise(start.cast_mut().cast(), bytes, libc::MADV_POPULATE_WRITE) };
}

impl<T: Zeroed> Drop for Mapped<T> {
    fn drop(&mut self) {
        let table = *self.0.get_mut();
        if !table.is_null() {
            // SAFETY: `get_or_map` mapped it, and nothing can borrow it any more.
            unsafe {
                table.drop_in_place();
                libc::munmap(table.cast(), size_of::<T>());
            }
        }
    }
}
