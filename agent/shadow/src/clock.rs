//! Vector clocks.

use foresee_analysis::Moment;
use smallvec::SmallVec;

/// For each clock slot, the latest time that is covered. No thread is ever at time 0.
#[derive(Clone, Default)]
pub(crate) struct Clock(SmallVec<[u64; 8]>);

impl Clock {
    pub const fn new() -> Self {
        Self(SmallVec::new_const())
    }

    #[inline]
    pub fn covers(&self, moment: Moment) -> bool {
        self.0.get(moment.slot()).is_some_and(|&time| time >= moment.time())
    }

    #[inline]
    pub fn raise(&mut self, moment: Moment) {
        self.widen(moment.slot() + 1);
        let time = &mut self.0[moment.slot()];
        *time = moment.time().max(*time);
    }

    #[inline]
    pub fn join(&mut self, other: &Self) {
        self.widen(other.0.len());
        self.0.iter_mut().zip(&other.0).for_each(|(mine, &theirs)| *mine = theirs.max(*mine));
    }

    #[inline]
    pub fn clear(&mut self) {
        self.0.clear();
    }

    pub fn moments(&self) -> impl Iterator<Item = Moment> {
        self.0.iter().enumerate().filter(|&(_, &time)| time > 0).map(|(slot, &time)| Moment::new(slot, time))
    }

    #[inline]
    fn widen(&mut self, length: usize) {
        if self.0.len() < length {
            self.0.resize(length, 0);
        }
    }
}
