//! The accesses that are kept for each cell, as first halves of later races. Dropping one can only hide a race.
//!
//! While there is room to spare, all are kept. After that each thread keeps a few, and a cell that one lock has always
//! guarded drops each access that a later one *stands in* for:
//!
//! ```text
//! T1  lock  write x  unlock
//! T2                         lock  read x  write x  unlock
//! ```
//!
//! T2's write follows T1's and holds no more locks. So whatever comes later and could race with T1's write is no more
//! ordered after T2's, and only T2's is kept.

use super::history::Past;
use super::sweep::Visit;
use crate::clock::Clock;
use crate::engine::KeptEvent;
use crate::event::{Mode, ObjectId};
use crate::prefetch::prefetch_start;
use crate::slots::{ObjectSlot, Table, ThreadSlot, heap_bytes, push_tight};

/// Accesses kept for each cell and thread.
const PER_THREAD: usize = 4;
/// The most spare accesses that one cell takes.
const MOST_SPARE: u32 = 256;

/// A clock of this many threads is about as large as an access.
const THREADS_PER_ACCESS: usize = 16;

pub(super) type Access = (KeptEvent, Past);

#[derive(Default)]
#[repr(align(32))]
pub(super) struct Cell {
    /// The latest write and the latest read. A well-locked cell needs no more.
    write: Option<Access>,
    read: Option<Access>,
    /// By thread, and then oldest first.
    older: Vec<Access>,
    /// A lock that every access has held, alone if it wrote.
    guard: Option<ObjectId>,
    users: Users,
    /// How many spare accesses it has taken, to give back when it dies.
    borrowed: u32,
}

#[derive(Clone, Copy, Default)]
enum Users {
    #[default]
    Nobody,
    Only(ThreadSlot),
    Several,
}

pub(super) struct Kept {
    pub cells: Table<ObjectSlot, Cell>,
    pub budget: Budget,
}

pub(super) struct Budget {
    spare: usize,
    pub evicted: u64,
}

impl Kept {
    pub fn new(spare: usize) -> Self {
        Self { cells: Table::default(), budget: Budget { spare, evicted: 0 } }
    }

    pub fn forget(&mut self, cell: ObjectSlot) {
        self.budget.spare += self.cells.get(cell).map_or(0, |cell| cell.borrowed as usize);
        self.cells.reset(cell);
    }

    pub fn roots(&mut self, visit: &mut Visit<'_>) {
        for Cell { write, read, older, .. } in self.cells.values_mut() {
            write.iter_mut().chain(read).chain(older).for_each(|(access, past)| visit(access, past));
        }
    }

    pub fn bytes(&self) -> usize {
        self.cells.owned_bytes(|cell| heap_bytes(&cell.older))
    }
}

impl Cell {
    #[inline(always)]
    pub fn prefetch_older(&self) {
        if matches!(self.users, Users::Several) {
            prefetch_start(&self.older);
        }
    }

    /// The latest first, within each thread.
    pub fn accesses(&self) -> impl Iterator<Item = &Access> {
        self.write.iter().chain(&self.read).chain(self.older.iter().rev())
    }

    /// Notes the locks of a new access, and tells whether it must be tested. In a well-locked program none must.
    #[inline(always)]
    pub fn is_exposed_by(&mut self, new: &KeptEvent) -> bool {
        self.users = match self.users {
            Users::Nobody => Users::Only(new.slot),
            Users::Only(slot) if slot == new.slot => self.users,
            _ => Users::Several,
        };
        match self.guard {
            Some(lock) if guards(lock, new) => return false,
            None if self.write.is_some() || self.read.is_some() => {}
            _ => self.choose_guard(new),
        }
        self.guard.is_none() && matches!(self.users, Users::Several) && (new.writes() || self.write.is_some())
    }

    #[inline(never)]
    fn choose_guard(&mut self, new: &KeptEvent) {
        // The innermost lock is the likeliest to be the cell's own.
        let mut held = new.locks.locks().rev().map(|held| held.lock).filter(|&lock| guards(lock, new));
        self.guard = held.find(|&lock| self.accesses().all(|(old, _)| guards(lock, old)));
    }

    /// `known` is what the access's thread follows, locks aside. [`Self::is_exposed_by`] must have seen it.
    #[inline(always)]
    pub fn insert(&mut self, new: &KeptEvent, past: Past, known: &Clock, budget: &mut Budget) {
        let has_spare_room = budget.spare > 0 && self.borrowed < MOST_SPARE;
        let drops_covered = self.guard.is_some() && !has_spare_room;
        if drops_covered {
            if !self.older.is_empty() {
                self.thin_out(new, known);
            }
            if new.writes() && self.read.as_ref().is_some_and(|(read, _)| stands_in(new, read, known)) {
                self.read = None;
            }
        }
        let latest = if new.writes() { &mut self.write } else { &mut self.read };
        let Some((old, old_past)) = latest else { return *latest = Some((new.clone(), past)) };
        if drops_covered && stands_in(new, old, known) || !has_spare_room && old.slot == new.slot && repeats(old, new) {
            old.renew(new);
            *old_past = past;
        } else {
            let displaced = (std::mem::replace(old, new.clone()), std::mem::replace(old_past, past));
            self.file(displaced, has_spare_room.then_some(known.times().len()), budget);
        }
    }

    #[inline(never)]
    fn thin_out(&mut self, new: &KeptEvent, known: &Clock) {
        self.older.retain(|(old, _)| old.writes() && !new.writes() || !stands_in(new, old, known));
        self.older.shrink_to(2 * self.older.len() + 2);
    }

    /// Puts an access among the older ones of its thread. If there is room to spare, it needs the number of threads.
    #[inline(never)]
    fn file(&mut self, access: Access, threads: Option<usize>, budget: &mut Budget) {
        let Self { older, borrowed, .. } = self;
        let KeptEvent { slot, position, .. } = access.0;
        let start = older.iter().take_while(|(old, _)| old.slot < slot).count();
        let mut end = start + older[start..].iter().take_while(|(old, _)| old.slot == slot).count();
        if let Some(threads) = threads {
            // Each keeps a clock alive, which grows with the threads.
            let cost = (1 + threads / THREADS_PER_ACCESS).min(budget.spare);
            (budget.spare, *borrowed) = (budget.spare - cost, *borrowed + cost as u32);
        } else {
            while let Some((index, is_lost)) = least_useful(&older[start..end], &access.0) {
                budget.evicted += u64::from(is_lost);
                if end - start <= PER_THREAD {
                    older[start + index] = access;
                    return older[start..end].sort_unstable_by_key(|(old, _)| old.position);
                }
                older.remove(start + index);
                end -= 1;
            }
        }
        let place = start + older[start..end].partition_point(|(old, _)| old.position < position);
        push_tight(older, access);
        older[place..].rotate_right(1);
    }
}

#[inline(always)]
fn guards(lock: ObjectId, access: &KeptEvent) -> bool {
    access.locks.blocks(lock, if access.writes() { Mode::Shared } else { Mode::Exclusive })
}

/// Whether all that could race with `old` is no more ordered after `new`, or locked out by it.
#[inline(always)]
fn stands_in(new: &KeptEvent, old: &KeptEvent, known: &Clock) -> bool {
    old.precedes(new, known) && new.locks.is_within(&old.locks)
}

#[inline(always)]
fn alike(a: &KeptEvent, b: &KeptEvent) -> bool {
    a.act == b.act && a.locks.same_locks(&b.locks)
}

#[inline(always)]
fn repeats(old: &KeptEvent, new: &KeptEvent) -> bool {
    old.context == new.context && alike(old, new)
}

/// Which of a thread's accesses should make way for `new`, and whether that loses a kind or a set of locks.
#[inline]
fn least_useful(lane: &[Access], new: &KeptEvent) -> Option<(usize, bool)> {
    if let Some(repeat) = lane.iter().position(|(old, _)| repeats(old, new)) {
        return Some((repeat, false));
    }
    if lane.len() < PER_THREAD {
        return None;
    }
    let has_newer_twin = |&index: &usize| {
        lane[index + 1..].iter().map(|(newer, _)| newer).chain([new]).any(|newer| alike(&lane[index].0, newer))
    };
    // The latest write is the one access that every later read conflicts with.
    let oldest = || usize::from(!new.writes() && lane.iter().rposition(|(old, _)| old.writes()) == Some(0));
    Some((0..lane.len()).find(has_newer_twin).map_or_else(|| (oldest(), true), |twin| (twin, false)))
}
