//! Putting guarded cells aside when memory runs short, which loses much less than a reset.
//!
//! A *shelved* cell keeps only its latest write and read, in a few dozen bytes. Those are enough for an observed race.
//! Prediction forgets the cell, so whoever uses it again must follow all that came before it was shelved:
//!
//! ```text
//! T1  write x  lock  write y  unlock
//!                                     (y is shelved)
//! T2                                                  lock  read y  unlock  write x
//! ```
//!
//! Otherwise `x` would seem to race. So each thread stores to an invented atomic at that point, and T2 loads them all.
//! No grain may span those loads: it could move an earlier write of `y` past the one that the thread reads now.
//! Threads that use no shelved cell stay as free as they were.

use rustc_hash::FxHashMap;

use super::{Intake, Sink};
use crate::engine::{KeptEvent, Object, StepOp};
use crate::event::{AccessKind, Class, ContextId, ObjectId, Order, Position};
use crate::slots::{ObjectSlot, Slot, Table, ThreadSlot};

/// Only the cells of a site that has at least this share of them are shelved. The few of other sites would save little.
const BULK_SHARE: usize = 64;

/// An access but for its position, and its cell's origin. Many cells share one.
type Pattern = (KeptEvent, ContextId);

#[derive(Default)]
pub(super) struct Shelf {
    cells: FxHashMap<ObjectId, Shelved>,
    patterns: Vec<Pattern>,
    numbers: FxHashMap<Pattern, u32>,
    /// When cells were last shelved, and how many threads there were.
    latest: (Position, usize),
    /// The latest such time that each thread follows.
    followed: Table<ThreadSlot, Position>,
    /// The slots that a cell has come back to. Every thread that uses one must follow, and not only the first.
    restored: Table<ObjectSlot, bool>,
}

/// The write and the read. One that there is none of is at [`Position::START`].
struct Shelved {
    positions: [Position; 2],
    patterns: [u32; 2],
}

impl Shelf {
    #[inline(always)]
    pub fn is_in_use(&self) -> bool {
        !self.patterns.is_empty()
    }

    pub fn forget(&mut self, cell: ObjectId) {
        self.cells.remove(&cell);
    }

    pub fn bytes(&self) -> usize {
        // A hash table is at least about half full.
        2 * self.cells.len() * size_of::<(ObjectId, Shelved)>() + 4 * self.patterns.len() * size_of::<Pattern>()
    }

    fn put(&mut self, cell: Object, accesses: [Option<&KeptEvent>; 2]) {
        let positions = accesses.map(|access| access.map_or(Position::START, |it| it.position));
        let patterns = accesses.map(|access| access.map_or(0, |it| self.number(it, cell.origin)));
        self.cells.insert(cell.id, Shelved { positions, patterns });
    }

    fn number(&mut self, access: &KeptEvent, origin: ContextId) -> u32 {
        let pattern = (KeptEvent { position: Position::START, ..access.clone() }, origin);
        *self.numbers.entry(pattern).or_insert_with_key(|pattern| {
            self.patterns.push(pattern.clone());
            self.patterns.len() as u32 - 1
        })
    }
}

impl Intake {
    /// Shelves the bulk of the cells whose latest accesses hold a common lock.
    #[cold]
    pub fn shelve(&mut self, sink: &mut impl Sink) {
        let site = |cell: &Object| sink.guarded_accesses(cell.slot)?.into_iter().flatten().next().map(|it| it.context);
        let mut cells = Vec::from_iter(self.objects.all().into_iter().filter_map(|cell| Some((site(&cell)?, cell))));
        cells.sort_unstable_by_key(|(site, cell)| (*site, cell.slot));
        let Some(first) = self.threads.slots().next().filter(|_| !cells.is_empty()) else { return };
        // Before any slot is freed: a marker in that of a cell written at this position would pass for that write.
        self.threads.slots().for_each(|thread| self.use_marker(thread, thread, AccessKind::Write, sink));
        self.shelf.latest = (self.position, self.threads.len());
        let sites = cells.chunk_by(|a, b| a.0 == b.0).filter(|site| site.len() >= cells.len() / BULK_SHARE);
        for &(_, cell) in sites.flatten() {
            self.shelf.put(cell, sink.guarded_accesses(cell.slot).expect("nothing has happened to it since"));
            self.discard(first, cell, sink);
            self.shelved += 1;
        }
        self.objects.shrink();
    }

    /// Comes before each use of a cell, once any has been shelved.
    #[inline(never)]
    pub(super) fn unshelve(&mut self, me: ThreadSlot, id: ObjectId, sink: &mut impl Sink) {
        let (shelved_at, threads) = self.shelf.latest;
        if let Some(Shelved { positions, patterns }) = self.shelf.cells.remove(&id) {
            let cell = self.objects.get(id);
            for (position, pattern) in positions.into_iter().zip(patterns).filter(|(at, _)| *at != Position::START) {
                let (access, origin) = self.shelf.patterns[pattern as usize].clone();
                self.objects.describe(id, if cell.origin == ContextId::NONE { origin } else { cell.origin });
                sink.restore(cell.slot, &KeptEvent { position, ..access });
            }
            *self.shelf.restored.entry(cell.slot) = true;
        }
        if *self.shelf.followed.entry(me) < shelved_at && *self.shelf.restored.entry(self.objects.get(id).slot) {
            self.shelf.followed[me] = shelved_at;
            (0..threads).for_each(|other| self.use_marker(me, ThreadSlot::new(other), AccessKind::Read, sink));
            self.emit(me, StepOp::Pin, sink);
        }
    }

    fn use_marker(&mut self, me: ThreadSlot, owner: ThreadSlot, kind: AccessKind, sink: &mut impl Sink) {
        let marker = self.objects.get(ObjectId::new(Class::Atomic, ObjectId::MAX_NUMBER - owner.index() as u64));
        self.emit(me, StepOp::Atomic(marker, kind, Order::Relaxed), sink);
    }
}
