//! Noticing that a run can never go on, when all memory is watched.

use std::time::{Duration, Instant};

use foresee_analysis::{ContextId, Event, Finding, Hang, Op, Position, Sleeper};
use foresee_report::waiting;
use foresee_trace::Names;

use crate::common::hooks::{Hooks, Waiter};

/// How long a cycle of locks must last. A guard can be sent away, and its thread then only seems to wait for itself.
const CYCLE_LASTS: Duration = Duration::from_secs(1);
/// How long all must sleep before the kernel is asked. A cycle makes the better report, so it gets there first.
const SLEEP_LASTS: Duration = Duration::from_millis(1200);

pub(super) struct Hangs {
    hooks: &'static dyn Hooks,
    deadline: Option<Instant>,
    cycles: Vec<(Position, Instant)>,
    /// The waits that all threads are in, and when to judge them, unless that is over.
    asleep: (Vec<Waiter>, Option<Instant>),
}

impl Hangs {
    pub fn new(hooks: &'static dyn Hooks, hang_after: Option<Duration>) -> Self {
        let deadline = hang_after.and_then(|limit| Instant::now().checked_add(limit));
        Self { hooks, deadline, cycles: Vec::new(), asleep: (Vec::new(), None) }
    }

    /// Whether some cycle is too young to tell.
    pub fn has_young_cycle(&self) -> bool {
        !self.cycles.is_empty()
    }

    /// Gives the cycles back once one has lasted.
    pub fn lasting(&mut self, cycles: Vec<Finding>) -> Vec<Finding> {
        let since =
            |at| self.cycles.iter().find(|(known, _)| *known == at).map_or_else(Instant::now, |(_, since)| *since);
        self.cycles = cycles.iter().map(|cycle| (cycle.position(), since(cycle.position()))).collect();
        if !self.cycles.iter().any(|(_, since)| since.elapsed() >= CYCLE_LASTS) {
            return Vec::new();
        }
        self.cycles.clear();
        cycles
    }

    /// The events that tell of a hang, if there is one now.
    pub fn look(&mut self, names: &dyn Names) -> Option<Vec<Event>> {
        if self.deadline.take_if(|deadline| *deadline <= Instant::now()).is_some() {
            return Some(self.events(self.hooks.whereabouts(), Hang::Overdue, names));
        }
        let waiters = self.hooks.asleep().unwrap_or_default();
        if waiters != self.asleep.0 {
            self.asleep = (waiters, Some(Instant::now() + SLEEP_LASTS));
            return None;
        }
        self.asleep.1.take_if(|due| *due <= Instant::now() && !waiters.is_empty())?;
        if waiters.iter().any(|it| it.is_timed && !waiting::is_harness(&names.context(it.context).stack)) {
            return None;
        }
        // The same waits before and after show that all were asleep at one time, with no wake on its way.
        if !self.hooks.is_cut_off() || self.hooks.asleep().as_ref() != Some(&waiters) {
            self.asleep.1 = Some(Instant::now() + SLEEP_LASTS);
            return None;
        }
        Some(self.events(waiters, Hang::Proved, names))
    }

    fn events(&self, mut waiters: Vec<Waiter>, hang: Hang, names: &dyn Names) -> Vec<Event> {
        for waiter in &mut waiters {
            // The runtime's own sleep says nothing of what its future wants.
            match waiter.awaited != ContextId::NONE && waiting::blocks_on_future(&names.context(waiter.context).stack) {
                true => (waiter.sleeper, waiter.context) = (Sleeper::Future, waiter.awaited),
                false => waiter.awaited = ContextId::NONE,
            }
        }
        waiters.extend(self.hooks.tasks(&waiters));
        let told = |&Waiter { thread, sleeper, context, origin, .. }: &Waiter| {
            [Event { thread, op: Op::Within(0), context: origin }, Event { thread, op: Op::Asleep(sleeper), context }]
        };
        let end = waiters.first().map(|it| Event { thread: it.thread, op: Op::Hang(hang), context: ContextId::NONE });
        waiters.iter().flat_map(told).chain(end).collect()
    }
}
