//! When each thread took each lock and wrote each object.
//!
//! Marks answer one question: does a cut hold a mark of this kind on this object after this position? They are
//! appended to a flat log, and indexed only when it is asked.

mod index;

use rustc_hash::FxHashMap;

use crate::clock::Clock;
use crate::engine::{Object, Step};
use crate::event::{Mode, ObjectId, Position};
use crate::prefetch::prefetch_beyond;
use crate::slots::{ObjectSlot, Slot, Table, ThreadSlot, heap_bytes};
use index::Index;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum MarkKind {
    Write,
    Exclusive,
    Shared,
}

impl MarkKind {
    const COUNT: usize = 3;

    fn acquire(mode: Mode) -> Self {
        match mode {
            Mode::Exclusive => Self::Exclusive,
            Mode::Shared => Self::Shared,
        }
    }

    /// The acquires that a section in this mode keeps out.
    pub fn excluded_by(mode: Mode) -> &'static [Self] {
        match mode {
            Mode::Exclusive => &[Self::Exclusive, Self::Shared],
            Mode::Shared => &[Self::Exclusive],
        }
    }
}

#[derive(Clone, Copy)]
struct Mark {
    position: Position,
    object: ObjectId,
    slot: ObjectSlot,
    thread: ThreadSlot,
    kind: MarkKind,
}

/// A question that may be asked after a sweep.
#[derive(Clone, Copy)]
pub(super) struct Question {
    pub after: Position,
    pub slot: ObjectSlot,
    /// The mode of the section that asks who took its lock next. A read, which asks who wrote next, has none.
    pub held: Option<Mode>,
}

/// A thread and a mode, in a form that takes one comparison. The default is neither.
#[derive(Clone, Copy, Default, PartialEq)]
struct Taker(u32);

impl Taker {
    #[inline(always)]
    fn new(thread: ThreadSlot, mode: Mode) -> Self {
        Self((thread.index() as u32 + 1) << 1 | mode as u32)
    }
}

#[derive(Default)]
pub(super) struct Marks {
    log: Vec<Mark>,
    index: Index,
    /// Each lock's latest acquire.
    takers: Table<ObjectSlot, Taker>,
}

impl Marks {
    #[inline(always)]
    pub fn push(&mut self, step: Step, object: Object, kind: MarkKind) {
        prefetch_beyond(&self.log);
        self.log.push(Mark { position: step.position, object: object.id, slot: object.slot, thread: step.slot, kind });
    }

    /// Only other threads ask about an acquire, so the first of a run speaks for the rest.
    #[inline(always)]
    pub fn acquire(&mut self, step: Step, lock: Object, mode: Mode) {
        let taker = Taker::new(step.slot, mode);
        if std::mem::replace(self.takers.entry(lock.slot), taker) != taker {
            self.push(step, lock, MarkKind::acquire(mode));
        }
    }

    /// Comes before another object gets the slot.
    pub fn forget(&mut self, lock: ObjectSlot) {
        self.takers.reset(lock);
    }

    /// Must come before [`Self::within`].
    pub fn update_index(&mut self) {
        self.index.update(&self.log);
    }

    /// Whether `cut` holds such a mark later than `after`.
    pub fn within(&self, cut: &Clock, object: ObjectId, kind: MarkKind, after: Position) -> bool {
        self.index.within(&self.log, cut, object, kind, after)
    }

    /// Keeps, for each question, each thread's first answer.
    pub fn retain(&mut self, mut questions: Vec<Question>) {
        self.index = Index::default();
        // They come in one sorted run for each thread, which a stable sort merges.
        questions.sort_by_key(|question| question.after);
        let row = |slot: ObjectSlot, kind: MarkKind| slot.index() * MarkKind::COUNT + kind as usize;
        let rows = questions.iter().map(|question| question.slot.index() + 1).max().unwrap_or(0) * MarkKind::COUNT;
        // Which of the first 64 threads have not answered the latest question so far, and when that was asked.
        let (mut waiting, mut asked) = (vec![0_u64; rows], vec![Position::START; rows]);
        let mut answered_by_others = FxHashMap::default();
        let (mut questions, mut kept) = (questions.as_slice(), 0);
        for index in 0..self.log.len() {
            let mark = &self.log[index];
            while let [question, later @ ..] = questions
                && question.after < mark.position
            {
                for &kind in question.held.map_or(&[MarkKind::Write][..], MarkKind::excluded_by) {
                    let row = row(question.slot, kind);
                    (waiting[row], asked[row]) = (u64::MAX, question.after);
                }
                questions = later;
            }
            let row = row(mark.slot, mark.kind);
            let Some(waiting) = waiting.get_mut(row) else { continue };
            let is_answer = match 1_u64.checked_shl(mark.thread.index() as u32) {
                Some(bit) => std::mem::replace(waiting, *waiting & !bit) & bit != 0,
                None => {
                    asked[row] != Position::START
                        && answered_by_others.insert((row, mark.thread), asked[row]) != Some(asked[row])
                }
            };
            if is_answer {
                self.log[kept] = *mark;
                kept += 1;
            }
        }
        self.log.truncate(kept);
    }

    pub fn bytes(&self) -> usize {
        size_of_val(&*self.log)
    }

    pub fn room(&self) -> usize {
        heap_bytes(&self.log)
    }

    pub fn shrink(&mut self) {
        self.log.shrink_to_fit();
    }
}
