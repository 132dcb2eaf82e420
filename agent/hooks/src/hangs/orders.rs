//! Two of tokio's locks that tasks take in opposite orders.
//!
//! That is only ever suspected, since a wait can be cancelled. It is left out if a spawn or a join orders the two, or
//! if both hold a third lock. A message between them is not followed.

use std::hash::Hash;
use std::sync::Mutex;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

use foresee_analysis::{ContextId, Hang, Mode, Op, Sleeper, ThreadId};
use foresee_runtime::embedding::{self, lock};
use rustc_hash::{FxBuildHasher, FxHashMap, FxHashSet};

/// A table that grows past this starts again.
const LIMIT: usize = 1 << 14;

static ORDERS: Mutex<Orders> = Mutex::new(Orders {
    nestings: FxHashMap::with_hasher(FxBuildHasher),
    births: FxHashMap::with_hasher(FxBuildHasher),
    joins: FxHashMap::with_hasher(FxBuildHasher),
    told: FxHashSet::with_hasher(FxBuildHasher),
});
/// How many nestings there have been. It serves as the time, and until it moves nothing need be noted.
static NESTINGS: AtomicU64 = AtomicU64::new(0);

/// A semaphore's address, and how the lock that is made of it is taken.
pub type Section = (usize, Mode);

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub enum Owner {
    /// By the address of its block.
    Task(usize),
    /// The future that a thread blocks on.
    Thread(ThreadId),
}

struct Orders {
    /// The latest time that each pair was taken, by the outer lock and the inner.
    nestings: FxHashMap<[usize; 2], Nesting>,
    births: FxHashMap<Owner, u64>,
    joins: FxHashMap<[Owner; 2], u64>,
    told: FxHashSet<[ContextId; 2]>,
}

#[derive(Clone)]
struct Nesting {
    wanted: Mode,
    held: Vec<Section>,
    awaiter: Awaiter,
    time: u64,
}

/// Who is about to wait for a lock, and where.
#[derive(Clone, Copy)]
pub struct Awaiter {
    pub owner: Owner,
    pub origin: ContextId,
    pub context: ContextId,
}

pub fn is_in_use() -> bool {
    NESTINGS.load(Relaxed) > 0
}

pub fn born(owner: Owner) {
    if is_in_use() {
        note(&mut lock(&ORDERS).births, owner);
    }
}

/// `joiner` polls the handle of a task. If that is pending, it will hardly take locks before it polls again.
pub fn joined(task: Owner, joiner: Owner) {
    note(&mut lock(&ORDERS).joins, [task, joiner]);
}

fn note<K: Eq + Hash>(times: &mut FxHashMap<K, u64>, key: K) {
    if times.len() == LIMIT {
        times.clear();
    }
    times.insert(key, NESTINGS.load(Relaxed));
}

/// Notes that a lock is wanted under others. `thread` tells the agent if that has happened the other way round.
pub fn nest(thread: ThreadId, awaiter: Awaiter, held: &[Section], (inner, wanted): Section) {
    let Orders { nestings, births, joins, told } = &mut *lock(&ORDERS);
    let keeps_out = |held: &[Section], lock, mode: Mode| held.iter().any(|it| it.0 == lock && it.1.excludes(mode));
    let could_meet = |outer, other: &Nesting| {
        let is_ordered =
            births.get(&awaiter.owner).max(joins.get(&[other.awaiter.owner, awaiter.owner])) > Some(&other.time);
        let is_gated = held.iter().any(|&(lock, mode)| keeps_out(&other.held, lock, mode));
        let each_waits = keeps_out(&other.held, inner, wanted) && keeps_out(held, outer, other.wanted);
        other.awaiter.owner != awaiter.owner && each_waits && !is_ordered && !is_gated
    };
    if nestings.len() >= LIMIT {
        nestings.clear();
    }
    for &(outer, _) in held.iter().filter(|(outer, _)| *outer != inner) {
        if let Some(other) = nestings.get(&[inner, outer]).filter(|other| could_meet(outer, other))
            && told.len() < LIMIT
            && told.insert([other.awaiter.context, awaiter.context])
        {
            for Awaiter { origin, context, .. } in [other.awaiter, awaiter] {
                embedding::event(thread, Op::Within(0), origin);
                embedding::event(thread, Op::Asleep(Sleeper::Task), context);
            }
            embedding::event(thread, Op::Hang(Hang::Possible), ContextId::NONE);
        }
        let time = NESTINGS.fetch_add(1, Relaxed);
        nestings.insert([outer, inner], Nesting { wanted, held: held.into(), awaiter, time });
    }
}
