//! The executable's read-only data, such as strings, tables and vtables.
//!
//! Nothing can write it, so a read of it needs no record. It would be the dearest kind, as every thread reads it.

use std::ops::Range;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;

use libc::{Elf64_Phdr, PF_W, PT_GNU_RELRO, PT_LOAD};

const PAGE: u64 = 4096;

static START: AtomicUsize = AtomicUsize::new(0);
static LENGTH: AtomicUsize = AtomicUsize::new(0);

/// Notes where it lies, from the headers of a module that is loaded at `base`.
pub fn find(base: usize, headers: &[Elf64_Phdr]) {
    let Range { start, end } = read_only_start(headers);
    START.store(base + start as usize, Relaxed);
    LENGTH.store((end - start) as usize, Relaxed);
}

#[inline(always)]
pub fn contain(address: usize) -> bool {
    address.wrapping_sub(START.load(Relaxed)) < LENGTH.load(Relaxed)
}

/// From the first segment to the first byte that can be written, or to a gap, where anything could be mapped.
fn read_only_start(headers: &[Elf64_Phdr]) -> Range<u64> {
    let of_type = |wanted| headers.iter().filter(move |header| header.p_type == wanted);
    let start = of_type(PT_LOAD).next().map_or(0, |first| first.p_vaddr);
    let mut end = start;
    for segment in of_type(PT_LOAD) {
        if segment.p_vaddr / PAGE > end.div_ceil(PAGE) {
            break;
        }
        // The loader fills in this part of a writable segment, and then protects it.
        let protected = of_type(PT_GNU_RELRO).find(|part| part.p_vaddr == segment.p_vaddr);
        let Some(part) = (segment.p_flags & PF_W == 0).then_some(segment).or(protected) else { break };
        end = part.p_vaddr + part.p_memsz.min(segment.p_memsz);
        if part.p_memsz < segment.p_memsz {
            break;
        }
    }
    start..end
}
