//! The clock that an atomic passes on.
//!
//! With 300 threads a clock takes 2.4 kB, and a queue may have a flag for each of a million items. But a thread's clock
//! changes in few slots from one release to the next. So an atomic that has been written once keeps only those, and
//! shares a *base*, an earlier copy of the clock, with the others that the thread has written:
//!
//! ```text
//! T1's base   T1: 0    T2: 70   T3: 64   ...
//! first flag  T1: 130
//! next flag   T1: 131           T3: 200
//! ```

use std::num::NonZeroUsize;
use std::sync::Arc;

use foresee_analysis::Moment;

use crate::clock::Clock;

/// As many as fit in the place of a [`Clock`].
const CHANGES: usize = 8;

pub(crate) enum Released {
    Own(Clock),
    Shared(Shared),
}

pub(crate) struct Shared {
    base: Arc<Clock>,
    /// What is later than the base. A place that is not used has the default, which every clock covers.
    changes: [Moment; CHANGES],
}

/// An earlier copy of a clock that only ever rises.
#[derive(Default)]
struct Base(Option<Arc<Clock>>);

/// Those of a thread's own clock, and of the one that its latest release fence published.
#[derive(Default)]
pub(crate) struct Bases {
    of_own: Base,
    of_fenced: Base,
}

/// What one write passes on.
#[derive(Clone, Copy)]
pub(super) struct Release<'a> {
    pub clock: &'a Clock,
    /// The thread's present moment, if the clock is its own and not its latest fence's.
    pub now: Option<Moment>,
    /// It ends what earlier writes have passed on.
    pub replaces: bool,
}

impl Default for Released {
    fn default() -> Self {
        Self::Own(Clock::default())
    }
}

impl Released {
    #[inline(always)]
    pub(super) fn join_into(&self, clock: &mut Clock) {
        match self {
            Self::Own(own) => clock.join(own),
            Self::Shared(shared) => shared.join_into(clock),
        }
    }

    #[inline(always)]
    pub(super) fn add(&mut self, release: Release<'_>, bases: &mut Bases) {
        match self {
            Self::Own(own) if !release.clock.is_large() || own.is_large() => release.add_to(own),
            _ => self.add_slowly(release.clock, release.now, release.replaces, bases),
        }
    }

    /// An atomic that is written again is likely to be written often, which a clock of its own makes cheaper.
    ///
    /// It takes a [`Release`] in parts, so that the quick way need not put one in memory.
    #[inline(never)]
    fn add_slowly(&mut self, clock: &Clock, now: Option<Moment>, replaces: bool, bases: &mut Bases) {
        let mut own = match std::mem::take(self) {
            Self::Own(own) if replaces || own.moments().all(|moment| clock.covers(moment)) => {
                let base = if now.is_some() { &mut bases.of_own } else { &mut bases.of_fenced };
                return *self = Self::Shared(base.share(clock, now));
            }
            Self::Own(own) => own,
            Self::Shared(shared) => {
                let mut own = Clock::default();
                shared.join_into(&mut own);
                own
            }
        };
        Release { clock, now, replaces }.add_to(&mut own);
        *self = Self::Own(own);
    }

    /// Where the slots after the first few are, if it has those to itself.
    #[inline(always)]
    pub(super) fn rest_address(&self) -> Option<NonZeroUsize> {
        match self {
            Self::Own(own) => own.rest_address(),
            Self::Shared(_) => None,
        }
    }
}

impl Release<'_> {
    #[inline(always)]
    fn add_to(self, own: &mut Clock) {
        if self.replaces {
            own.set(self.clock);
        } else {
            own.join(self.clock);
        }
        self.now.into_iter().for_each(|now| own.advance(now));
    }
}

impl Shared {
    #[inline(never)]
    fn join_into(&self, clock: &mut Clock) {
        clock.join(&self.base);
        self.changes.into_iter().for_each(|moment| clock.raise(moment));
    }
}

impl Base {
    /// Takes a new copy if too much has changed since the last.
    fn share(&mut self, clock: &Clock, now: Option<Moment>) -> Shared {
        let mut changes = [Moment::default(); CHANGES];
        changes[0] = now.unwrap_or_default();
        self.0.take_if(|base| !clock.list_changes_since(base, &mut changes[1..]));
        Shared { base: self.0.get_or_insert_with(|| Arc::new(clock.clone())).clone(), changes }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn moments(released: &Released) -> Vec<Moment> {
        let mut clock = Clock::default();
        released.join_into(&mut clock);
        clock.moments().collect()
    }

    #[test]
    fn it_passes_on_what_a_clock_of_its_own_would() {
        const SLOTS: [usize; 3] = [0, 9, 99];
        let (mut random, mut shared) = (fastrand::Rng::with_seed(1), 0);
        for _ in 0..200 {
            let mut threads: [(Clock, Bases); SLOTS.len()] = Default::default();
            let mut atomics: [(Released, Clock); 4] = Default::default();
            for time in 1..200 {
                let thread = random.usize(..SLOTS.len());
                let ((clock, bases), (released, expected)) = (&mut threads[thread], &mut atomics[random.usize(..4)]);
                match random.u8(..5) {
                    0 => (*released, *expected) = Default::default(),
                    1 => released.join_into(clock),
                    2 => (0..random.u8(..12)).for_each(|_| clock.raise(Moment::new(random.usize(..time), time as u64))),
                    _ => {
                        let now = random.bool().then(|| Moment::new(SLOTS[thread], time as u64));
                        let release = Release { clock, now, replaces: random.bool() };
                        released.add(release, bases);
                        release.add_to(expected);
                    }
                }
                assert_eq!(moments(released), Vec::from_iter(expected.moments()));
                shared += usize::from(matches!(released, Released::Shared(_)));
            }
        }
        assert!(shared > 1000, "only {shared} were shared");
    }

    #[test]
    fn a_base_is_kept_until_too_many_slots_have_changed() {
        let (mut clock, mut base) = (Clock::default(), Base::default());
        let mut share_after = |slots: usize, time| {
            (0..slots).for_each(|slot| clock.raise(Moment::new(10 * slot, time)));
            base.share(&clock, Some(Moment::new(1, time))).base
        };
        let bases = [share_after(20, 1), share_after(CHANGES - 1, 2), share_after(CHANGES, 3)];
        assert!(Arc::ptr_eq(&bases[0], &bases[1]) && !Arc::ptr_eq(&bases[1], &bases[2]));
    }
}
