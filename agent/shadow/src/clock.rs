//! Vector clocks.

use std::num::NonZeroUsize;
use std::ptr::NonNull;

use foresee_analysis::Moment;

/// The slots that are joined at a time.
const LANES: usize = 8;

type Chunk = [Latest; LANES];

/// A chunk that has a cache line to itself.
#[derive(Clone, Copy, Default)]
#[repr(align(64))]
pub(crate) struct Line(Chunk);

/// For each clock slot, the latest moment that is covered. The first few lie in the clock itself, which saves a cache miss.
#[derive(Clone, Default)]
#[repr(C)]
pub(crate) struct Clock {
    rest: Box<[Line]>,
    first: Chunk,
}

/// A moment, or none if it is zero.
///
/// Every x86-64 can take the greater of two pairs of floats at once, but not of integers this wide. Positive floats are
/// in the same order as their bits, so a moment is kept as the float with its bits, and one more that makes it normal.
#[derive(Clone, Copy, Default)]
struct Latest(f64);

impl Latest {
    const NORMAL: u64 = 1 << 61;

    #[inline(always)]
    fn new(moment: Moment) -> Self {
        Self(f64::from_bits(moment.bits() | Self::NORMAL))
    }

    #[inline(always)]
    fn moment(self) -> Moment {
        Moment::from_bits(self.0.to_bits())
    }
}

#[inline(always)]
fn join_chunk(mine: &mut Chunk, theirs: &Chunk) {
    // Copies cannot overlap, so the lanes are joined together.
    let (mut joined, theirs) = (*mine, *theirs);
    for (mine, theirs) in joined.iter_mut().zip(theirs) {
        mine.0 = if mine.0 > theirs.0 { mine.0 } else { theirs.0 };
    }
    *mine = joined;
}

/// Most of a wide clock is threads that have ended or sleep. Storing those again would take the line from other cores.
#[inline(always)]
fn any_lane(mine: &Line, theirs: &Line, test: impl Fn(f64, f64) -> bool) -> bool {
    mine.0.iter().zip(&theirs.0).fold(false, |any, (mine, theirs)| any | test(mine.0, theirs.0))
}

impl Clock {
    /// Whether a copy takes more than the smallest block of the heap.
    #[inline(always)]
    pub fn is_large(&self) -> bool {
        self.rest.len() > 2
    }

    #[inline(always)]
    pub fn covers(&self, moment: Moment) -> bool {
        self.latest(moment.slot()).bits() >= moment.bits()
    }

    /// The latest moment of a slot that it covers, or else the default, at which no thread ever is.
    #[inline(always)]
    pub fn latest(&self, slot: usize) -> Moment {
        match slot {
            ..LANES => self.first[slot],
            _ => self.rest.get(slot / LANES - 1).map(|line| line.0[slot % LANES]).unwrap_or_default(),
        }
        .moment()
    }

    pub fn raise(&mut self, moment: Moment) {
        if !self.covers(moment) {
            self.advance(moment);
        }
    }

    /// The same for a thread's present moment, than which none of its slot is later.
    #[inline(always)]
    pub fn advance(&mut self, now: Moment) {
        debug_assert!(self.latest(now.slot()).bits() <= now.bits());
        match now.slot() {
            slot @ ..LANES => self.first[slot] = Latest::new(now),
            slot => self.widen(slot / LANES)[slot / LANES - 1].0[slot % LANES] = Latest::new(now),
        }
    }

    #[inline(always)]
    pub fn join(&mut self, other: &Self) {
        join_chunk(&mut self.first, &other.first);
        if !other.rest.is_empty() {
            self.join_rest(&other.rest);
        }
    }

    #[inline(never)]
    fn join_rest(&mut self, rest: &[Line]) {
        for (mine, theirs) in self.widen(rest.len()).iter_mut().zip(rest) {
            if any_lane(mine, theirs, |mine, theirs| mine < theirs) {
                join_chunk(&mut mine.0, &theirs.0);
            }
        }
    }

    /// Becomes `other`, but stays as wide as it is.
    #[inline(always)]
    pub fn set(&mut self, other: &Self) {
        self.first = other.first;
        if !self.rest.is_empty() || !other.rest.is_empty() {
            self.set_rest(&other.rest);
        }
    }

    #[inline(never)]
    fn set_rest(&mut self, rest: &[Line]) {
        let (shared, beyond) = self.widen(rest.len()).split_at_mut(rest.len());
        for (mine, theirs) in shared.iter_mut().zip(rest) {
            if any_lane(mine, theirs, |mine, theirs| mine != theirs) {
                *mine = *theirs;
            }
        }
        beyond.fill(Line::default());
    }

    /// Where the slots after the first few are, if it has any.
    #[inline(always)]
    pub fn rest_address(&self) -> Option<NonZeroUsize> {
        self.rest.first().map(|line| NonNull::from(line).addr())
    }

    pub fn moments(&self) -> impl Iterator<Item = Moment> {
        self.first
            .iter()
            .chain(self.rest.iter().flat_map(|line| &line.0))
            .map(|it| it.moment())
            .filter(|it| it.time() > 0)
    }

    /// Puts the moments that an earlier copy lacks in a list. Says whether they all found room.
    pub fn list_changes_since(&self, earlier: &Self, list: &mut [Moment]) -> bool {
        let mut places = list.iter_mut();
        let mut add = |mine: &Chunk, theirs: &Chunk| {
            let mut changes = mine.iter().zip(theirs).filter(|(mine, theirs)| mine.0 > theirs.0);
            changes.all(|(mine, _)| places.next().map(|place| *place = mine.moment()).is_some())
        };
        let mut lines = self.rest.iter().zip(&earlier.rest);
        self.rest.len() == earlier.rest.len()
            && add(&self.first, &earlier.first)
            && lines
                .all(|(mine, theirs)| !any_lane(mine, theirs, |mine, theirs| mine > theirs) || add(&mine.0, &theirs.0))
    }

    /// The chunks after the first, of which there are at least so many.
    #[inline(always)]
    fn widen(&mut self, chunks: usize) -> &mut [Line] {
        if self.rest.len() < chunks {
            self.grow(chunks);
        }
        &mut self.rest
    }

    #[cold]
    fn grow(&mut self, chunks: usize) {
        self.rest = (0..chunks).map(|at| self.rest.get(at).copied().unwrap_or_default()).collect();
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn it_answers_as_a_list_of_times_would() {
        const SLOTS: [usize; 7] = [0, 1, LANES - 1, LANES, 2 * LANES, 100, Moment::SLOTS - 1];
        let mut random = fastrand::Rng::with_seed(1);
        let mut clocks: [(Clock, [u64; SLOTS.len()]); 4] = Default::default();
        for _ in 0..10_000 {
            let (other, its_times) = clocks[random.usize(..4)].clone();
            let (clock, times) = &mut clocks[random.usize(..4)];
            match random.u8(..8) {
                0 => (*clock, *times) = Default::default(),
                1 => (clock.set(&other), *times = its_times).0,
                2 | 3 => (clock.join(&other), *times = std::array::from_fn(|at| times[at].max(its_times[at]))).0,
                _ => {
                    let (at, time) = (random.usize(..SLOTS.len()), (Moment::LAST_TIME >> random.u32(..41)).max(2) - 1);
                    clock.raise(Moment::new(SLOTS[at], time));
                    times[at] = times[at].max(time);
                }
            }
            let moments = SLOTS.into_iter().zip(*times).map(|(slot, time)| Moment::new(slot, time));
            assert!(clock.moments().eq(moments.clone().filter(|it| it.time() > 0)));
            for moment in moments {
                assert_eq!(clock.latest(moment.slot()).time(), moment.time());
                assert!(moment.time() == 0 || clock.covers(moment));
                assert!(!clock.covers(Moment::new(moment.slot(), moment.time() + 1)));
            }
        }
    }
}
