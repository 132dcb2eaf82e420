//! What to run, and within which bounds.

use std::num::NonZeroUsize;
use std::str::FromStr;

use crate::event::ObjectId;

/// The settings of a [`Detector`](crate::Detector).
#[derive(Clone, Debug, Default)]
pub struct Config {
    /// The race engine.
    pub engine: EngineKind,
    /// Bounds on the `nfa` engine.
    pub heuristics: Heuristics,
    /// The budget for all history.
    pub memory_limit: MemoryLimit,
    /// Also find races that only guarded data or an unseen order keeps apart.
    pub suspects: bool,
    /// Make witnesses fit for [`check`](crate::check). This remembers every thread that ever ran.
    pub complete_witnesses: bool,
    /// This detector's share of the cells.
    pub partition: Partition,
    /// Optimisations that tests switch.
    pub shortcuts: Shortcuts,
}

/// A race engine. Observed races are found beside each.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum EngineKind {
    /// The granular-prefix automaton in deterministic form.
    #[default]
    Granular,
    /// The granular-prefix automaton, state by state.
    Nfa,
    /// Sync-preserving races.
    Prefix,
    /// Observed races alone.
    Shb,
}

impl FromStr for EngineKind {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        match text {
            "granular" => Ok(Self::Granular),
            "nfa" => Ok(Self::Nfa),
            "prefix" => Ok(Self::Prefix),
            "shb" => Ok(Self::Shb),
            _ => Err("expected granular, nfa, prefix or shb"),
        }
    }
}

/// The paper's three heuristics.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Heuristics {
    /// The most events in one grain.
    pub grain_size: Bound,
    /// Which grains are tried.
    pub grain_shape: GrainShape,
    /// The most states kept for one cell. Those of the least recent accesses go first.
    pub max_states: Bound,
}

impl Heuristics {
    /// No heuristic at all.
    pub const NONE: Self = Self { grain_size: Bound::NONE, grain_shape: GrainShape::Any, max_states: Bound::NONE };
}

impl Default for Heuristics {
    fn default() -> Self {
        Self { grain_size: Bound::at_most(5), grain_shape: GrainShape::Section, max_states: Bound::at_most(100) }
    }
}

/// A positive upper bound, or none.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Bound(Option<NonZeroUsize>);

impl Bound {
    /// No bound.
    pub const NONE: Self = Self(None);

    /// A bound of `limit`, which must not be zero.
    pub const fn at_most(limit: usize) -> Self {
        Self(Some(NonZeroUsize::new(limit).expect("a bound is positive")))
    }

    pub(crate) fn get(self) -> usize {
        self.0.map_or(usize::MAX, NonZeroUsize::get)
    }
}

impl FromStr for Bound {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        match text {
            "none" => Ok(Self::NONE),
            _ => text.parse().map(|limit| Self(Some(limit))).map_err(|_| "expected a positive number or `none`"),
        }
    }
}

/// Which grains the `nfa` engine tries.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum GrainShape {
    /// The first grain is one access, or a critical section up to that access. The second is one access.
    Section,
    /// Any run of consecutive events.
    Any,
}

impl FromStr for GrainShape {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        match text {
            "section" => Ok(Self::Section),
            "any" => Ok(Self::Any),
            _ => Err("expected section or any"),
        }
    }
}

/// A budget in bytes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct MemoryLimit(pub usize);

impl Default for MemoryLimit {
    fn default() -> Self {
        Self(512 << 20)
    }
}

impl FromStr for MemoryLimit {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        const EXPECTED: &str = "expected a size such as 64M or 2G (a bare number is MiB)";
        let (digits, unit) = text.split_at(text.find(|c: char| !c.is_ascii_digit()).unwrap_or(text.len()));
        let unit: usize = match unit.to_ascii_lowercase().as_str() {
            "b" => 1,
            "k" | "kb" | "kib" => 1 << 10,
            "" | "m" | "mb" | "mib" => 1 << 20,
            "g" | "gb" | "gib" => 1 << 30,
            _ => return Err(EXPECTED),
        };
        let count: NonZeroUsize = digits.parse().map_err(|_| EXPECTED)?;
        count.get().checked_mul(unit).map(Self).ok_or(EXPECTED)
    }
}

/// One of several detectors that read the same stream and share its cells out.
///
/// Cells fall into a fixed number of shards, each with its own budget, so results do not depend on the count.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Partition {
    index: usize,
    count: usize,
}

impl Partition {
    /// The number of shards, and so the most detectors that can share a stream.
    pub const SHARDS: usize = 16;

    /// The partitions for up to `jobs` detectors.
    pub fn split(jobs: NonZeroUsize) -> impl Iterator<Item = Self> {
        let count = jobs.get().min(Self::SHARDS);
        (0..count).map(move |index| Self { index, count })
    }

    /// Whether this detector does the work that belongs to no cell.
    pub(crate) fn leads(self) -> bool {
        self.index == 0
    }

    #[inline]
    pub(crate) fn owns(self, cell: ObjectId) -> bool {
        self.count == 1 || Self::shard(cell) % self.count == self.index
    }

    pub(crate) fn shard(cell: ObjectId) -> usize {
        // Fibonacci hashing, since numbers are often aligned addresses.
        (cell.number().wrapping_mul(0x9E37_79B9_7F4A_7C15) >> 32) as usize % Self::SHARDS
    }
}

impl Default for Partition {
    fn default() -> Self {
        Self { index: 0, count: 1 }
    }
}

/// Optimisations and thresholds. Tests move them to drive small traces down the paths that long ones take.
#[derive(Clone, Copy, Debug)]
pub struct Shortcuts {
    /// Drop `nfa` states that another subsumes.
    pub antichain: bool,
    /// Sweep and check the budget at this interval instead of when the logs have grown.
    pub sweep_every: Option<usize>,
    /// Shelve guarded cells at each of those sweeps, and not only when memory runs short.
    pub shelves_always: bool,
    /// Accesses kept, over all cells, before each thread is held to a few for each cell.
    pub spare_accesses: usize,
    /// Finished threads that keep their clock slots although no parent is known to follow them.
    pub idle_slots: usize,
    /// Reads logged in one section before repeats are left out.
    pub verbatim_reads: usize,
    /// The most sections that a sweep keeps only because other sections lead to them.
    pub chained_sections: usize,
    /// The most steps of a filtered stream that are kept for judging candidates.
    pub logged_steps: usize,
    /// Drop the sections of a filtered stream that can have no bearing on a cycle, before the engines see them.
    pub withholds_sections: bool,
    /// Steps before a candidate's first section that its witness may leave out.
    pub lead_in: u64,
}

impl Default for Shortcuts {
    fn default() -> Self {
        Self {
            antichain: true,
            sweep_every: None,
            shelves_always: false,
            spare_accesses: 1 << 14,
            idle_slots: 64,
            verbatim_reads: 32,
            chained_sections: 1 << 13,
            logged_steps: 1 << 17,
            withholds_sections: true,
            lead_in: 64,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn memory_limits_take_units_and_refuse_nonsense() {
        assert_eq!("64".parse(), Ok(MemoryLimit(64 << 20)));
        assert_eq!("2GiB".parse(), Ok(MemoryLimit(2 << 30)));
        assert_eq!("8k".parse(), Ok(MemoryLimit(8 << 10)));
        for bad in ["", "0", "M", "-1", "1.5G", "12 parsecs", "99999999999999G"] {
            assert!(bad.parse::<MemoryLimit>().is_err(), "{bad}");
        }
    }
}
