//! The locks that a thread holds at an event.

use std::hash::BuildHasher;
use std::rc::Rc;

use rustc_hash::FxBuildHasher;
use smallvec::SmallVec;

use crate::event::{Class, ContextId, Mode, ObjectId};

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
pub(crate) struct LockSet {
    /// Inline, since it is mostly the only one, and mostly the one that is asked about.
    latest: (PackedLock, ContextId, ContextId),
    earlier: Option<Earlier>,
}

type Earlier = Rc<SmallVec<[Held; 2]>>;

/// A lock and a mode in one word. The default is neither.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
struct PackedLock(u64);

impl PackedLock {
    const HELD: u64 = 1;
    const EXCLUSIVE: u64 = 2;

    #[inline(always)]
    fn new(lock: ObjectId, mode: Mode) -> Self {
        Self(lock.number() << 2 | Self::HELD | if mode == Mode::Exclusive { Self::EXCLUSIVE } else { 0 })
    }

    #[inline(always)]
    fn get(self) -> Option<(ObjectId, Mode)> {
        let mode = if self.0 & Self::EXCLUSIVE == 0 { Mode::Shared } else { Mode::Exclusive };
        (self.0 != 0).then_some((ObjectId::new(Class::Lock, self.0 >> 2), mode))
    }

    #[inline(always)]
    fn blocks(self, lock: ObjectId, mode: Mode) -> bool {
        self == Self::new(lock, Mode::Exclusive) || mode == Mode::Exclusive && self == Self::new(lock, Mode::Shared)
    }
}

impl LockSet {
    /// Becomes the set of `held`.
    #[inline(always)]
    pub fn set(&mut self, held: &[Held], cache: &mut LockSetCache) {
        let pack = |held: &Held| (PackedLock::new(held.lock, held.mode), held.context, held.origin);
        self.latest = held.last().map(pack).unwrap_or_default();
        match held {
            [] | [_] => self.earlier = None,
            [earlier @ .., _] => self.earlier = Some(cache.get(earlier)),
        }
    }

    /// `clone_from`, in place.
    #[inline(always)]
    pub fn renew(&mut self, new: &Self) {
        self.latest = new.latest;
        if self.earlier.is_some() || new.earlier.is_some() {
            self.earlier.clone_from(&new.earlier);
        }
    }

    pub fn locks(&self) -> impl DoubleEndedIterator<Item = Held> {
        let (packed, context, origin) = self.latest;
        self.earlier().iter().copied().chain(packed.get().map(|(lock, mode)| Held { lock, mode, context, origin }))
    }

    #[inline(always)]
    fn earlier(&self) -> &[Held] {
        self.earlier.as_ref().map_or(&[], |locks| locks)
    }

    #[inline(always)]
    fn any(&self, test: impl Fn(ObjectId, Mode) -> bool) -> bool {
        self.latest.0.get().is_some_and(|(lock, mode)| test(lock, mode))
            || self.earlier().iter().any(|held| test(held.lock, held.mode))
    }

    /// Whether holding these locks keeps another thread from taking `lock` in `mode`.
    #[inline(always)]
    pub fn blocks(&self, lock: ObjectId, mode: Mode) -> bool {
        self.latest.0.blocks(lock, mode)
            || self.earlier().iter().any(|held| held.lock == lock && held.mode.excludes(mode))
    }

    /// Whether two threads cannot hold these two sets at once.
    #[inline]
    pub fn excludes(&self, other: &Self) -> bool {
        other.any(|lock, mode| self.blocks(lock, mode))
    }

    /// Whether `other` keeps out every thread that this set does.
    #[inline(always)]
    pub fn is_within(&self, other: &Self) -> bool {
        self.earlier.is_none() && self.latest.0 == other.latest.0 || !self.blocks_more_than(other)
    }

    #[cold]
    fn blocks_more_than(&self, other: &Self) -> bool {
        self.any(|lock, mode| !other.blocks(lock, if mode == Mode::Shared { Mode::Exclusive } else { Mode::Shared }))
    }

    /// Whether both hold the same locks in the same way, wherever they took them.
    #[inline(always)]
    pub fn same_locks(&self, other: &Self) -> bool {
        self.latest.0 == other.latest.0
            && (self.earlier.is_none() && other.earlier.is_none() || self.same_earlier_locks(other))
    }

    #[cold]
    fn same_earlier_locks(&self, other: &Self) -> bool {
        let packed = |held: &Held| (held.lock, held.mode);
        self.earlier().iter().map(packed).eq(other.earlier().iter().map(packed))
    }
}

/// Recently built lists of outer locks, so that a loop over the same locks allocates nothing.
pub(crate) struct LockSetCache(Box<[Option<Earlier>]>);

impl Default for LockSetCache {
    fn default() -> Self {
        Self(vec![None; 1 << 12].into())
    }
}

impl LockSetCache {
    fn get(&mut self, locks: &[Held]) -> Earlier {
        if locks.len() >= OLDEST + LATEST {
            return self.get(&[&locks[..OLDEST], &locks[locks.len() - (LATEST - 1)..]].concat());
        }
        match &mut self.0[FxBuildHasher.hash_one(locks) as usize % self.0.len()] {
            Some(cached) if cached[..] == *locks => cached.clone(),
            place => place.insert(Rc::new(locks.into())).clone(),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn held(number: u64, mode: Mode) -> Held {
        Held { lock: ObjectId::new(Class::Lock, number), mode, context: ContextId(1), origin: ContextId(2) }
    }

    fn set_of(held: &[Held]) -> LockSet {
        let mut set = LockSet::default();
        set.set(held, &mut LockSetCache::default());
        set
    }

    #[test]
    fn a_set_answers_as_its_list_would() {
        let packed = [0, ObjectId::MAX_NUMBER].map(|lock| [Mode::Shared, Mode::Exclusive].map(|mode| held(lock, mode)));
        let packed = packed.as_flattened();
        let mut lists = vec![Vec::new()];
        lists.extend(packed.iter().map(|&only| vec![only]));
        lists.extend(packed.iter().flat_map(|&outer| packed.iter().map(move |&inner| vec![outer, inner])));
        let blocks =
            |list: &[Held], it: &Held| list.iter().any(|held| held.lock == it.lock && held.mode.excludes(it.mode));
        for (a, b) in lists.iter().flat_map(|a| lists.iter().map(move |b| (a, b))) {
            let (mut ours, theirs) = (set_of(a), set_of(b));
            assert_eq!(ours.excludes(&theirs), b.iter().any(|it| blocks(a, it)), "{a:?} {b:?}");
            assert_eq!(ours.is_within(&theirs), packed.iter().all(|it| !blocks(a, it) || blocks(b, it)), "{a:?} {b:?}");
            assert_eq!(ours.same_locks(&theirs), a == b, "{a:?} {b:?}");
            ours.renew(&theirs);
            assert_eq!(&Vec::from_iter(ours.locks()), b);
        }
    }

    #[test]
    fn of_very_many_locks_the_oldest_and_the_latest_stay() {
        for count in [OLDEST + LATEST, OLDEST + LATEST + 1, 100] {
            let all = Vec::from_iter((0..count as u64).map(|lock| held(lock, Mode::Exclusive)));
            assert_eq!(Vec::from_iter(set_of(&all).locks()), [&all[..OLDEST], &all[count - LATEST..]].concat());
        }
    }
}
