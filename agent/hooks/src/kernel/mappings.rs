//! The system calls that map and unmap memory. Each works on whole pages, whatever size it is given.

#![expect(non_upper_case_globals, reason = "the C library's names")]

use std::ffi::{c_int, c_long};
use std::mem::MaybeUninit;

use foresee_shadow::Ending;
use libc::*;

use super::{Arguments, shared, span};
use crate::contexts::Key;
use crate::heap::PAGE;
use crate::libraries::code::is_of_system;
use crate::local::local;
use crate::memory::{self, whole_pages};
use crate::syscall::system_call;

/// Whether a call returns the address of a mapping.
pub fn maps(number: c_long) -> bool {
    matches!(number, SYS_mmap | SYS_mremap | SYS_shmat)
}

/// Checks the end of the pages that a call is about to take away, or may move.
pub(super) fn before(number: c_long, [start, size, new_size, flags]: Arguments, caller: usize) {
    let (size, new_size) = (whole_pages(size), whole_pages(new_size));
    let (ended, is_read) = match number {
        // It will fail.
        _ if !start.is_multiple_of(PAGE) => return,
        // An old glibc calls the stand-in for the stack of a thread that has ended, which the caller need not follow.
        SYS_munmap if !is_of_system(caller) => (span(start, size), false),
        SYS_mremap if may_move(flags) => (span(start, size), true),
        SYS_mremap if (1..size).contains(&new_size) => (span(start.saturating_add(new_size), size - new_size), false),
        SYS_shmdt => (span(start, memory::size_of_block(start)), false),
        _ => return,
    };
    // Until `mremap` returns, its pages may yet stay. If they move, their old addresses can only hide a race.
    if number != SYS_mremap {
        shared::set(ended.clone(), false);
    }
    memory::freeing(ended, Ending { is_read, ..Ending::default() }, caller);
}

/// Forgets the past of the pages that a call has mapped at `start`.
pub(super) fn after(number: c_long, [first, size, new_size, flags]: Arguments, start: usize, caller: usize) {
    let (kept, size, is_shared) = match number {
        SYS_mmap => (0, size, flags as c_int & MAP_SHARED != 0),
        // If it could not move, other threads may be using the pages that it had.
        SYS_mremap => (if may_move(flags) { 0 } else { size }, new_size, shared::contains(first)),
        SYS_shmat => (0, segment_size(first).unwrap_or(0), true),
        _ => unreachable!("system call {number} maps nothing"),
    };
    // This may map a table, which must not pass for the program's.
    local().with_any(|_| shared::set(span(start, whole_pages(size)), is_shared));
    memory::resized(start, whole_pages(kept), whole_pages(size), Key::Mapping, caller);
}

fn may_move(flags: usize) -> bool {
    flags as c_int & MREMAP_MAYMOVE != 0
}

fn segment_size(id: usize) -> Option<usize> {
    let mut segment = MaybeUninit::<shmid_ds>::uninit();
    let arguments = [id, IPC_STAT as usize, segment.as_mut_ptr().expose_provenance(), 0, 0, 0];
    // SAFETY: the kernel's type is the C library's, and it is read only once it is filled in.
    unsafe { system_call(SYS_shmctl, arguments).map(|_| segment.assume_init().shm_segsz) }
}
