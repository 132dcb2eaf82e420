//! The locks that a thread holds at an event.

use std::hash::BuildHasher;
use std::rc::Rc;

use rustc_hash::FxBuildHasher;
use smallvec::SmallVec;

use crate::event::{ContextId, Mode, ObjectId};

/// A lock that a thread holds.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Held {
    /// The lock.
    pub lock: ObjectId,
    /// How it is held.
    pub mode: Mode,
    /// Where it was taken.
    pub context: ContextId,
    /// Where it was made.
    pub origin: ContextId,
}

/// The most locks in a set: the oldest, which are the likeliest gates, and the latest.
const OLDEST: usize = 8;
const LATEST: usize = 24;

/// Held locks, oldest first. Cheap to clone.
///
/// Of very many, it has only some. No proof rests on it: it only spares searches that would fail.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub(crate) struct LockSet(Option<Rc<SmallVec<[Held; 2]>>>);

impl LockSet {
    pub const EMPTY: Self = Self(None);

    #[inline(always)]
    pub fn locks(&self) -> &[Held] {
        self.0.as_ref().map_or(&[], |locks| locks)
    }

    /// Whether one is a clone of the other.
    #[inline(always)]
    pub fn is(&self, other: &Self) -> bool {
        let address = |set: &Self| set.0.as_deref().map_or(std::ptr::null(), std::ptr::from_ref);
        address(self) == address(other)
    }

    /// Whether holding these locks keeps another thread from taking `lock` in `mode`.
    #[inline(always)]
    pub fn blocks(&self, lock: ObjectId, mode: Mode) -> bool {
        self.locks().iter().any(|held| held.lock == lock && held.mode.excludes(mode))
    }

    /// Whether two threads cannot hold these two sets at once.
    #[inline]
    pub fn excludes(&self, other: &Self) -> bool {
        other.locks().iter().any(|held| self.blocks(held.lock, held.mode))
    }

    /// Whether `other` keeps out every thread that this set does.
    #[inline(always)]
    pub fn is_within(&self, other: &Self) -> bool {
        let keeps_out =
            |held: &Held| other.locks().iter().any(|theirs| theirs.lock == held.lock && theirs.mode <= held.mode);
        self.is(other) || self.locks().iter().all(keeps_out)
    }

    /// Whether both hold the same locks in the same way, wherever they took them.
    #[inline]
    pub fn same_locks(&self, other: &Self) -> bool {
        let (mine, theirs) = (self.locks(), other.locks());
        self.is(other)
            || mine.len() == theirs.len() && mine.iter().zip(theirs).all(|(a, b)| (a.lock, a.mode) == (b.lock, b.mode))
    }
}

/// Recently built sets, so that a loop over the same locks allocates nothing.
pub(crate) struct LockSetCache(Box<[LockSet]>);

impl Default for LockSetCache {
    fn default() -> Self {
        Self(vec![LockSet::EMPTY; 1 << 13].into())
    }
}

impl LockSetCache {
    pub fn get(&mut self, locks: &[Held]) -> LockSet {
        if locks.is_empty() {
            return LockSet::EMPTY;
        }
        if locks.len() > OLDEST + LATEST {
            return self.get(&[&locks[..OLDEST], &locks[locks.len() - LATEST..]].concat());
        }
        let cached = &mut self.0[FxBuildHasher.hash_one(locks) as usize % self.0.len()];
        if cached.locks() != locks {
            *cached = LockSet(Some(Rc::new(locks.into())));
        }
        cached.clone()
    }
}
