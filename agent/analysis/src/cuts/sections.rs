//! One thread's critical sections, in the order that it opened them.
//!
//! For any point of the thread that a sweep has kept, it can tell which sections are open there.

use crate::engine::Object;
use crate::event::{Mode, ObjectId, Position};
use crate::prefetch::prefetch_beyond;
use crate::slots::{ClockSlot, ObjectSlot, remove_last};

/// Sections can overlap without end, as in hand-over-hand locking. A grain reaches back over this many.
const OVERLAPS: usize = 12;

#[derive(Clone, Copy, Debug)]
pub(super) struct Section {
    pub lock: ObjectId,
    pub slot: ObjectSlot,
    pub mode: Mode,
    pub acquired: Position,
    /// [`Position::NEVER`] while it is open.
    pub released: Position,
    /// A point of the thread at or after the release, with the thread's clock there.
    pub exit: Position,
    pub exit_clock: ClockSlot,
    /// Whether every read from here to the thread's next acquire was logged.
    pub verbatim: bool,
    /// Whether the thread held no other lock when it ended.
    pub ended_alone: bool,
    /// How many sections back the nearest one that outlasts it is. Zero if none does.
    enclosing: u32,
}

#[derive(Default)]
pub(super) struct Sections {
    pub all: Vec<Section>,
    /// Oldest first.
    open: Vec<Open>,
    /// When the thread last went from no lock to one.
    run: Position,
}

#[derive(Clone, Copy)]
struct Open {
    index: usize,
    lock: ObjectId,
    mode: Mode,
    /// The earliest start of a grain that ends in it.
    reach: Position,
}

impl Sections {
    #[inline(always)]
    pub fn acquire(&mut self, lock: Object, mode: Mode, position: Position) {
        debug_assert!(self.all.last().is_none_or(|last| last.acquired <= position), "sections are kept in order");
        let index = self.all.len();
        let reach = if self.open.is_empty() {
            self.run = position;
            position
        } else {
            (index + 1).checked_sub(OVERLAPS).map_or(self.run, |first| self.run.max(self.all[first].acquired))
        };
        self.open.push(Open { index, lock: lock.id, mode, reach });
        prefetch_beyond(&self.all);
        self.all.push(Section {
            lock: lock.id,
            slot: lock.slot,
            mode,
            acquired: position,
            released: Position::NEVER,
            exit: Position::START,
            exit_clock: ClockSlot::default(),
            verbatim: true,
            ended_alone: false,
            enclosing: 0,
        });
    }

    /// Returns when the section began. The search for suspects can begin within a section, and then has none.
    #[inline(always)]
    pub fn release(&mut self, lock: ObjectId, position: Position, clock: ClockSlot) -> Option<Position> {
        let (depth, Open { index, .. }) = remove_last(&mut self.open, |open| open.lock == lock)?;
        let section = &mut self.all[index];
        (section.released, section.ended_alone) = (position, self.open.is_empty());
        (section.exit, section.exit_clock) = (position, clock);
        section.enclosing = distance(index, self.open[..depth].last().map(|outer| outer.index));
        Some(section.acquired)
    }

    /// When the oldest open section began, or one that overlapped it.
    #[inline]
    pub fn outermost(&self) -> Option<Position> {
        self.open.first().map(|open| open.reach)
    }

    /// Whether an open section excludes one of `lock` in `mode`.
    #[inline]
    pub fn keeps_out(&self, lock: ObjectId, mode: Mode) -> bool {
        self.open.iter().rev().any(|open| open.lock == lock && open.mode.excludes(mode))
    }

    /// How many sections begin at or before `position`.
    pub fn begun_by(&self, position: Position) -> usize {
        self.all.partition_point(|section| section.acquired <= position)
    }

    /// Indices of the sections that are open once the thread has run through `position`, latest first.
    pub fn open_at(&self, position: Position) -> impl Iterator<Item = usize> {
        let mut next = self.begun_by(position);
        std::iter::from_fn(move || {
            while next > 0 {
                let (index, section) = (next - 1, &self.all[next - 1]);
                if section.released > position {
                    next = index;
                    return Some(index);
                }
                // Those in between ended before this one did.
                next = if section.enclosing == 0 { 0 } else { next - section.enclosing as usize };
            }
            None
        })
    }

    pub fn retain(&mut self, keep: &[bool]) {
        let mut keep = keep.iter();
        self.all.retain(|_| keep.next() == Some(&true));
        let mut open = self.open.iter_mut();
        let mut outlasting: Vec<usize> = Vec::new();
        for index in 0..self.all.len() {
            let released = self.all[index].released;
            while outlasting.pop_if(|earlier| self.all[*earlier].released < released).is_some() {}
            self.all[index].enclosing = distance(index, outlasting.last().copied());
            outlasting.push(index);
            if released == Position::NEVER {
                open.next().expect("open sections are live").index = index;
            }
        }
    }
}

#[inline(always)]
fn distance(index: usize, earlier: Option<usize>) -> u32 {
    earlier.map_or(0, |earlier| (index - earlier).try_into().expect("sweeps keep logs within 32 bits"))
}
