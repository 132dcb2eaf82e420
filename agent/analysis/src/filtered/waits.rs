//! Waits that are no acquire, and yet can close a cycle. Each is put into an excerpt as one, of an invented lock.
//!
//! | Wait | The invented lock |
//! |---|---|
//! | A join under a lock that the joined thread takes | That thread holds it until it ends, and the join takes it |
//! | A second read of a lock, behind a writer | The writer holds it while it queues, and the second read takes it |

use rustc_hash::FxHashMap;

use super::excerpt::Insert;
use super::log::{Index, Log, LoggedStep};
use crate::event::{Class, ContextId, Joined, Mode, ObjectId, Op, Sleeper};
use crate::finding::{Act, Party};
use crate::moment::Moment;

/// No real lock has the number 0.
const INVENTED: ObjectId = ObjectId::new(Class::Lock, 0);
/// How many steps back the other party is looked for, and how often from one place in the program.
const REACH: usize = 1 << 14;
const SEARCHES: u32 = 16;
const TABLE_LIMIT: usize = 1 << 12;

/// Two steps that might wait for each other.
pub(super) struct Cycle {
    /// A blocking acquire, by the thread that holds the invented lock.
    pub acquire: Index,
    /// The join, or the second read.
    pub wait: Index,
}

#[derive(Default)]
pub(super) struct Waits {
    /// For each lock, its latest second read.
    second_reads: FxHashMap<ObjectId, Index>,
    searches: FxHashMap<ContextId, u32>,
}

impl Waits {
    /// Until it has, an exclusive acquire closes no cycle.
    #[inline(always)]
    pub fn has_second_reads(&self) -> bool {
        !self.second_reads.is_empty()
    }

    /// The cycle that the latest step might close.
    #[inline]
    pub fn after_step(&mut self, log: &Log) -> Option<Cycle> {
        let (index, step) = (log.end() - 1, log.get(log.end() - 1));
        match step.op {
            // A join that can give up has no context.
            Op::Join(child) if !step.held.is_empty() && step.context != ContextId::NONE => {
                let is_kept_out =
                    |lock, mode: Mode| step.held.iter().any(|it| it.lock == lock && it.mode.excludes(mode));
                self.search(
                    log,
                    |it| matches!(it.op, Op::Acquire(lock, mode) if is_kept_out(lock, mode) && log.thread(it) == child),
                )
            }
            Op::Acquire(lock, Mode::Shared) if step.held.iter().skip(1).any(|held| held.lock == lock) => {
                if self.second_reads.len() == TABLE_LIMIT {
                    self.second_reads.clear();
                }
                self.second_reads.insert(lock, index);
                self.search(log, |it| it.op == Op::Acquire(lock, Mode::Exclusive) && it.slot != step.slot)
            }
            Op::Acquire(lock, Mode::Exclusive) => {
                let wait = self.second_reads.get(&lock).copied().filter(|&it| it >= log.first())?;
                (log.get(wait).slot != step.slot).then_some(Cycle { acquire: index, wait })
            }
            _ => None,
        }
    }

    fn search(&mut self, log: &Log, is_wanted: impl Fn(&LoggedStep) -> bool) -> Option<Cycle> {
        if self.searches.len() == TABLE_LIMIT {
            self.searches.clear();
        }
        let wait = log.end() - 1;
        let count = self.searches.entry(log.get(wait).context).or_default();
        *count = count.saturating_add(1);
        let earlier = (log.first()..wait).rev().take(if *count <= SEARCHES { REACH } else { 0 });
        earlier.into_iter().find(|&index| is_wanted(log.get(index))).map(|acquire| Cycle { acquire, wait })
    }
}

impl Cycle {
    /// The earliest step that an excerpt must have.
    pub fn first(&self, log: &Log) -> Index {
        request(log, self.acquire).min(request(log, self.wait))
    }

    /// The operations on the invented lock.
    pub fn inserts(&self, log: &Log) -> Vec<Insert> {
        let (holder, waiter) = (log.get(self.acquire), log.get(self.wait));
        let insert = |after, step: &LoggedStep, op| Insert {
            after,
            moment: Moment::new(step.slot.into(), Moment::LAST_TIME),
            op,
            context: step.context,
        };
        let before = |index| request(log, index).checked_sub(1);
        let until = if matches!(waiter.op, Op::Join(_)) { before(self.wait) } else { Some(self.acquire) };
        vec![
            insert(before(self.acquire), holder, Op::TryAcquire(INVENTED, Mode::Exclusive)),
            insert(until, holder, Op::Release(INVENTED)),
            insert(before(self.wait), waiter, Op::Acquire(INVENTED, Mode::Exclusive)),
            insert(before(self.wait), waiter, Op::Release(INVENTED)),
        ]
    }

    /// The two as the program knows them, by position.
    pub fn parties(&self, log: &Log) -> [Party; 2] {
        let party = |index| {
            let step = log.get(index);
            let (act, object, sleeper, taken) = match step.op {
                Op::Acquire(lock, mode) => (Act::Lock(mode), lock, None, 1),
                Op::Join(child) => (Act::Wait, INVENTED, Some(Sleeper::Joining(Joined(child))), 0),
                op => unreachable!("{op:?} is no wait"),
            };
            let mut locks = step.held.oldest_first();
            locks.truncate(locks.len().saturating_sub(taken));
            let (position, thread, context, origin) =
                (step.position, log.thread(step), step.context, log.origin(object));
            Party { position, thread, context, act, object, origin, offset: None, locks: Some(locks), sleeper }
        };
        [self.acquire.min(self.wait), self.acquire.max(self.wait)].map(party)
    }
}

/// The request that an acquire ends, or else the step itself.
fn request(log: &Log, index: Index) -> Index {
    let slot = usize::from(log.get(index).slot);
    let mut earlier = std::iter::successors(Some(index), |&index| log.previous(slot, index)?.0).skip(1);
    let previous = earlier.find(|&index| !matches!(log.get(index).op, Op::Follow(..) | Op::Nop | Op::Pin));
    previous.filter(|&it| matches!(log.get(it).op, Op::Request(..))).unwrap_or(index)
}
