//! Keeping a section with [unseen accesses](Op::UnseenAccess) in its place among the other sections of its lock.
//!
//! It may have read what any earlier one wrote, and any later one may have read what it wrote. Two signals say so, and
//! leave the others free to swap among themselves:
//!
//! ```text
//! T1  lock  await u  signal e  unlock
//! T2                                   lock  await u  [unseen: await e  signal u]  signal e  unlock
//! T3                                                                                                 lock  await u …
//! ```

use rustc_hash::FxHashMap;

use super::log::{Index, Log};
use crate::event::{Class, ObjectId, Op};

/// The signals of one lock.
#[derive(Clone, Copy)]
pub(super) struct Signals {
    /// A section has ended.
    pub ended: ObjectId,
    /// A section has made unseen accesses.
    pub unseen: ObjectId,
}

/// Those of each lock that has such a section from `start` on. They are numbered from 1.
pub(super) fn signals(log: &Log, start: Index) -> FxHashMap<ObjectId, Signals> {
    let mut locks = FxHashMap::default();
    for index in start..log.end() {
        if let Op::UnseenAccess(lock) = log.get(index).op {
            let [ended, unseen] = [1, 2].map(|it| ObjectId::new(Class::Signal, 2 * locks.len() as u64 + it));
            locks.entry(lock).or_insert(Signals { ended, unseen });
        }
    }
    locks
}
