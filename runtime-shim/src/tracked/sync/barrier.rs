use std::fmt;
use std::sync::{Condvar, Mutex};

use foresee_runtime::Order;
use foresee_runtime::track::{Effect, OwnedSignal, Sleep, State};

use super::lock_hidden;

/// A tracked [`std::sync::Barrier`].
pub struct Barrier {
    threads: usize,
    /// The round, and how many have arrived in it.
    arrivals: Mutex<(usize, usize)>,
    complete: Condvar,
    /// Who leads, and who shares a round, depends on the order of arrival.
    order: State,
    arrived: OwnedSignal,
    /// Signalled once a round, so that a slow thread does not seem to follow the next round's arrivals.
    departed: OwnedSignal,
}

/// What [`Barrier::wait`] returns.
pub struct BarrierWaitResult(bool);

impl Barrier {
    /// A barrier at which `threads` threads meet.
    pub const fn new(threads: usize) -> Self {
        Self {
            threads,
            arrivals: Mutex::new((0, 0)),
            complete: Condvar::new(),
            order: State::new(),
            arrived: OwnedSignal::new(),
            departed: OwnedSignal::new(),
        }
    }

    /// Waits until enough threads have arrived.
    #[track_caller]
    pub fn wait(&self) -> BarrierWaitResult {
        let mut arrivals = lock_hidden(&self.arrivals);
        let (round, arrived) = *arrivals;
        self.order.note(Effect::Update(Order::Relaxed));
        self.arrived.publish();
        let is_leader = arrived + 1 >= self.threads;
        if is_leader {
            *arrivals = (round.wrapping_add(1), 0);
            self.arrived.follow();
            self.departed.publish();
            self.complete.notify_all();
        } else {
            arrivals.1 += 1;
            let _asleep = Sleep::begin();
            drop(self.complete.wait_while(arrivals, |(current, _)| *current == round));
            self.departed.follow();
        }
        BarrierWaitResult(is_leader)
    }
}

impl BarrierWaitResult {
    /// Whether this thread is the one that its round chose.
    pub fn is_leader(&self) -> bool {
        self.0
    }
}

impl fmt::Debug for Barrier {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Barrier").finish_non_exhaustive()
    }
}

impl fmt::Debug for BarrierWaitResult {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("BarrierWaitResult").field("is_leader", &self.0).finish()
    }
}
