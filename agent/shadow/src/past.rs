//! What a thread's clocks say of other threads' accesses, in a form that takes one comparison to ask.
//!
//! It may lag behind the clocks, and two slots may share a place. So it can say no wrongly, and never yes.

use foresee_analysis::Moment;

use crate::record::Record;
use crate::thread::{Host, Thread};

const PLACES: usize = 64;

/// For each clock slot, the greatest record that is covered. The thread's own all are.
pub(crate) struct Past {
    /// By happens-before, and by edges that even a suspect respects.
    firm: [Record; PLACES],
    /// By happens-before, and by the edges of reads.
    guarded: [Record; PLACES],
}

impl Default for Past {
    fn default() -> Self {
        let nothing = std::array::from_fn(|slot| Record::default().at(Moment::new(slot, 0)));
        Self { firm: nothing, guarded: nothing }
    }
}

impl Past {
    /// Whether an access is before this thread's next in every way.
    #[inline(always)]
    pub fn has(&self, old: Record) -> bool {
        old.is_up_to(self.firm[old.moment().slot() % PLACES])
    }

    /// Whether it is so, if the two hold one lock.
    #[inline(always)]
    pub fn has_guarded(&self, old: Record) -> bool {
        old.is_up_to(self.guarded[old.moment().slot() % PLACES])
    }
}

impl<H: Host> Thread<H> {
    /// Brings its [`Past`] up to date for one slot.
    #[inline]
    pub(crate) fn review(&mut self, slot: usize) {
        let time = |by_edges: u64| match slot == self.now.slot() {
            true => Moment::LAST_TIME,
            false => by_edges.min(self.clock.time(slot)),
        };
        let [firm, guarded] = self.filter.times(slot).map(|it| Record::greatest(Moment::new(slot, time(it))));
        (self.past.firm[slot % PLACES], self.past.guarded[slot % PLACES]) = (firm, guarded);
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::record::Kind;

    #[test]
    fn it_covers_no_slot_but_the_one_in_a_place() {
        let access = |slot, time| Record::new(Moment::new(slot, time), Kind::WRITE, u8::MAX);
        let mut past = Past::default();
        assert!(
            (0..Moment::SLOTS).all(|slot| !past.has(access(slot, 1)) && !past.has(access(slot, Moment::LAST_TIME)))
        );
        for known in [0, 63, 64, Moment::SLOTS - 1] {
            past.firm[known % PLACES] = Record::greatest(Moment::new(known, 100));
            for slot in (known % PLACES..Moment::SLOTS).step_by(PLACES) {
                let answers = [1, 100, 101, Moment::LAST_TIME].map(|time| past.has(access(slot, time)));
                assert_eq!(answers, [slot == known, slot == known, false, false], "{slot} with {known} known");
            }
        }
    }
}
