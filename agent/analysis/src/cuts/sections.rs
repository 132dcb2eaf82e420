//! One thread's critical sections, in the order that it opened them.

use std::collections::VecDeque;

use crate::engine::Object;
use crate::event::{Mode, ObjectId, Position};
use crate::slots::{ClockSlot, ObjectSlot};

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
    pub exit: (Position, ClockSlot),
    /// Whether every read from here to the thread's next acquire was logged.
    pub verbatim: bool,
    /// How many sections back the nearest one that outlasts it is. Zero if none does.
    enclosing: u32,
}

#[derive(Default)]
pub(super) struct Sections {
    pub all: Vec<Section>,
    /// Indices of the open ones, ascending.
    open: Vec<usize>,
    /// For each open one, the earliest start of a grain that ends in it.
    reach: Vec<Position>,
    /// The latest acquires since the thread last held no lock.
    run: VecDeque<Position>,
}

impl Sections {
    #[inline]
    pub fn acquire(&mut self, lock: Object, mode: Mode, position: Position) {
        if self.open.is_empty() {
            self.run.clear();
        } else if self.run.len() == OVERLAPS {
            self.run.pop_front();
        }
        self.run.push_back(position);
        self.reach.push(self.run[0]);
        self.open.push(self.all.len());
        self.all.push(Section {
            lock: lock.id,
            slot: lock.slot,
            mode,
            acquired: position,
            released: Position::NEVER,
            exit: Default::default(),
            verbatim: true,
            enclosing: 0,
        });
    }

    #[inline]
    pub fn release(&mut self, lock: ObjectId, position: Position, clock: ClockSlot) {
        // The search for suspects can begin within a section.
        let Some(depth) = self.open.iter().rposition(|&index| self.all[index].lock == lock) else { return };
        let index = self.open.remove(depth);
        self.reach.remove(depth);
        let section = &mut self.all[index];
        section.released = position;
        section.exit = (position, clock);
        section.enclosing = distance(index, self.open[..depth].last());
    }

    /// When the oldest open section began, or one that overlapped it.
    #[inline]
    pub fn outermost(&self) -> Option<Position> {
        self.reach.first().copied()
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

    /// Whether no other section was open when this one ended.
    pub fn is_alone(&self, index: usize) -> bool {
        let section = &self.all[index];
        section.enclosing == 0 && self.all.get(index + 1).is_none_or(|next| next.acquired > section.released)
    }

    pub fn retain(&mut self, keep: &[bool]) {
        let mut keep = keep.iter();
        self.all.retain(|_| keep.next() == Some(&true));
        self.open.clear();
        let mut outlasting: Vec<usize> = Vec::new();
        for index in 0..self.all.len() {
            let released = self.all[index].released;
            while outlasting.pop_if(|earlier| self.all[*earlier].released < released).is_some() {}
            self.all[index].enclosing = distance(index, outlasting.last());
            outlasting.push(index);
            if released == Position::NEVER {
                self.open.push(index);
            }
        }
    }
}

fn distance(index: usize, earlier: Option<&usize>) -> u32 {
    earlier.map_or(0, |earlier| (index - earlier).try_into().expect("sweeps keep logs within 32 bits"))
}
