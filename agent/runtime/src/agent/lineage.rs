//! Allowing for waits that cannot be seen.
//!
//! `std::thread::scope` waits for its threads without joining them. So once a foreign thread that may be scoped is
//! detached, whoever may own its scope may follow each of its events. The agent says so in the stream.

use foresee_analysis::{Event, Op, ThreadId};
use rustc_hash::FxHashMap;

/// The most threads that a waiter is made to follow one by one.
const OWED_LIMIT: usize = 64;

#[derive(Default)]
pub(super) struct Lineage {
    unsure: FxHashMap<ThreadId, Unsure>,
    /// For each possible waiter, the threads that have run since it last followed them.
    owed: FxHashMap<ThreadId, Vec<ThreadId>>,
    detached: usize,
    strays: Strays,
}

struct Unsure {
    /// Its parent, and the waiters of that: a scoped thread can spawn into the scope that it runs in.
    waiters: Vec<ThreadId>,
    detached: bool,
    finished: bool,
}

/// Where threads cannot be intercepted, any thread may wait for one that Foresee did not start.
#[derive(Default)]
struct Strays {
    /// When each last ran, in events.
    ran: FxHashMap<ThreadId, u64>,
    /// When every thread last ran.
    caught_up: FxHashMap<ThreadId, u64>,
    now: u64,
}

impl Lineage {
    /// Whether it must see every event, and not only the ends of threads.
    #[inline]
    pub fn is_watching(&self) -> bool {
        self.detached > 0 || !self.owed.is_empty() || !self.strays.ran.is_empty()
    }

    pub fn maybe_scoped(&mut self, thread: ThreadId, parent: ThreadId) {
        let inherited = self.unsure.get(&parent).into_iter().flat_map(|parent| &parent.waiters);
        let waiters = inherited.copied().chain([parent]).collect();
        self.unsure.insert(thread, Unsure { waiters, detached: false, finished: false });
    }

    pub fn detach(&mut self, thread: ThreadId) {
        if let Some(unsure) = self.unsure.get_mut(&thread) {
            unsure.detached = true;
            self.detached += 1;
            self.ran(thread);
        }
    }

    pub fn stray(&mut self, thread: ThreadId) {
        self.strays.ran.insert(thread, self.strays.now);
    }

    /// The events that must come just before this one.
    pub fn observe(&mut self, event: &Event) -> Vec<Op> {
        let mut owed = self.owed.remove(&event.thread).unwrap_or_default();
        // The youngest first: following it implies the earlier owners of its slot, and so gives nothing up.
        owed.reverse();
        self.strays.observe(event, &mut owed);
        match event.op {
            Op::Join(child) => _ = self.unsure.remove(&child),
            Op::Exit => {
                self.unsure.values_mut().for_each(|unsure| unsure.waiters.retain(|&waiter| waiter != event.thread));
                self.unsure.entry(event.thread).and_modify(|unsure| unsure.finished = true);
            }
            _ => {}
        }
        self.ran(event.thread);
        if owed.len() > OWED_LIMIT { vec![Op::MaybeAfterAll] } else { owed.into_iter().map(Op::MaybeAfter).collect() }
    }

    fn ran(&mut self, thread: ThreadId) {
        let Some(unsure) = self.unsure.get(&thread).filter(|unsure| unsure.detached) else { return };
        for &waiter in &unsure.waiters {
            let owed = self.owed.entry(waiter).or_default();
            if owed.len() <= OWED_LIMIT && !owed.contains(&thread) {
                owed.push(thread);
            }
        }
        if unsure.finished {
            self.unsure.remove(&thread);
            self.detached -= 1;
        }
    }
}

impl Strays {
    fn observe(&mut self, event: &Event, owed: &mut Vec<ThreadId>) {
        if self.ran.is_empty() {
            return;
        }
        self.now += 1;
        let since = self.caught_up.insert(event.thread, self.now).unwrap_or(0);
        self.ran.entry(event.thread).and_modify(|ran| *ran = self.now);
        owed.extend(
            self.ran.iter().filter(|&(&stray, &ran)| stray != event.thread && ran > since).map(|(stray, _)| stray),
        );
        if event.op == Op::Exit {
            self.caught_up.remove(&event.thread);
        }
    }
}
