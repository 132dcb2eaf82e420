//! Letting one thread of a model run at a time.
//!
//! loom switches threads only at its own operations, and tests rely on that: between two of them, nothing else runs.
//! Here the ready thread with the highest priority runs, and priorities change at random. Foresee does not see the
//! turns, so they hide no race.

use std::cell::OnceCell;
use std::sync::{Arc, Condvar, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use fastrand::Rng;

use crate::clock;

/// A turn that lasts this long is blocked in something that is not loom's, and is taken away.
const STALL: Duration = Duration::from_millis(250);
/// One change of priority in this many is a change of all, which ends a spin that never yields.
const SHUFFLES: u8 = 16;

pub(crate) struct Turns {
    state: Mutex<State>,
    changed: Condvar,
}

struct State {
    running: Option<usize>,
    threads: Vec<Contender>,
    /// Counts turns, and so shows progress.
    taken: i64,
    /// About how many operations pass between changes of priority.
    stride: u8,
    rng: Rng,
    /// When the switch that is under way began, and how far the model's clock is behind.
    switching: Option<Instant>,
    lag: Duration,
}

struct Contender {
    priority: i64,
    is_ready: bool,
}

/// A thread's place in the turns. Dropping it gives the place up.
pub(crate) struct Seat {
    turns: Arc<Turns>,
    index: usize,
}

thread_local!(static SEAT: OnceCell<Seat> = const { OnceCell::new() });

impl Turns {
    pub fn new(seed: u64) -> Arc<Self> {
        let mut rng = Rng::with_seed(seed);
        let state = State {
            running: None,
            threads: Vec::new(),
            taken: 0,
            stride: 1 << rng.u8(1..5),
            rng,
            switching: None,
            lag: Duration::ZERO,
        };
        Arc::new(Self { state: Mutex::new(state), changed: Condvar::new() })
    }

    /// A place for a thread that is about to start.
    pub fn reserve(self: &Arc<Self>) -> Seat {
        let mut state = self.state();
        let priority = state.rng.i64(0..);
        state.threads.push(Contender { priority, is_ready: true });
        Seat { turns: self.clone(), index: state.threads.len() - 1 }
    }

    pub fn thread_count(&self) -> usize {
        self.state().threads.len()
    }

    fn state(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl State {
    /// Ends the thread's turn, if it has one.
    fn stand(&mut self, index: usize, is_ready: bool) {
        self.lag = self.lag.max(clock::end_turn().unwrap_or_default());
        self.threads[index].is_ready = is_ready;
        self.running.take_if(|running| *running == index);
        if self.running.is_none() && self.next().is_some_and(|next| next != index) {
            self.switching.get_or_insert_with(Instant::now);
        }
    }

    fn next(&self) -> Option<usize> {
        (0..self.threads.len()).filter(|&index| self.threads[index].is_ready).max_by_key(|&i| self.threads[i].priority)
    }
}

impl Seat {
    /// Waits for the current thread's first turn. The seat lasts until its thread-locals are destroyed.
    pub fn take(self) {
        SEAT.with(|seat| seat.get_or_init(|| self).resume());
    }

    fn leave(&self) {
        self.turns.state().stand(self.index, false);
        self.turns.changed.notify_all();
    }

    fn resume(&self) {
        self.wait(self.turns.state());
    }

    fn wait(&self, mut state: MutexGuard<'_, State>) {
        state.stand(self.index, true);
        if state.next() != Some(self.index) {
            self.turns.changed.notify_all();
        }
        while state.running.is_some() || state.next() != Some(self.index) {
            let taken = state.taken;
            let timeout;
            (state, timeout) = self.turns.changed.wait_timeout(state, STALL).unwrap_or_else(PoisonError::into_inner);
            if let Some(stalled) = state.running.filter(|_| timeout.timed_out() && state.taken == taken) {
                (state.running, state.threads[stalled].is_ready) = (None, false);
                self.turns.changed.notify_all();
            }
        }
        (state.running, state.taken) = (Some(self.index), state.taken + 1);
        if let Some(start) = state.switching.take() {
            state.lag += start.elapsed();
        }
        clock::begin_turn(state.lag);
    }
}

impl Drop for Seat {
    fn drop(&mut self) {
        self.leave();
    }
}

/// Outside a model there are no turns.
fn seated(action: impl FnOnce(&Seat)) {
    _ = SEAT.try_with(|seat| seat.get().map(action));
}

/// Perhaps lets another thread run first.
pub(crate) fn switch() {
    seated(|seat| {
        let mut state = seat.turns.state();
        let State { threads, rng, stride, .. } = &mut *state;
        if rng.u8(..*stride) == 0 {
            let changing = if rng.u8(..SHUFFLES) == 0 { 0..threads.len() } else { seat.index..seat.index + 1 };
            threads[changing].iter_mut().for_each(|thread| thread.priority = rng.i64(0..));
        }
        seat.wait(state);
    });
}

/// Lets every other thread run first.
pub fn yield_now() {
    seated(|seat| {
        let mut state = seat.turns.state();
        state.threads[seat.index].priority = -state.taken;
        seat.wait(state);
    });
    // A thread that is coming back from a wait may need this core.
    std::thread::yield_now();
}

/// Ends or begins a turn when it is dropped. It is no closure, so that operations keep their callers' sites.
#[must_use]
pub(crate) struct Finally(fn(&Seat));

impl Drop for Finally {
    fn drop(&mut self) {
        seated(self.0);
    }
}

/// Lets other threads run during an operation that may wait.
pub(crate) fn blocking() -> Finally {
    switch();
    seated(Seat::leave);
    Finally(Seat::resume)
}

/// Takes a turn for the model's own code, from within [`blocking`].
pub(crate) fn interlude() -> Finally {
    seated(Seat::resume);
    Finally(Seat::leave)
}
