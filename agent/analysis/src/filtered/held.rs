//! The locks that a thread holds at each step of the log.

use std::rc::Rc;

use crate::event::{ContextId, Mode, ObjectId};
use crate::lockset::Held;

const RECENT: usize = 256;

/// Held locks, as a list that steps share. The latest comes first.
#[derive(Clone, Default)]
pub(super) struct Locks(Option<Rc<(Held, Locks)>>);

impl Locks {
    pub fn iter(&self) -> impl Iterator<Item = Held> {
        std::iter::successors(self.0.as_deref(), |(_, rest)| rest.0.as_deref()).map(|(held, _)| *held)
    }

    pub fn oldest_first(&self) -> Vec<Held> {
        let mut locks = Vec::from_iter(self.iter());
        locks.reverse();
        locks
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_none()
    }

    pub fn excludes(&self, other: &Self) -> bool {
        self.iter().any(|mine| other.iter().any(|theirs| mine.lock == theirs.lock && mine.mode.excludes(theirs.mode)))
    }

    pub fn with(&self, held: Held) -> Self {
        Self(Some(Rc::new((held, self.clone()))))
    }

    /// Returns whether it had the lock.
    #[inline(always)]
    pub fn remove(&mut self, lock: ObjectId) -> bool {
        let rest = match self.0.as_deref() {
            Some((latest, rest)) if latest.lock == lock => Some(rest.clone()),
            _ => self.without(lock),
        };
        rest.map(|rest| *self = rest).is_some()
    }

    fn without(&self, lock: ObjectId) -> Option<Self> {
        let (held, rest) = self.0.as_deref()?;
        if held.lock == lock { Some(rest.clone()) } else { Some(rest.without(lock)?.with(*held)) }
    }
}

/// The latest list that each of some locks headed. Most acquires repeat one, and then allocate nothing.
pub(super) struct RecentLocks(Box<[Locks; RECENT]>);

impl Default for RecentLocks {
    fn default() -> Self {
        Self(Box::new([const { Locks(None) }; _]))
    }
}

impl RecentLocks {
    /// The place for a lock's list.
    pub fn of(&mut self, lock: ObjectId) -> &mut Locks {
        &mut self.0[lock.number() as usize % RECENT]
    }
}

impl Locks {
    /// Whether it is this acquire, and then the very same `rest`.
    pub fn extends(&self, rest: &Self, acquire: (ObjectId, Mode, ContextId)) -> bool {
        let address = |locks: &Self| locks.0.as_ref().map(Rc::as_ptr);
        let head = self.0.as_deref();
        head.is_some_and(|(it, outer)| (it.lock, it.mode, it.context) == acquire && address(outer) == address(rest))
    }
}
