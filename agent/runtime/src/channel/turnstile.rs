//! Letting the senders that found the ring full go on a few at a time.
//!
//! The agent sets the pace then. If all woke at once, they would take its core, fill the ring again, and leave the other
//! cores idle while it caught up. So at first only as many go on as there are other cores. More follow if the backlog
//! keeps shrinking, and all do well before it is gone.

use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;

/// How many times the mark is halved before everyone may pass.
const HALVINGS: usize = 2;

pub(super) struct Turnstile {
    /// How many have passed since a sender last found the ring full.
    passed: AtomicUsize,
    /// How many may pass at each mark.
    width: usize,
    mark: usize,
}

impl Turnstile {
    /// The first pass when the backlog is below `mark`.
    pub fn new(mark: usize, cores: usize) -> Self {
        Self { passed: AtomicUsize::new(0), width: cores.saturating_sub(1).max(1), mark }
    }

    /// Says that a sender has found the ring full.
    pub fn arrive(&self) {
        self.passed.store(0, Relaxed);
    }

    /// Lets a sender pass, if it is its turn. One that `is_overdue` does not wait for others.
    pub fn pass(&self, backlog: usize, is_overdue: bool) -> bool {
        let mark =
            |passed: usize| if is_overdue { self.mark } else { self.mark >> (passed / self.width).min(HALVINGS) };
        self.passed.fetch_update(Relaxed, Relaxed, |passed| (backlog < mark(passed)).then_some(passed + 1)).is_ok()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn more_pass_as_the_backlog_shrinks_and_all_before_it_is_gone() {
        for (cores, expected) in [(1, [0, 1, 1, 100]), (2, [0, 1, 1, 100]), (8, [0, 7, 7, 100])] {
            let turnstile = Turnstile::new(1000, cores);
            for _ in 0..2 {
                turnstile.arrive();
                let passing = |backlog| (0..100).filter(|_| turnstile.pass(backlog, false)).count();
                assert_eq!([1000, 999, 499, 249].map(passing), expected, "{cores} cores");
            }
        }
    }

    #[test]
    fn a_sender_that_keeps_the_backlog_level_cannot_hold_the_others_up_for_long() {
        let turnstile = Turnstile::new(1000, 2);
        assert_eq!([false, false, true].map(|is_overdue| turnstile.pass(900, is_overdue)), [true, false, true]);
    }
}
