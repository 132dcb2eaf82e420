//! How long a thread sleeps before it looks again whether the agent has got on.
//!
//! Waking takes some microseconds. If 500 threads each woke every 250 µs, they would leave the agent no core, and so
//! wait for ever. So the more there are, the longer each sleeps, and together they wake no more often than a few would.

use std::sync::atomic::AtomicU32;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

const SHORTEST: Duration = Duration::from_micros(250);
/// So many can take the shortest nap at once.
const FEW: u32 = 4;

/// Counts the threads that are in a nap.
pub(super) struct Nappers(AtomicU32);

impl Nappers {
    pub const fn new() -> Self {
        Self(AtomicU32::new(0))
    }

    /// Returns how long it had the thread `sleep`.
    pub fn take_nap(&self, sleep: impl FnOnce(Duration)) -> Duration {
        let nap = SHORTEST * (1 + self.0.fetch_add(1, Relaxed) / FEW);
        sleep(nap);
        self.0.fetch_sub(1, Relaxed);
        nap
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// That of a thread which finds so many others in theirs.
    fn nap_beside(nappers: &Nappers, others: u32) -> Duration {
        let mut last = None;
        let own = nappers.take_nap(|_| last = others.checked_sub(1).map(|rest| nap_beside(nappers, rest)));
        last.unwrap_or(own)
    }

    #[test]
    fn a_crowd_wakes_no_more_often_than_a_few_and_leaves_no_trace() {
        let nappers = Nappers::new();
        assert_eq!(
            [100 * FEW - 1, FEW - 1, 0].map(|others| nap_beside(&nappers, others)),
            [100 * SHORTEST, SHORTEST, SHORTEST]
        );
    }
}
