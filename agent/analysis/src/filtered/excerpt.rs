//! Turning the end of the log into an ordinary trace, which any engine can read.
//!
//! Each clock slot becomes a thread. Each edge becomes a fresh atomic, stored at the moment that the edge names and
//! loaded where the edge was sent. The two accesses of a candidate are put in at their moments. Whatever lies before
//! the excerpt stays as it ran, so it is the start of every witness.
//!
//! Sections that are open where the excerpt starts are opened in it too. If T1 took a lock before the first access and
//! the excerpt left that out, a witness could give the lock to T2 while T1 has it.

use rustc_hash::{FxHashMap, FxHashSet};

use super::log::{Index, Log};
use super::unseen;
use crate::event::{AccessKind, Class, ContextId, Event, ObjectId, Op, Order, Position, ThreadId};
use crate::moment::{Edge, Moment};

/// The one cell of an excerpt.
const CELL: ObjectId = ObjectId::new(Class::Cell, 0);
const OPENING: ObjectId = ObjectId::new(Class::Signal, 0);

/// One access of a pair.
#[derive(Clone, Copy)]
pub(super) struct Access {
    pub moment: Moment,
    pub kind: AccessKind,
    pub context: ContextId,
}

/// A trace, and for each of its events the step that it is or comes after.
#[derive(Default)]
pub(super) struct Woven {
    pub events: Vec<(Position, Event)>,
    pub steps: Vec<Option<Index>>,
}

/// An event that goes between two steps.
pub(super) struct Insert {
    pub after: Option<Index>,
    pub moment: Moment,
    pub op: Op,
    pub context: ContextId,
}

/// The steps from `start` on, with the edges up to `weakest`, the accesses of `pair`, and any `extra` events.
///
/// It is `None` if an edge names a moment that had not yet come when the edge was sent.
pub(super) fn weave(
    log: &Log,
    start: Index,
    weakest: Edge,
    pair: Option<[Access; 2]>,
    extra: Vec<Insert>,
) -> Option<Woven> {
    let mut woven = Woven::default();
    woven.open(log, start);
    let mut inserts = inserts(log, start, weakest, pair)?;
    inserts.extend(extra.into_iter().map(|insert| Insert { after: insert.after.filter(|&it| it >= start), ..insert }));
    inserts.sort_by_key(|insert| (insert.after, insert.moment.time()));
    let mut inserts = inserts.into_iter().peekable();
    let mut described = FxHashSet::default();
    // Unseen accesses are to guarded data, which a suspect may ignore.
    let signals = if weakest >= Edge::GuardedRead { unseen::signals(log, start) } else { FxHashMap::default() };
    for at in [None].into_iter().chain((start..log.end()).map(Some)) {
        if let Some(index) = at {
            let (step, slot) = (log.get(index), usize::from(log.get(index).slot));
            if let Op::Request(lock, _) | Op::Acquire(lock, _) | Op::TryAcquire(lock, _) = step.op
                && described.insert(lock)
            {
                woven.push(index.checked_sub(1), slot, Op::Describe(lock), log.origin(lock));
            }
            let mut push = |op, context| woven.push(at, slot, op, context);
            match step.op {
                Op::Follow(_, edge) if edge <= weakest => {
                    push(Op::Load(atomic(index), orders(edge).1), ContextId::NONE)
                }
                Op::Acquire(lock, _) | Op::TryAcquire(lock, _) => {
                    push(step.op, step.context);
                    signals.get(&lock).into_iter().for_each(|it| push(Op::Await(it.unseen), ContextId::NONE));
                }
                Op::Release(lock) => {
                    signals.get(&lock).into_iter().for_each(|it| push(Op::Signal(it.ended), ContextId::NONE));
                    push(step.op, step.context);
                }
                Op::UnseenAccess(lock) => {
                    let ops = signals.get(&lock).map(|it| [Op::Await(it.ended), Op::Signal(it.unseen), Op::Pin]);
                    ops.into_iter().flatten().for_each(|op| push(op, ContextId::NONE));
                }
                Op::Request(..) | Op::MaybeAfterAll => push(step.op, step.context),
                Op::Pin if weakest == Edge::Overwrite => push(Op::Pin, ContextId::NONE),
                _ => {}
            }
        }
        while let Some(insert) = inserts.next_if(|insert| insert.after == at) {
            woven.push(at, insert.moment.slot(), insert.op, insert.context);
        }
    }
    if let Some([_, second]) = pair {
        woven.push(Some(log.end()), second.moment.slot(), Op::Access(CELL, second.kind), second.context);
    }
    Some(woven)
}

/// The source of every edge, and the first access.
fn inserts(log: &Log, start: Index, weakest: Edge, pair: Option<[Access; 2]>) -> Option<Vec<Insert>> {
    let after = |moment| log.locate(moment).filter(|&index| index >= start);
    // The access comes before the edges from its own moment, which the sort keeps: they may stand for what came later.
    let mut inserts = Vec::from_iter(pair.map(|[Access { moment, kind, context }, _]| Insert {
        after: after(moment),
        moment,
        op: Op::Access(CELL, kind),
        context,
    }));
    for index in start..log.end() {
        if let Op::Follow(moment, edge) = log.get(index).op
            && edge <= weakest
        {
            if after(moment) >= Some(index) || moment.time() >= Moment::after_step(log.time(moment.slot())) {
                return None;
            }
            let op = Op::Store(atomic(index), orders(edge).0);
            inserts.push(Insert { after: after(moment), moment, op, context: ContextId::NONE });
        }
    }
    Some(inserts)
}

fn atomic(edge: Index) -> ObjectId {
    ObjectId::new(Class::Atomic, edge)
}

/// A cycle of locks that only data keeps apart stays suspected, so only synchronisation gets orderings.
fn orders(edge: Edge) -> (Order, Order) {
    if edge == Edge::Sync { (Order::Release, Order::Acquire) } else { (Order::Relaxed, Order::Relaxed) }
}

impl Woven {
    /// Takes the locks that are held at the start, and has everyone follow that.
    ///
    /// Were it left out of a witness, another thread could take a lock whose section began before the excerpt.
    fn open(&mut self, log: &Log, start: Index) {
        for slot in 0..log.slot_count() {
            let Some((_, step)) = log.previous(slot, start).filter(|(_, step)| !step.held.is_empty()) else { continue };
            for held in step.held.oldest_first() {
                self.push(None, slot, Op::Describe(held.lock), held.origin);
                self.push(None, slot, Op::TryAcquire(held.lock, held.mode), held.context);
            }
            self.push(None, slot, Op::Signal(OPENING), ContextId::NONE);
        }
        if !self.events.is_empty() {
            (0..log.slot_count()).for_each(|slot| self.push(None, slot, Op::Await(OPENING), ContextId::NONE));
        }
    }

    fn push(&mut self, step: Option<Index>, slot: usize, op: Op, context: ContextId) {
        let position = Position(self.events.len() as u64 + 1);
        self.events.push((position, Event { thread: ThreadId(slot as u64), op, context }));
        self.steps.push(step);
    }

    /// The step that the event at a position is or comes after, unless that is before the excerpt.
    pub fn step_at(&self, position: Position) -> Option<Index> {
        *self.steps.get(position.0.checked_sub(1)? as usize)?
    }
}
