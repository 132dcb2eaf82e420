//! Memory that is mapped as shared, and so may show at another address too, in this process or another.
//!
//! ```text
//! T1        write x  store a
//! a child                     load a  store b
//! T2                                           load b  write x
//! ```
//!
//! Nothing that is seen leads from `a` to `b`. So an atomic or a C lock there counts as an unknown system call.

use std::ops::Range;

use foresee_shadow::PageSet;

use super::objects;
use super::uses::Uses;
use crate::state::State;

/// The most of one mapping that is noted. A database's can have terabytes, and each takes 32 MiB.
const LARGEST: usize = 4 << 30;

static PAGES: PageSet = PageSet::new();

/// Whether the program has had any. The common hooks ask only this, since a call in them slows contended locks.
#[inline(always)]
pub fn is_used() -> bool {
    PAGES.is_used()
}

pub fn contains(address: usize) -> bool {
    PAGES.contains(address)
}

/// Notes whether some pages are shared from now on.
pub(super) fn set(pages: Range<usize>, is_shared: bool) {
    match is_shared {
        true => PAGES.insert(pages.start..pages.start + pages.len().min(LARGEST)),
        false => PAGES.remove(pages),
    }
}

/// Comes before an operation that may write there.
#[cold]
pub fn send(state: &mut State) {
    if state.thread.is_announced() {
        objects::publish(state, Uses::UNKNOWN);
    }
}

/// Comes after one that has read there.
#[cold]
pub fn receive(state: &mut State) {
    if state.thread.is_announced() {
        objects::follow(state, Uses::UNKNOWN, false);
    }
}
