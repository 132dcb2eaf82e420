//! Java's monitors, as foreign traces record them, read as plain locks.

use std::collections::hash_map::Entry;

use foresee_analysis::{ContextId, Event, ObjectId, Op, Position, ThreadId};
use rustc_hash::FxHashMap;

use super::{Batch, Notes};

#[derive(Default)]
pub(super) struct Monitors {
    /// Each held lock's holder and depth.
    held: FxHashMap<ObjectId, (ThreadId, u64)>,
    /// The releases still to come for sections that were ended early.
    owed: FxHashMap<(ObjectId, ThreadId), u64>,
    warned_of_wait: bool,
    warned_of_release: bool,
}

impl Monitors {
    /// Appends what an event amounts to.
    #[inline(always)]
    pub fn push(&mut self, position: Position, event: Event, batch: &mut Batch, notes: &mut Notes) {
        notes.events += 1;
        let counts = match event.op {
            Op::Acquire(lock, _) => self.acquire(position, event.thread, event.context, lock, batch, notes),
            Op::Release(lock) => self.release(position, event.thread, lock, notes),
            Op::Request(lock, _) => self.held.get(&lock).is_none_or(|&(holder, _)| holder != event.thread),
            _ => true,
        };
        batch.push((position, Event { op: if counts { event.op } else { Op::Nop }, ..event }));
    }

    fn acquire(
        &mut self,
        position: Position,
        thread: ThreadId,
        context: ContextId,
        lock: ObjectId,
        out: &mut Batch,
        notes: &mut Notes,
    ) -> bool {
        let (holder, depth) = self.held.entry(lock).or_insert((thread, 0));
        if *holder != thread {
            out.push((position, Event { thread: *holder, op: Op::Release(lock), context }));
            *self.owed.entry((lock, *holder)).or_default() += *depth;
            (*holder, *depth) = (thread, 0);
            if !std::mem::replace(&mut self.warned_of_wait, true) {
                notes.warnings.push(format!(
                    "event {position} acquires a lock that another thread holds, as after Java's `wait`; \
                     here and later, the holder is taken to release it just before"
                ));
            }
        }
        *depth += 1;
        *depth == 1
    }

    fn release(&mut self, position: Position, thread: ThreadId, lock: ObjectId, notes: &mut Notes) -> bool {
        if let Entry::Occupied(mut held) = self.held.entry(lock)
            && held.get().0 == thread
        {
            held.get_mut().1 -= 1;
            return held.get().1 == 0 && held.remove().1 == 0;
        }
        match self.owed.entry((lock, thread)) {
            Entry::Occupied(owed) if *owed.get() == 1 => drop(owed.remove()),
            Entry::Occupied(mut owed) => *owed.get_mut() -= 1,
            Entry::Vacant(_) if std::mem::replace(&mut self.warned_of_release, true) => {}
            Entry::Vacant(_) => notes.warnings.push(format!(
                "event {position} releases a lock that its thread does not hold; here and later, that does nothing"
            )),
        }
        false
    }
}
