//! Memory that comes and goes.

use std::ops::Range;

use foresee_shadow::{Block, Ending};

use crate::contexts::{Key, SHADOW};
use crate::heap::PAGE;
use crate::local::{Status, local};

/// Forgets a range's past. Even an allocation that is not watched must, since a watched thread may get the memory.
///
/// `key` is [`Key::Call`] for a heap block, [`Key::Mapping`] or [`Key::Static`].
pub fn allocated(start: usize, size: usize, key: Key, caller: usize) {
    resized(start, 0, size, key, caller);
}

/// The same for a block that has stayed where it was, so that only what it has gained is forgotten.
#[inline(never)]
pub fn resized(start: usize, old_size: usize, size: usize, key: Key, caller: usize) {
    if start == 0 || size == 0 {
        return;
    }
    let (local, range) = (local(), start + old_size.min(size)..start.saturating_add(size));
    let is_watched = local.status.get() == Status::Watched;
    let is_noted = local.with_any(|state| {
        let state = state?;
        SHADOW.forget(range.clone(), |lock| state.thread.free_lock(lock));
        is_watched.then(|| {
            let mut context = state.context(&local.calls, Key::Call, caller);
            if key != Key::Call {
                context = state.stacks.child(&crate::contexts::TREE, context, key.with(size));
            }
            SHADOW.add_block(Block { start, size, context });
        })
    });
    // The C library allocates within the hooks too, as when it starts a thread. No word is locked then.
    if is_noted.flatten().is_none() && !SHADOW.is_stopped() {
        foresee_runtime::embedding::unwatched(|| {
            SHADOW.forget(range, drop);
            SHADOW.remove_block(start, size);
        });
    }
}

/// Like [`allocated`], for a block of Rust's allocator. It forgets `slack` more bytes, which can be no other block's.
#[inline(never)]
pub extern "C" fn allocated_by_rust(start: usize, size: usize, slack: usize, caller: usize) {
    let Some(busy) = local().busy() else { return allocated(start, size, Key::Call, caller) };
    busy.end_with(
        #[inline(always)]
        |state| {
            SHADOW.forget(start..start + size + slack, |lock| state.thread.free_lock(lock));
            SHADOW.add_block(Block { start, size, context: state.context(&local().calls, Key::Call, caller) });
        },
    );
}

/// Checks the end of a block as a write of all of it.
#[inline(never)]
pub fn freeing(block: Range<usize>, ending: Ending, caller: usize) {
    let local = local();
    if block.start != 0 && !block.is_empty() {
        local.with(
            #[inline(always)]
            |state| {
                local.count();
                let context = state.approach(&local.calls, Key::Free, caller, block.start);
                state.thread.free(block.clone(), context, ending);
                // Only now, since a race with the free names the block.
                SHADOW.remove_block(block.start, block.len());
            },
        );
    }
}

/// That of the block which starts at an address, or 0 if none is known to.
pub fn size_of_block(start: usize) -> usize {
    local().with(|_| SHADOW.block(start)).flatten().filter(|it| it.start == start).map_or(0, |it| it.size)
}

/// Lets a block have the spare bytes after it, which still have the past of other blocks.
pub fn claim_slack(start: usize, size: usize) {
    local().with(|state| {
        if let Some(block) = SHADOW.block(start).filter(|it| it.start == start && it.size < size) {
            SHADOW.forget(start + block.size..start + size, |lock| state.thread.free_lock(lock));
            SHADOW.remove_block(start, block.size);
            SHADOW.add_block(Block { size, ..block });
        }
    });
}

/// A size rounded up to pages, or 0 if no memory could be that large.
pub fn whole_pages(size: usize) -> usize {
    size.checked_next_multiple_of(PAGE).unwrap_or(0)
}
