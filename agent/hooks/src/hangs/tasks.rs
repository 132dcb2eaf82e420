//! tokio's tasks: where each last returned `Pending`, and who queues for its locks.

use std::sync::Mutex;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

use foresee_analysis::{ContextId, Mode, Sleeper, ThreadId};
use foresee_runtime::embedding::{Waiter, lock};
use rustc_hash::{FxBuildHasher, FxHashMap};

use super::orders::{Awaiter, Owner, Section};
use crate::contexts::SHADOW;

/// What `Poll<Result<(), AcquireError>>` is when it has succeeded, and when it is pending.
const ACQUIRED: u32 = 0;
const PENDING: u32 = 2;
/// A guard that was sent to another task stays in its list.
const HELD_LIMIT: usize = 8;

/// Each idle task by its address.
static IDLE: [Mutex<FxHashMap<usize, Progress>>; 61] = [const { Mutex::new(FxHashMap::with_hasher(FxBuildHasher)) }; _];
static QUEUES: Mutex<Queues> = Mutex::new(Queues {
    futures: FxHashMap::with_hasher(FxBuildHasher),
    semaphores: FxHashMap::with_hasher(FxBuildHasher),
});
/// How many futures are queued, so that an uncontended lock need not look.
static QUEUED: AtomicU64 = AtomicU64::new(0);
static TICKETS: AtomicU64 = AtomicU64::new(0);

/// `Mutex`, `RwLock` and `Semaphore` are all one type of semaphore.
struct Queues {
    futures: FxHashMap<usize, Queued>,
    /// For each that has a queue: its length, and the ticket of its latest release.
    semaphores: FxHashMap<usize, (usize, u64)>,
}

#[derive(Clone, Copy)]
struct Queued {
    semaphore: usize,
    /// The tickets of its first poll and of its latest.
    joined: u64,
    polled: u64,
    awaited: ContextId,
}

/// How far a future has come.
#[derive(Clone, Default)]
struct Progress {
    /// Its latest `.await`.
    awaited: ContextId,
    held: Vec<Section>,
}

/// What a thread is polling.
#[derive(Default)]
pub struct Polls {
    /// The future that the thread itself blocks on.
    own: Progress,
    /// The tasks, the innermost last.
    tasks: Vec<(usize, Progress)>,
    /// The future that is about to try a semaphore, and how, if that is a lock's.
    pub acquirer: usize,
    pub mode: Option<Mode>,
    /// The lock that it has just tried.
    tried: Option<Section>,
}

impl Polls {
    pub fn own_await(&self) -> ContextId {
        self.own.awaited
    }

    fn current(&mut self) -> &mut Progress {
        self.tasks.last_mut().map_or(&mut self.own, |(_, progress)| progress)
    }

    pub fn held(&mut self) -> &[Section] {
        &self.current().held
    }

    pub fn awaiter(&mut self, thread: ThreadId) -> Awaiter {
        let block = self.tasks.last().and_then(|(task, _)| SHADOW.block(*task));
        let (owner, origin) =
            block.map_or((Owner::Thread(thread), ContextId::NONE), |it| (Owner::Task(it.start), it.context));
        Awaiter { owner, origin, context: self.current().awaited }
    }

    /// A future that can return `Pending` by itself is being polled.
    pub fn note_await(&mut self, context: ContextId) {
        self.current().awaited = context;
    }

    pub fn begin(&mut self, task: usize) {
        let held = lock(&IDLE[task % IDLE.len()]).remove(&task).unwrap_or_default().held;
        self.tasks.push((task, Progress { awaited: ContextId::NONE, held }));
    }

    pub fn end(&mut self, is_pending: bool) {
        if let Some((task, progress)) = self.tasks.pop().filter(|_| is_pending) {
            lock(&IDLE[task % IDLE.len()]).insert(task, progress);
        }
    }

    pub fn release(&mut self, semaphore: usize) {
        let held = &mut self.current().held;
        held.iter().rposition(|it| it.0 == semaphore).map(|at| held.remove(at));
        if QUEUED.load(Relaxed) > 0 {
            lock(&QUEUES).semaphores.entry(semaphore).and_modify(|queue| queue.1 = TICKETS.fetch_add(1, Relaxed));
        }
    }

    pub fn tried(&mut self, semaphore: usize, result: u32) {
        self.tried = self.mode.take().map(|mode| (semaphore, mode));
        if result != PENDING {
            return leave_queue(self.acquirer);
        }
        let (Queues { futures, semaphores }, now) = (&mut *lock(&QUEUES), TICKETS.fetch_add(1, Relaxed));
        let queued = futures.entry(self.acquirer).or_insert_with(|| {
            semaphores.entry(semaphore).or_default().0 += 1;
            QUEUED.fetch_add(1, Relaxed);
            Queued { semaphore, joined: now, polled: now, awaited: ContextId::NONE }
        });
        (queued.polled, queued.awaited) = (now, self.current().awaited);
    }

    /// Only now is a lock held. A task that has used up its turn yields after a good try, and tries again or is cancelled.
    pub fn polled_acquirer(&mut self, result: u32) {
        if let (Some(section), ACQUIRED) = (self.tried.take(), result) {
            let held = &mut self.current().held;
            held.drain(..held.len().saturating_sub(HELD_LIMIT - 1));
            held.push(section);
        }
    }
}

pub fn forget_task(task: usize) {
    lock(&IDLE[task % IDLE.len()]).remove(&task);
}

pub fn leave_queue(future: usize) {
    let Some(mut queues) = (QUEUED.load(Relaxed) > 0).then(|| lock(&QUEUES)) else { return };
    let Some(Queued { semaphore, .. }) = queues.futures.remove(&future) else { return };
    QUEUED.fetch_sub(1, Relaxed);
    let (length, _) = queues.semaphores.get_mut(&semaphore).expect("it has a queue");
    *length -= 1;
    if *length == 0 {
        queues.semaphores.remove(&semaphore);
    }
}

/// The idle tasks, and then the futures that hold up a queue: each is first in it, has had a release since its last
/// poll, and is not what any task or thread awaits. `threads` are given, and the first speaks for all.
pub fn all(threads: &[Waiter]) -> Vec<Waiter> {
    let thread = threads.first().map_or(ThreadId(0), |first| first.thread);
    let waiter =
        |sleeper, context, origin| Waiter { awaited: context, origin, ..Waiter::new(thread, sleeper, context) };
    let idle = IDLE.iter().flat_map(|shard| Vec::from_iter(lock(shard).clone()));
    let spawned = |task| SHADOW.block(task).map_or(ContextId::NONE, |block| block.context);
    let mut all = Vec::from_iter(idle.map(|(task, progress)| waiter(Sleeper::Task, progress.awaited, spawned(task))));
    all.sort_by_key(|task| (task.origin, task.context));
    let queues = lock(&QUEUES);
    for (&semaphore, &(length, released)) in &queues.semaphores {
        let first = queues.futures.values().filter(|it| it.semaphore == semaphore).min_by_key(|it| it.joined);
        let is_unpolled =
            |it: &&Queued| it.polled < released && threads.iter().chain(&all).all(|other| other.awaited != it.awaited);
        all.extend(
            first
                .filter(is_unpolled)
                .filter(|_| length > 1)
                .map(|it| waiter(Sleeper::Unpolled, it.awaited, ContextId::NONE)),
        );
    }
    all
}
