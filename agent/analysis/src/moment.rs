//! The words in which a watched thread speaks of the past.
//!
//! When all memory is watched, accesses are too many to send. A thread sends only how it came to depend on other
//! threads, and the pairs of accesses that race or might.

/// A point in a thread's past: its clock slot, and its own time.
///
/// Time passes in two ways. Each [step](crate::Op::is_step) moves it to the next multiple of [`Self::STEP`]. Between
/// steps the thread counts up by itself. So whoever reads the stream can tell between which two steps a moment lies,
/// although no event carries a time: after the steps at 64 and 128, the moment 70 lies between them.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub struct Moment(u64);

impl Moment {
    /// How many clock slots there are.
    pub const SLOTS: usize = 1 << 12;
    /// How many bits a time has.
    pub const TIME_BITS: u32 = 41;
    /// The latest time.
    pub const LAST_TIME: u64 = (1 << Self::TIME_BITS) - 1;
    /// The time from one step to the next.
    pub const STEP: u64 = 64;

    /// The moment of a slot at a time. Both must be in range.
    #[inline]
    pub const fn new(slot: usize, time: u64) -> Self {
        debug_assert!(slot < Self::SLOTS && time <= Self::LAST_TIME);
        Self((slot as u64) << Self::TIME_BITS | time)
    }

    /// The inverse of [`Self::bits`]. Spare bits are dropped.
    #[inline]
    pub const fn from_bits(bits: u64) -> Self {
        Self(bits % ((Self::SLOTS as u64) << Self::TIME_BITS))
    }

    /// The moment in 53 bits.
    #[inline]
    pub const fn bits(self) -> u64 {
        self.0
    }

    /// The clock slot. A thread that takes one over goes on from the time of the last.
    #[inline]
    pub const fn slot(self) -> usize {
        (self.0 >> Self::TIME_BITS) as usize
    }

    /// The time.
    #[inline]
    pub const fn time(self) -> u64 {
        self.0 & Self::LAST_TIME
    }

    /// The time just after the first step that follows `time`.
    #[inline]
    pub const fn after_step(time: u64) -> u64 {
        (time | (Self::STEP - 1)) + 1
    }
}

/// Why a thread must stay after a moment of another, from the firmest reason to the weakest.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Edge {
    /// They synchronised, other than through a lock.
    Sync,
    /// It read what the other wrote.
    Read,
    /// It read what the other wrote, and both held one lock. A suspect may ignore this.
    GuardedRead,
    /// It overwrote what the other read or wrote. Only a witness that moves events has to respect this.
    Overwrite,
}

impl Edge {
    /// Every kind, in the order of its discriminant.
    pub const ALL: [Self; 4] = [Self::Sync, Self::Read, Self::GuardedRead, Self::Overwrite];
}

/// What is known of two conflicting accesses when the second is made.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Pair {
    /// Neither happens before the other: a race.
    Unordered,
    /// The same, but one is a volatile read, whose value may be thrown away.
    Volatile,
    /// They are ordered, but perhaps only by locks.
    Candidate,
}

impl Pair {
    /// Every kind, in the order of its discriminant.
    pub const ALL: [Self; 3] = [Self::Unordered, Self::Volatile, Self::Candidate];
}
