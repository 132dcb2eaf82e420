//! The accesses that are kept for each cell.
//!
//! While there is room to spare, each thread keeps many. After that it keeps a few, and a cell that one lock has always
//! guarded keeps only those that no later access stands in for.

use super::history::Past;
use super::sweep::Visit;
use crate::clock::Clock;
use crate::engine::Sighting;
use crate::event::{Mode, ObjectId};
use crate::lockset::LockSet;
use crate::slots::{ObjectSlot, Table, heap_bytes, push_tight};

/// Accesses kept for each cell and thread.
const USUAL: usize = 4;
/// The same, while there are spare ones.
const GENEROUS: usize = 32;

#[derive(Default)]
pub(super) struct Cell {
    /// By thread, and then oldest first.
    accesses: Vec<(Sighting, Past)>,
    /// A lock that every access has held, alone if it wrote.
    guard: Option<ObjectId>,
    written: bool,
    /// How many spare accesses it has taken, to give back when it dies.
    borrowed: u32,
}

pub(super) struct Kept {
    cells: Table<ObjectSlot, Cell>,
    spare: usize,
    pub evicted: u64,
}

impl Kept {
    pub fn new(spare: usize) -> Self {
        Self { cells: Table::default(), spare, evicted: 0 }
    }

    /// The accesses that a new one must be tested against. A well-locked program has none.
    #[inline]
    pub fn rivals(&self, cell: ObjectSlot, writes: bool, locks: &LockSet) -> &[(Sighting, Past)] {
        let is_exposed =
            |cell: &&Cell| (cell.written || writes) && !cell.guard.is_some_and(|lock| guards(locks, lock, writes));
        self.cells.get(cell).filter(is_exposed).map_or(&[], |cell| &cell.accesses)
    }

    /// `known` is what the access's thread follows, locks aside.
    #[inline]
    pub fn insert(&mut self, cell: ObjectSlot, access: Sighting, past: Past, known: &Clock) {
        let cell = self.cells.entry(cell);
        cell.note(&access);
        if cell.guard.is_some() && self.spare == 0 {
            cell.accesses.retain(|(old, _)| !stands_in(&access, old, known));
        }
        let start = cell.accesses.partition_point(|(old, _)| old.slot < access.slot);
        let mut end = start + cell.accesses[start..].iter().take_while(|(old, _)| old.slot == access.slot).count();
        if self.spare > 0 && end - start < GENEROUS {
            // Each keeps a clock alive, which grows with the threads.
            let cost = if end > start { (1 + known.times().len() / 16).min(self.spare) as u32 } else { 0 };
            (self.spare, cell.borrowed) = (self.spare - cost as usize, cell.borrowed + cost);
        } else {
            let room = if self.spare > 0 { GENEROUS } else { USUAL };
            while let Some((index, is_lost)) = least_useful(&cell.accesses[start..end], &access, room) {
                self.evicted += u64::from(is_lost);
                if end - start <= room {
                    let lane = &mut cell.accesses[start + index..end];
                    lane[0] = (access, past);
                    return lane.rotate_left(1);
                }
                cell.accesses.remove(start + index);
                end -= 1;
            }
        }
        push_tight(&mut cell.accesses, (access, past));
        cell.accesses[end..].rotate_right(1);
    }

    pub fn forget(&mut self, cell: ObjectSlot) {
        self.spare += self.cells.get(cell).map_or(0, |cell| cell.borrowed as usize);
        self.cells.reset(cell);
    }

    pub fn roots(&mut self, visit: &mut Visit<'_>) {
        for accesses in self.cells.values_mut().map(|cell| &mut cell.accesses) {
            accesses.iter_mut().for_each(|(access, past)| visit(access, past));
        }
    }

    pub fn bytes(&self) -> usize {
        self.cells.owned_bytes(|cell| heap_bytes(&cell.accesses))
    }
}

impl Cell {
    #[inline]
    fn note(&mut self, access: &Sighting) {
        if self.accesses.is_empty() {
            // The innermost lock is the likeliest to be the cell's own.
            self.guard = access.locks.locks().last().map(|held| held.lock);
        } else if self.guard.is_some_and(|lock| !guards(&access.locks, lock, access.writes())) {
            let mut others = access.locks.locks().iter().map(|held| held.lock);
            self.guard =
                others.find(|&lock| self.accesses.iter().all(|(old, _)| guards(&old.locks, lock, old.writes())));
        }
        self.guard = self.guard.filter(|&lock| guards(&access.locks, lock, access.writes()));
        self.written |= access.writes();
    }
}

#[inline]
fn guards(locks: &LockSet, lock: ObjectId, writes: bool) -> bool {
    locks.blocks(lock, if writes { Mode::Shared } else { Mode::Exclusive })
}

/// Whether all that could race with `old` conflicts with `new` too, and is no more ordered after it or locked out.
#[inline]
fn stands_in(new: &Sighting, old: &Sighting, known: &Clock) -> bool {
    (new.writes() || !old.writes())
        && (old.slot == new.slot || known.covers(old.slot, old.position))
        && new.locks.is_within(&old.locks)
}

/// Which of a thread's accesses should make way for `new`, and whether that loses a kind or a set of locks.
#[inline]
fn least_useful(lane: &[(Sighting, Past)], new: &Sighting, room: usize) -> Option<(usize, bool)> {
    let alike = |a: &Sighting, b: &Sighting| a.act == b.act && a.locks.same_locks(&b.locks);
    if let Some(repeat) = lane.iter().position(|(old, _)| old.context == new.context && alike(old, new)) {
        return Some((repeat, false));
    }
    if lane.len() < room {
        return None;
    }
    let has_newer_twin = |&index: &usize| {
        lane[index + 1..].iter().map(|(newer, _)| newer).chain([new]).any(|newer| alike(&lane[index].0, newer))
    };
    // The latest write is the one access that every later read conflicts with.
    let oldest = || usize::from(!new.writes() && lane.iter().rposition(|(old, _)| old.writes()) == Some(0));
    Some((0..lane.len()).find(has_newer_twin).map_or_else(|| (oldest(), true), |twin| (twin, false)))
}
