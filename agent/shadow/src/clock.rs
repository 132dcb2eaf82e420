//! Vector clocks.

use std::ops::DerefMut;

use foresee_analysis::Moment;
use smallvec::SmallVec;

/// For each clock slot, the bits of the latest moment that is covered, or 0. No thread is ever at time 0.
#[derive(Clone, Default)]
pub(crate) struct Clock<T = Vec<u64>>(T);

/// One that lies in its owner, for up to 8 threads. It costs more to look into, and saves a cache miss.
pub(crate) type InlineClock = Clock<SmallVec<[u64; 8]>>;

pub(crate) trait Storage: DerefMut<Target = [u64]> {
    fn set_length(&mut self, length: usize);
}

impl Storage for Vec<u64> {
    #[cold]
    fn set_length(&mut self, length: usize) {
        self.resize(length, 0);
    }
}

impl Storage for SmallVec<[u64; 8]> {
    #[cold]
    fn set_length(&mut self, length: usize) {
        self.resize(length, 0);
    }
}

impl Clock {
    pub const fn new() -> Self {
        Self(Vec::new())
    }
}

impl<T: Storage> Clock<T> {
    #[inline(always)]
    pub fn covers(&self, moment: Moment) -> bool {
        self.0.get(moment.slot()).is_some_and(|&latest| latest >= moment.bits())
    }

    /// How far it covers a slot.
    #[inline(always)]
    pub fn time(&self, slot: usize) -> u64 {
        self.0.get(slot).map_or(0, |&latest| Moment::from_bits(latest).time())
    }

    #[inline(always)]
    pub fn raise(&mut self, moment: Moment) {
        let latest = &mut self.widen(moment.slot() + 1)[moment.slot()];
        *latest = moment.bits().max(*latest);
    }

    /// Returns whether it changed.
    #[inline(always)]
    pub fn join(&mut self, other: &Clock<impl Storage>) -> bool {
        let (other, mut has_changed) = (&*other.0, false);
        for (mine, &theirs) in self.widen(other.len()).iter_mut().zip(other) {
            // Few change. A branch also keeps the loop from being unrolled, which would cost more than it saves.
            if *mine < theirs {
                (*mine, has_changed) = (theirs, true);
            }
        }
        has_changed
    }

    /// Becomes `other`, but stays as wide as it is.
    #[inline(always)]
    pub fn set(&mut self, other: &Clock) {
        let mut others = other.0.iter().copied();
        self.widen(other.0.len()).iter_mut().for_each(|mine| *mine = others.next().unwrap_or(0));
    }

    pub fn moments(&self) -> impl Iterator<Item = Moment> {
        self.0.iter().map(|&bits| Moment::from_bits(bits)).filter(|moment| moment.time() > 0)
    }

    #[inline(always)]
    fn widen(&mut self, length: usize) -> &mut [u64] {
        if self.0.len() < length {
            self.0.set_length(length);
        }
        &mut self.0
    }
}
