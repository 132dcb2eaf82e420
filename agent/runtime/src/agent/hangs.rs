//! Noticing that a run can never go on.

use std::time::{Duration, Instant};

use foresee_analysis::{ContextId, Event, Finding, Hang, Op, Position, Sleeper};
use foresee_report::waiting;
use foresee_trace::Names;

use super::kernel;
use crate::common::hooks::Hooks;
use crate::common::lock;
use crate::common::waiters::{WAITING, Waiter};

/// How long a cycle of locks must last. A guard can be sent away, and its thread then only seems to wait for itself.
const CYCLE_LASTS: Duration = Duration::from_secs(1);
/// How long all must sleep before the kernel is asked. A cycle makes the better report, so it gets there first.
const SLEEP_LASTS: Duration = Duration::from_millis(1200);

pub(super) struct Hangs {
    hooks: Option<&'static dyn Hooks>,
    deadline: Option<Instant>,
    cycles: Vec<(Position, Instant)>,
    /// The waits that all threads are in, and when to judge them, unless that is over.
    asleep: (Vec<Waiter>, Option<Instant>),
}

impl Hangs {
    pub fn new(hooks: Option<&'static dyn Hooks>, hang_after: Option<Duration>) -> Self {
        let deadline = hooks.and(hang_after).and_then(|limit| Instant::now().checked_add(limit));
        Self { hooks, deadline, cycles: Vec::new(), asleep: (Vec::new(), None) }
    }

    /// Whether some cycle is too young to tell.
    pub fn has_young_cycle(&self) -> bool {
        !self.cycles.is_empty()
    }

    /// Gives the cycles back once one has lasted. The library's guards stay on their threads, so its cycles need not.
    pub fn lasting(&mut self, cycles: Vec<Finding>) -> Vec<Finding> {
        if self.hooks.is_none() {
            return cycles;
        }
        let since =
            |at| self.cycles.iter().find(|(known, _)| *known == at).map_or_else(Instant::now, |(_, since)| *since);
        self.cycles = cycles.iter().map(|cycle| (cycle.position(), since(cycle.position()))).collect();
        if !self.cycles.iter().any(|(_, since)| since.elapsed() >= CYCLE_LASTS) {
            return Vec::new();
        }
        self.cycles.clear();
        cycles
    }

    /// Everyone's wait, if there is a hang now. `is_libtest` says whether the main thread is the test harness.
    pub fn look(&mut self, names: &dyn Names, is_libtest: impl FnOnce() -> bool) -> Option<(Hang, Vec<Waiter>)> {
        if self.deadline.take_if(|deadline| *deadline <= Instant::now()).is_some() {
            return Some((Hang::Overdue, self.hooks?.whereabouts()));
        }
        let waiters = self.waiters();
        if waiters != self.asleep.0 {
            self.asleep = (waiters, Some(Instant::now() + SLEEP_LASTS));
            return None;
        }
        self.asleep.1.take_if(|due| *due <= Instant::now() && !waiters.is_empty())?;
        if waiters.iter().any(|it| it.is_timed && !waiting::is_harness(&names.context(it.context).stack)) {
            return None;
        }
        let is_cut_off = self.hooks.map_or_else(|| kernel::is_cut_off(is_libtest()), Hooks::is_cut_off);
        // The same waits before and after show that all were asleep at one time, with no wake on its way.
        if !is_cut_off || self.waiters() != waiters {
            self.asleep.1 = Some(Instant::now() + SLEEP_LASTS);
            return None;
        }
        Some((Hang::Proved, waiters))
    }

    /// Has the waits that were just judged looked at again, since a test has been let go.
    pub fn look_again(&mut self) {
        self.asleep.0.clear();
    }

    fn waiters(&self) -> Vec<Waiter> {
        self.hooks.map_or_else(|| lock(&WAITING).values().copied().collect(), |it| it.asleep().unwrap_or_default())
    }

    /// The events that tell of a hang.
    pub fn events(&self, mut waiters: Vec<Waiter>, hang: Hang, names: &dyn Names) -> Vec<Event> {
        for waiter in &mut waiters {
            // The runtime's own sleep says nothing of what its future wants.
            match waiter.awaited != ContextId::NONE && waiting::blocks_on_future(&names.context(waiter.context).stack) {
                true => (waiter.sleeper, waiter.context) = (Sleeper::Future, waiter.awaited),
                false => waiter.awaited = ContextId::NONE,
            }
        }
        waiters.extend(self.hooks.map(|hooks| hooks.tasks(&waiters)).unwrap_or_default());
        let told = |&Waiter { thread, sleeper, context, origin, .. }: &Waiter| {
            [Event { thread, op: Op::Within(0), context: origin }, Event { thread, op: Op::Asleep(sleeper), context }]
        };
        let end = waiters.first().map(|it| Event { thread: it.thread, op: Op::Hang(hang), context: ContextId::NONE });
        waiters.iter().flat_map(told).chain(end).collect()
    }
}
