//! The accesses that each thread keeps for each cell.

use super::history::Past;
use super::sweep::Visit;
use crate::engine::Sighting;
use crate::event::Position;
use crate::slots::{ObjectSlot, Table, ThreadSlot, heap_bytes, push_tight};

/// Accesses kept for each cell and thread.
const USUAL: usize = 4;
/// The same, while there are spare ones.
const GENEROUS: usize = 32;

/// One thread's accesses to one cell.
pub(super) struct Lane {
    pub thread: ThreadSlot,
    pub last_access: Position,
    pub last_write: Position,
    /// Oldest first.
    pub accesses: Vec<(Sighting, Past)>,
}

#[derive(Default)]
pub(super) struct Cell {
    /// By ascending thread.
    pub lanes: Vec<Lane>,
    pub written: bool,
}

pub(super) struct Kept {
    pub cells: Table<ObjectSlot, Cell>,
    spare: usize,
    pub evicted: u64,
}

impl Kept {
    pub fn new(spare: usize) -> Self {
        Self { cells: Table::default(), spare, evicted: 0 }
    }

    #[inline]
    pub fn insert(&mut self, cell: ObjectSlot, access: Sighting, past: Past) {
        let cell = self.cells.entry(cell);
        cell.written |= access.writes();
        let lane = cell.lane(access.slot);
        lane.last_access = access.position;
        if access.writes() {
            lane.last_write = access.position;
        }
        if self.spare > 0 && lane.accesses.len() < GENEROUS {
            self.spare -= usize::from(!lane.accesses.is_empty());
        } else {
            let room = if self.spare > 0 { GENEROUS } else { USUAL };
            self.evicted += lane.make_room(&access, room);
        }
        push_tight(&mut lane.accesses, (access, past));
    }

    pub fn roots(&mut self, visit: &mut Visit<'_>) {
        for lane in self.cells.values_mut().flat_map(|cell| &mut cell.lanes) {
            lane.accesses.iter_mut().for_each(|(access, past)| visit(access, past));
        }
    }

    pub fn bytes(&self) -> usize {
        let lanes = |cell: &Cell| cell.lanes.iter().map(|lane| heap_bytes(&lane.accesses)).sum::<usize>();
        self.cells.owned_bytes(|cell| heap_bytes(&cell.lanes) + lanes(cell))
    }
}

impl Cell {
    #[inline]
    fn lane(&mut self, thread: ThreadSlot) -> &mut Lane {
        let index = self.lanes.partition_point(|lane| lane.thread < thread);
        if self.lanes.get(index).is_none_or(|lane| lane.thread != thread) {
            let never = Position::START;
            push_tight(&mut self.lanes, Lane { thread, last_access: never, last_write: never, accesses: Vec::new() });
            self.lanes[index..].rotate_right(1);
        }
        &mut self.lanes[index]
    }
}

impl Lane {
    /// Makes room for `new`, keeping as many different kinds and lock sets as fit. Returns how many it lost.
    #[inline]
    fn make_room(&mut self, new: &Sighting, room: usize) -> u64 {
        let alike = |a: &Sighting, b: &Sighting| a.act == b.act && a.locks.same_locks(&b.locks);
        if let Some(repeat) = self.accesses.iter().position(|(old, _)| old.context == new.context && alike(old, new)) {
            self.accesses.remove(repeat);
        }
        let mut lost = 0;
        while self.accesses.len() >= room {
            let has_newer_twin = |index: &usize| {
                let mut newer = self.accesses[index + 1..].iter().map(|(access, _)| access).chain([new]);
                newer.any(|newer| alike(&self.accesses[*index].0, newer))
            };
            let twin = (0..self.accesses.len()).find(has_newer_twin);
            lost += u64::from(twin.is_none());
            // The latest write is the one access that every later read conflicts with.
            let oldest = usize::from(self.accesses[0].0.position == self.last_write);
            self.accesses.remove(twin.unwrap_or(oldest));
        }
        lost
    }
}
