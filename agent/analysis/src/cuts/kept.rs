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
use super::sweep::Root;
use crate::clock::Clock;
use crate::engine::{KeptEvent, Latest, LatestOf, Step};
use crate::event::{Mode, ObjectId};
use crate::prefetch::prefetch_start;
use crate::slots::{ObjectSlot, Table, ThreadSlot, heap_bytes, push_tight};

/// Accesses kept for each cell and thread.
const PER_THREAD: usize = 4;
/// The most spare accesses that one cell takes.
const MOST_SPARE: u16 = 256;
/// The most empty lists that wait for another cell.
const MOST_EMPTIED: usize = 64;

/// A clock of this many threads is about as large as an access.
const THREADS_PER_ACCESS: usize = 16;

type Access = (KeptEvent, Past);

/// The access at hand. What is known without reading `event` is passed beside it, so that tests of it fold away.
#[derive(Clone, Copy)]
pub(super) struct New<'a> {
    pub step: Step,
    pub writes: bool,
    pub event: &'a KeptEvent,
}

#[derive(Default)]
#[repr(align(64))]
pub(super) struct Cell {
    /// The pasts of the [`Latest`] write and read, if those are kept. A well-locked cell needs no more.
    write: Option<Past>,
    read: Option<Past>,
    /// By thread, and then oldest first.
    older: Vec<Access>,
    /// A lock that every access has held, alone if it wrote.
    guard: Option<ObjectId>,
    users: Users,
    /// Some older write may not come before the latest, locks aside.
    has_unordered_writes: bool,
    /// How many spare accesses it has taken, to give back when it dies.
    borrowed: u16,
}

const _: () = assert!(size_of::<Cell>() == 64, "each access waits for all of its cache lines");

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
    /// Lists that cells have just emptied. They are still in the cache, as a cell's own would not be when it next needs one.
    emptied: Vec<Vec<Access>>,
    pub evicted: u64,
}

impl Kept {
    pub fn new(spare: usize) -> Self {
        Self { cells: Table::default(), budget: Budget { spare, emptied: Vec::new(), evicted: 0 } }
    }

    pub fn forget(&mut self, cell: ObjectSlot) {
        self.budget.spare += self.cells.get(cell).map_or(0, |cell| cell.borrowed as usize);
        self.cells.reset(cell);
    }

    pub fn roots<'a>(&'a mut self, latest: LatestOf<'_>) -> impl Iterator<Item = Root<'a>> {
        self.cells.slots().zip(self.cells.values_mut()).flat_map(move |(slot, Cell { write, read, older, .. })| {
            let latest = latest(slot);
            let newest = kept(&latest.write, write.as_mut()).into_iter().chain(kept(&latest.read, read.as_mut()));
            let older = older.iter_mut().map(|(access, past)| Root::new(access, past));
            newest.map(|(access, past)| Root::new(access, past)).chain(older)
        })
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
    pub fn accesses<'a>(&'a self, latest: &'a Latest) -> impl Iterator<Item = (&'a KeptEvent, Past)> {
        let older = self.older.iter().rev().map(|(access, past)| (access, *past));
        kept(&latest.write, self.write).into_iter().chain(kept(&latest.read, self.read)).chain(older)
    }

    /// Notes the locks of a new access, and tells whether it must be tested. In a well-locked program none must.
    #[inline(always)]
    pub fn is_exposed_by(&mut self, latest: &Latest, new: New<'_>) -> bool {
        match self.users {
            Users::Nobody => self.users = Users::Only(new.step.slot),
            Users::Only(slot) if slot != new.step.slot => self.users = Users::Several,
            _ => {}
        }
        match self.guard {
            Some(lock) if new.event.locks.blocks(lock, rival_mode(new.writes)) => return false,
            None if self.write.is_some() || self.read.is_some() => {}
            _ => self.choose_guard(latest, new.event),
        }
        matches!(self.users, Users::Several) && self.guard.is_none() && (new.writes || self.write.is_some())
    }

    /// Whether a read that follows `known` follows every kept write. That spares it a look at all the other reads.
    #[inline(always)]
    pub fn has_writes_behind(&self, latest: &Latest, read: &KeptEvent, known: &Clock) -> bool {
        !self.has_unordered_writes && latest.write.as_ref().is_some_and(|write| write.precedes(read, known))
    }

    #[inline(never)]
    fn choose_guard(&mut self, latest: &Latest, new: &KeptEvent) {
        // The innermost lock is the likeliest to be the cell's own.
        let mut held = new.locks.locks().rev().map(|held| held.lock).filter(|&lock| guards(lock, new));
        self.guard = held.find(|&lock| self.accesses(latest).all(|(old, _)| guards(lock, old)));
    }

    /// `known` is what the access's thread follows, locks aside. [`Self::is_exposed_by`] must have seen it.
    #[inline(always)]
    pub fn insert(&mut self, latest: &Latest, new: New<'_>, past: Past, known: &Clock, budget: &mut Budget) {
        let New { step, writes, event: new } = new;
        let has_spare_room = budget.spare > 0 && self.borrowed < MOST_SPARE;
        let drops_covered = self.guard.is_some() && !has_spare_room;
        if drops_covered {
            if !self.older.is_empty() {
                self.thin_out(new, known, budget);
            }
            if writes && kept(&latest.read, self.read).is_some_and(|(read, _)| stands_in(new, read, known)) {
                self.read = None;
            }
        }
        let displaced = match writes {
            true => kept(&latest.write, self.write.replace(past)),
            false => kept(&latest.read, self.read.replace(past)),
        };
        let Some((old, old_past)) = displaced else { return };
        let is_repeated = || !has_spare_room && old.slot == step.slot && repeats(old, new);
        if !(drops_covered && stands_in(new, old, known) || is_repeated()) {
            self.has_unordered_writes |= writes && !old.precedes(new, known);
            self.file(old, old_past, has_spare_room.then_some(known.times().len()), budget);
        }
    }

    #[inline(never)]
    fn thin_out(&mut self, new: &KeptEvent, known: &Clock, budget: &mut Budget) {
        self.older.retain(|(old, _)| old.writes() && !new.writes() || !stands_in(new, old, known));
        self.older.shrink_to(2 * self.older.len() + 2);
        if self.older.is_empty() && budget.emptied.len() < MOST_EMPTIED {
            budget.emptied.push(std::mem::take(&mut self.older));
        }
    }

    /// Puts an access among the older ones of its thread. If there is room to spare, it needs the number of threads.
    #[inline(never)]
    fn file(&mut self, access: &KeptEvent, past: Past, threads: Option<usize>, budget: &mut Budget) {
        let Self { older, borrowed, .. } = self;
        if older.capacity() == 0 {
            *older = budget.emptied.pop().unwrap_or_default();
        }
        let (slot, position, access) = (access.slot, access.position, (access.clone(), past));
        let start = older.iter().take_while(|(old, _)| old.slot < slot).count();
        let mut end = start + older[start..].iter().take_while(|(old, _)| old.slot == slot).count();
        if let Some(threads) = threads {
            // Each keeps a clock alive, which grows with the threads.
            let cost = (1 + threads / THREADS_PER_ACCESS).min(budget.spare);
            (budget.spare, *borrowed) = (budget.spare - cost, *borrowed + cost as u16);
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

/// One of the latest accesses with its past, if it is kept.
#[inline(always)]
fn kept<P>(access: &Option<KeptEvent>, past: Option<P>) -> Option<(&KeptEvent, P)> {
    debug_assert!(past.is_none() || access.is_some(), "every access that is kept was observed too");
    past.and_then(|past| Some((access.as_ref()?, past)))
}

#[inline(always)]
fn guards(lock: ObjectId, access: &KeptEvent) -> bool {
    access.locks.blocks(lock, rival_mode(access.writes()))
}

/// The weakest way to hold a cell's lock in which another thread may make a conflicting access.
#[inline(always)]
fn rival_mode(writes: bool) -> Mode {
    if writes { Mode::Shared } else { Mode::Exclusive }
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
