//! Memory straight from the system.

use std::ptr::null_mut;

use dlmalloc::Allocator;

use crate::syscall::system_call;

pub const PAGE: usize = 4096;

const HUGE_PAGE: usize = 2 << 20;

pub struct Pages;

/// Resizes a mapping without copying it, or touching its pages.
///
/// # Safety
/// It must be a whole one of [`Pages`], and is no longer at its old address unless this fails.
pub unsafe fn resize(block: *mut u8, old_size: usize, size: usize) -> Option<*mut u8> {
    let arguments = [block.addr(), old_size, size, libc::MREMAP_MAYMOVE as usize, 0, 0];
    // SAFETY: the caller gives up the old address.
    let address = unsafe { system_call(libc::SYS_mremap, arguments) }?;
    // Unlike a table, a list that grows is about to use all its pages.
    if size >= HUGE_PAGE {
        // SAFETY: the contents stay. A kernel without huge pages refuses, which is harmless.
        unsafe { system_call(libc::SYS_madvise, [address, size, libc::MADV_HUGEPAGE as usize, 0, 0, 0]) };
    }
    Some(std::ptr::with_exposed_provenance_mut(address))
}

// SAFETY: the memory is fresh from the system, and dlmalloc gives back only what it was given.
unsafe impl Allocator for Pages {
    fn alloc(&self, size: usize) -> (*mut u8, usize, u32) {
        let (access, flags) = (libc::PROT_READ | libc::PROT_WRITE, libc::MAP_PRIVATE | libc::MAP_ANONYMOUS);
        // SAFETY: a new mapping changes no memory that is in use.
        let address = unsafe { system_call(libc::SYS_mmap, [0, size, access as usize, flags as usize, usize::MAX, 0]) };
        address.map_or((null_mut(), 0, 0), |address| (std::ptr::with_exposed_provenance_mut(address), size, 0))
    }

    fn remap(&self, _: *mut u8, _: usize, _: usize, _: bool) -> *mut u8 {
        null_mut()
    }

    fn free_part(&self, block: *mut u8, old_size: usize, new_size: usize) -> bool {
        self.free(block.wrapping_add(new_size), old_size - new_size)
    }

    fn free(&self, block: *mut u8, size: usize) -> bool {
        // SAFETY: dlmalloc has no more use for it.
        unsafe { system_call(libc::SYS_munmap, [block.addr(), size, 0, 0, 0, 0]) }.is_some()
    }

    fn can_release_part(&self, _: u32) -> bool {
        true
    }

    fn allocates_zeros(&self) -> bool {
        true
    }

    fn page_size(&self) -> usize {
        PAGE
    }
}
