//! Tables that come straight from the system when they are first needed, and take memory only where they are used.

use std::ffi::c_void;
use std::ptr::{null_mut, without_provenance_mut};
use std::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed};
use std::sync::atomic::{AtomicPtr, AtomicUsize};

pub(crate) const PAGE: usize = 4096;
/// How far the tables keep from the program's own mappings.
const DISTANCE: usize = 256 << 30;

/// The address at which the next table should end, or 0 before the first.
static BELOW: AtomicUsize = AtomicUsize::new(0);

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
            let table = map_apart(size_of::<T>())?;
            // SAFETY: the mapping is new, and is given back only if no other thread has seen it.
            unsafe {
                match self.0.compare_exchange(null_mut(), table.cast(), AcqRel, Acquire) {
                    Ok(_) => _ = total.fetch_add(size_of::<T>(), Relaxed),
                    Err(_) => _ = libc::munmap(table, size_of::<T>()),
                }
            }
        }
        self.get()
    }
}

/// Maps zeros far from where the program's mappings come and go.
///
/// Left to itself, the system would fill the hole of a stack that has just been freed. The next stack would then get a
/// new address, whose shadow would fill the next hole, and so on without end.
fn map_apart(bytes: usize) -> Option<*mut c_void> {
    let bytes = bytes.next_multiple_of(PAGE);
    let wish = BELOW.fetch_update(Relaxed, Relaxed, |end| end.checked_sub(bytes)).map_or(0, |end| end - bytes);
    let (access, flags) =
        (libc::PROT_READ | libc::PROT_WRITE, libc::MAP_PRIVATE | libc::MAP_ANONYMOUS | libc::MAP_NORESERVE);
    // SAFETY: without `MAP_FIXED` the address is only a wish, so no memory changes that is in use.
    let table = unsafe { libc::mmap(without_provenance_mut(wish), bytes, access, flags, -1, 0) };
    if table == libc::MAP_FAILED {
        return None;
    }
    if table.addr() != wish {
        let from = if wish == 0 { table.addr() } else { wish };
        BELOW.store(from.saturating_sub(DISTANCE), Relaxed);
    }
    // SAFETY: the contents stay. The shadow is sparse, so a huge page would be mostly waste.
    unsafe { libc::madvise(table, bytes, libc::MADV_NOHUGEPAGE) };
    Some(table)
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
