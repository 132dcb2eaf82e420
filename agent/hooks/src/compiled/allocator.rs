//! The global allocator, whichever it is. Its own accesses are not checked, and order nothing.

use foresee_shadow::{Ending, Kind};

use super::ranges::check_range;
use crate::contexts::Key;
use crate::local::{caller, local};
use crate::memory;

/// The zeroing of this many bytes counts as a write. More would give a shadow to pages that may never be touched.
const ZEROED: usize = 16 << 10;

/// Comes first in each of the allocator's functions, with the block that it frees or moves, if any.
///
/// Only the system's allocator is known not to touch a free block from code that is watched.
#[unsafe(no_mangle)]
extern "C" fn __foresee_allocator_enter(block: usize, size: usize, is_moved: u32, is_system: u32) -> u32 {
    let ending = Ending { is_read: is_moved != 0, leaves_mark: is_system != 0 };
    if block != 0 {
        memory::freeing(block..block.saturating_add(size), ending, caller());
    }
    // The system's allocator does nothing with memory but return it, so `malloc` can leave the forgetting to this.
    let is_hidden = local().hide();
    local().is_in_allocator.set(is_hidden && is_system != 0);
    is_hidden.into()
}

/// Comes last, with the block that it returns, if any.
#[unsafe(no_mangle)]
extern "C" fn __foresee_allocator_leave(was_hidden: u32, block: usize, size: usize, is_zeroed: u32) {
    // No two of `malloc`'s blocks share a word. What the last owner left in the rest of one would only crowd it.
    let slack = if local().is_in_allocator.replace(false) { size.wrapping_neg() % 8 } else { 0 };
    if was_hidden != 0 {
        local().unhide();
    }
    match block != 0 && size != 0 {
        true if is_zeroed != 0 => allocated_zeroed(block, size, slack, caller()),
        true => memory::allocated_by_rust(block, size, slack, caller()),
        false => {}
    }
}

#[inline(never)]
extern "C" fn allocated_zeroed(block: usize, size: usize, slack: usize, caller: usize) {
    memory::allocated_by_rust(block, size, slack, caller);
    check_range(block, size.min(ZEROED), Kind::WRITE, Key::Call, caller);
}
