//! How far a thread follows each other, in a form that takes one comparison to ask of an access.

use foresee_analysis::{Edge, Moment};

use crate::clock::Clock;
use crate::record::Record;

/// It has a place for every clock slot, but only the pages that are used take memory.
pub(crate) struct Past([Followed; Moment::SLOTS]);

/// The greatest record of one slot that is followed in each way. A thread follows all its own, and the empty one.
#[derive(Clone, Copy, Default)]
pub(crate) struct Followed {
    /// Through edges that even a suspect respects.
    firm: Record,
    /// Through every read too.
    reads: Record,
    /// Through overwrites too.
    all: Record,
    /// The first two, as far as they also happen before. These may lag behind the clock, and so say no wrongly.
    ordered_firm: Record,
    ordered_reads: Record,
}

impl Followed {
    fn up_to(last: Record) -> Self {
        Self { firm: last, reads: last, all: last, ordered_firm: last, ordered_reads: last }
    }
}

impl Past {
    pub fn new() -> Box<Self> {
        // SAFETY: all zeros is an empty record.
        unsafe { Box::new_zeroed().assume_init() }
    }

    /// Starts the past of a new thread, in memory that may have been another's. Only so many `slots` are in use.
    pub fn begin(&mut self, own: usize, slots: usize) {
        self.0[..slots].fill(Followed::default());
        self.0[own] = Followed::up_to(Record::greatest(Moment::new(own, Moment::LAST_TIME)));
    }

    /// What it has of the other threads, for [`Self::join`].
    pub fn of_others(&self, own: usize, slots: usize) -> Vec<Followed> {
        (0..slots).map(|slot| if slot == own { Followed::default() } else { self.0[slot] }).collect()
    }

    /// Follows all that another thread does. `clock` is what now happens before this one.
    pub fn join(&mut self, other: &[Followed], own: usize, clock: &Clock) {
        for (slot, theirs) in other.iter().enumerate().filter(|&(slot, _)| slot != own) {
            let mine = &mut self.0[slot];
            (mine.firm, mine.reads, mine.all) =
                (mine.firm.max(theirs.firm), mine.reads.max(theirs.reads), mine.all.max(theirs.all));
            self.review(slot, clock);
        }
    }

    /// Whether an access is before this thread's next in every way.
    #[inline(always)]
    pub fn has(&self, old: Record) -> bool {
        old <= self.0[old.slot()].ordered_firm
    }

    /// Whether it is so, if the two hold one lock.
    #[inline(always)]
    pub fn has_guarded(&self, old: Record) -> bool {
        old <= self.0[old.slot()].ordered_reads
    }

    /// Whether it happens before that access, and no witness can leave it out, nor any suspect if those are looked for.
    #[inline(always)]
    pub fn has_settled(&self, old: Record, finds_suspects: impl FnOnce() -> bool) -> bool {
        self.has_guarded(old) && (self.has(old) || !finds_suspects())
    }

    /// Whether an edge from an access would add nothing.
    #[inline(always)]
    pub fn implies(&self, old: Record, edge: Edge) -> bool {
        let followed = &self.0[old.slot()];
        old <= match edge {
            Edge::Sync | Edge::Read => followed.firm,
            Edge::GuardedRead => followed.reads,
            Edge::Overwrite => followed.all,
        }
    }

    /// Notes an edge from another thread.
    #[inline(always)]
    pub fn add(&mut self, moment: Moment, edge: Edge, clock: &Clock) {
        let (followed, last) = (&mut self.0[moment.slot()], Record::greatest(moment));
        followed.all = followed.all.max(last);
        if edge <= Edge::GuardedRead {
            followed.reads = followed.reads.max(last);
            if edge <= Edge::Read {
                followed.firm = followed.firm.max(last);
            }
            self.review(moment.slot(), clock);
        }
    }

    /// Catches up with the clock for another thread's slot.
    #[inline(always)]
    pub fn review(&mut self, slot: usize, clock: &Clock) {
        let (followed, ordered) = (&mut self.0[slot], Record::greatest(clock.latest(slot)));
        (followed.ordered_firm, followed.ordered_reads) = (followed.firm.min(ordered), followed.reads.min(ordered));
    }
}
