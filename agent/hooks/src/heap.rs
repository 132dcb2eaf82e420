//! The hooks' own allocator.
//!
//! The program's may count, may be the very code that was interrupted, and may be corrupted by the race that is about
//! to be reported. This one also maps its memory without the C library, whose `mmap` comes back into the hooks.

use std::alloc::{GlobalAlloc, Layout};
use std::cell::Cell;
use std::ptr::null_mut;
use std::sync::Mutex;

use dlmalloc::{Allocator, Dlmalloc};
use foresee_runtime::embedding::lock;

/// A thread keeps this many freed blocks of each small size, since annexes come and go with the program's atomics.
const KEPT: u8 = 32;
const SIZE_STEP: usize = 32;
const SIZES: usize = 8;
const ALIGN: usize = 16;
const LARGE: usize = 128 << 10;
const PAGE: usize = 4096;

#[global_allocator]
static HEAP: Heap = Heap(Mutex::new(Dlmalloc::new_with_allocator(Pages)));

thread_local! {
    /// For each size, a list through the blocks' first words, and how many more it may take.
    static SPARE: [(Cell<*mut u8>, Cell<u8>); SIZES] = const { [const { (Cell::new(null_mut()), Cell::new(0)) }; SIZES] };
}

struct Heap(Mutex<Dlmalloc<Pages>>);

/// Lets the current thread keep freed blocks, until [`release_spares`].
pub fn keep_spares() {
    SPARE.with(|lists| lists.iter().for_each(|(_, room)| room.set(KEPT)));
}

pub fn release_spares() {
    SPARE.with(|lists| {
        for (class, (head, room)) in lists.iter().enumerate() {
            while let Some(block) = pop(head) {
                // SAFETY: it was allocated with this size.
                unsafe { lock(&HEAP.0).free(block, (class + 1) * SIZE_STEP, ALIGN) };
            }
            room.set(0);
        }
    });
}

fn pop(head: &Cell<*mut u8>) -> Option<*mut u8> {
    // SAFETY: a block in a list starts with the address of the next.
    (!head.get().is_null()).then(|| head.replace(unsafe { head.get().cast::<*mut u8>().read() }))
}

/// A large block has a mapping of its own, whose pages cost nothing until they are used.
fn is_mapped(layout: Layout) -> bool {
    layout.size() >= LARGE && layout.align() <= PAGE
}

fn class(layout: Layout) -> Option<usize> {
    Some((layout.size() - 1) / SIZE_STEP).filter(|&class| class < SIZES && layout.align() <= ALIGN)
}

/// The size and alignment that are really asked for.
fn rounded(layout: Layout) -> (usize, usize) {
    class(layout).map_or((layout.size(), layout.align()), |class| ((class + 1) * SIZE_STEP, ALIGN))
}

// SAFETY: each block comes from dlmalloc or the system with a layout that fits, and goes back with the same.
unsafe impl GlobalAlloc for Heap {
    #[inline]
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        if is_mapped(layout) {
            return Pages.alloc(layout.size()).0;
        }
        let take = |(head, room): &(Cell<_>, Cell<u8>)| pop(head).inspect(|_| room.set(room.get() + 1));
        let (size, align) = rounded(layout);
        let spare = class(layout).and_then(|class| SPARE.with(|lists| take(&lists[class])));
        // SAFETY: the layout is valid.
        spare.unwrap_or_else(|| unsafe { lock(&self.0).malloc(size, align) })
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

    #[inline]
    unsafe fn dealloc(&self, block: *mut u8, layout: Layout) {
        if is_mapped(layout) {
            Pages.free(block, layout.size());
            return;
        }
        let keep = |(head, room): &(Cell<*mut u8>, Cell<u8>)| {
            room.set(room.get().checked_sub(1)?);
            // SAFETY: the block is free, and has room for an address.
            unsafe { block.cast::<*mut u8>().write(head.replace(block)) };
            Some(())
        };
        if class(layout).and_then(|class| SPARE.with(|lists| keep(&lists[class]))).is_none() {
            let (size, align) = rounded(layout);
            // SAFETY: it was allocated with these.
            unsafe { lock(&self.0).free(block, size, align) };
        }
    }
}

struct Pages;

/// # Safety
/// As for the system call.
unsafe fn system_call(number: libc::c_long, [a, b, c, d, e, f]: [usize; 6]) -> Option<usize> {
    let result: isize;
    // SAFETY: this is the kernel's calling convention.
    unsafe {
        std::arch::asm!("syscall", inlateout("rax") number as isize => result, in("rdi") a, in("rsi") b, in("rdx") c,
            in("r10") d, in("r8") e, in("r9") f, lateout("rcx") _, lateout("r11") _, options(nostack));
    }
    usize::try_from(result).ok()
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
