//! One guess of where each event goes: to the prefix, to a grain, or nowhere.

use std::rc::Rc;

use smallvec::SmallVec;

use super::bits::Bits;
use crate::engine::{Schedule, Step, StepOp};
use crate::event::{AccessKind, Mode, ObjectId, Position};
use crate::slots::{ObjectSlot, Slot, ThreadSlot};

/// A step, reduced to what the automaton reads.
#[derive(Clone, Copy, Debug)]
pub(super) struct Letter {
    pub position: Position,
    pub thread: ThreadSlot,
    pub effect: Effect,
}

#[derive(Clone, Copy, Debug)]
pub(super) enum Effect {
    Touch(ObjectSlot, AccessKind),
    Acquire(ObjectId, Mode),
    Release(ObjectId),
    Signal(ObjectSlot),
    Await(ObjectSlot),
    Follow(ThreadSlot),
    Pin,
    /// Belongs to no thread.
    Forget(ObjectSlot),
}

impl Letter {
    pub fn of(step: Step, op: StepOp<'_>) -> Option<Self> {
        let effect = match op {
            StepOp::Access(object, kind, _) | StepOp::Guarded(object, kind) | StepOp::Atomic(object, kind, _) => {
                Effect::Touch(object.slot, kind)
            }
            StepOp::Acquire(lock, mode, _) => Effect::Acquire(lock.id, mode),
            StepOp::Release(lock, _) => Effect::Release(lock.id),
            StepOp::Signal(signal) => Effect::Signal(signal.slot),
            StepOp::Await(signal) => Effect::Await(signal.slot),
            StepOp::Follow(other, _) => Effect::Follow(other.slot),
            StepOp::Pin => Effect::Pin,
            StepOp::Free(object) => Effect::Forget(object.slot),
            StepOp::Attempt(..) | StepOp::Fence(_) | StepOp::Tick | StepOp::Claim(_) => return None,
        };
        Some(Self { position: step.position, thread: step.slot, effect })
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
struct Hold {
    lock: ObjectId,
    thread: ThreadSlot,
    mode: Mode,
}

#[derive(Clone, Debug, Default, PartialEq, Eq)]
struct Holds(SmallVec<[Hold; 2]>);

impl Holds {
    fn block(&self, lock: ObjectId, mode: Mode) -> bool {
        self.0.iter().any(|hold| hold.lock == lock && hold.mode.excludes(mode))
    }

    fn find(&self, lock: ObjectId, thread: ThreadSlot) -> Option<usize> {
        self.0.iter().position(|hold| (hold.lock, hold.thread) == (lock, thread))
    }
}

/// What the grains have done, and so ask of the prefix.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
struct Grains {
    written: Bits,
    /// Read from the prefix.
    orphans: Bits,
    /// Acquired, so the prefix must not end inside a section that excludes them.
    need_free: Holds,
    holding: Holds,
    /// Opened in the prefix and closed in a grain.
    inherited: Holds,
}

#[derive(Clone, Debug, Default)]
pub(super) struct Guess {
    /// Threads with an event outside the prefix, and threads with a skipped event.
    out: Bits,
    dead: Bits,
    held: Holds,
    /// Objects whose latest write the prefix cannot read, and that the grains cannot.
    stale: Bits,
    lost: Bits,
    grains: Rc<Grains>,
    /// For the witness alone: when each thread became `out`, and when `dead`.
    exits: Vec<(ThreadSlot, Position, Position)>,
}

impl Guess {
    #[inline]
    pub fn is_dead(&self, thread: ThreadSlot) -> bool {
        self.dead.has(thread)
    }

    /// Puts the letter in the prefix if it can go there.
    #[inline]
    pub fn extend_prefix(&mut self, letter: Letter) -> bool {
        let Letter { thread, effect, .. } = letter;
        if self.out.has(thread) {
            return false;
        }
        match effect {
            Effect::Touch(object, kind) => {
                if kind.reads() && self.stale.has(object) || kind.writes() && self.grains.orphans.has(object) {
                    return false;
                }
                if kind.writes() && kind != AccessKind::Amend {
                    self.stale.remove(object);
                    self.lost.remove(object);
                }
                if kind.writes() && self.grains.written.has(object) {
                    self.lost.insert(object);
                }
            }
            Effect::Acquire(lock, mode) => {
                if self.held.block(lock, mode) || self.grains.inherited.block(lock, mode) {
                    return false;
                }
                self.held.0.push(Hold { lock, thread, mode });
            }
            Effect::Release(lock) => self.held.0.retain(|hold| (hold.lock, hold.thread) != (lock, thread)),
            Effect::Await(signal) => return !self.stale.has(signal),
            Effect::Follow(other) => return !self.out.has(other),
            Effect::Signal(_) | Effect::Pin | Effect::Forget(_) => {}
        }
        true
    }

    /// Puts the letter in the current grain if it can go there.
    pub fn extend_grain(&mut self, letter: Letter) -> bool {
        let Letter { position, thread, effect } = letter;
        let fits = !self.dead.has(thread)
            && match effect {
                Effect::Touch(object, kind) => self.touch_in_grain(object, kind),
                Effect::Acquire(lock, mode) => self.acquire_in_grain(Hold { lock, thread, mode }),
                Effect::Release(lock) => self.release_in_grain(lock, thread),
                Effect::Signal(signal) => {
                    self.stale.insert(signal);
                    true
                }
                Effect::Await(signal) => !self.lost.has(signal),
                Effect::Follow(other) => !self.dead.has(other),
                Effect::Pin | Effect::Forget(_) => false,
            };
        if fits && self.out.insert(thread) {
            self.exits.push((thread, position, Position::NEVER));
        }
        fits
    }

    fn touch_in_grain(&mut self, object: ObjectSlot, kind: AccessKind) -> bool {
        if kind.reads() && self.lost.has(object) {
            return false;
        }
        let grains = Rc::make_mut(&mut self.grains);
        if kind.reads() && !(self.stale.has(object) && grains.written.has(object)) {
            grains.orphans.insert(object);
        }
        if kind.writes() {
            grains.written.insert(object);
            self.stale.insert(object);
            if kind != AccessKind::Amend {
                self.lost.remove(object);
            }
        }
        true
    }

    fn acquire_in_grain(&mut self, hold: Hold) -> bool {
        if self.grains.holding.block(hold.lock, hold.mode) {
            return false;
        }
        let grains = Rc::make_mut(&mut self.grains);
        grains.holding.0.push(hold);
        if !grains.need_free.0.contains(&hold) {
            grains.need_free.0.push(hold);
        }
        true
    }

    fn release_in_grain(&mut self, lock: ObjectId, thread: ThreadSlot) -> bool {
        let grains = Rc::make_mut(&mut self.grains);
        if let Some(index) = grains.holding.find(lock, thread) {
            grains.holding.0.remove(index);
        } else if let Some(index) = self.held.find(lock, thread) {
            if grains.need_free.block(lock, self.held.0[index].mode) {
                return false;
            }
            grains.inherited.0.push(self.held.0.remove(index));
        }
        true
    }

    /// Leaves the letter out of the witness.
    #[inline]
    pub fn skip(&mut self, letter: Letter) {
        let Letter { position, thread, effect } = letter;
        if self.dead.insert(thread) {
            if self.out.insert(thread) {
                self.exits.push((thread, position, position));
            }
            self.exits.iter_mut().filter(|exit| exit.0 == thread).for_each(|exit| exit.2 = position);
        }
        match effect {
            Effect::Touch(_, AccessKind::Read) => {}
            Effect::Touch(object, _) | Effect::Signal(object) => {
                self.stale.insert(object);
                self.lost.insert(object);
            }
            _ => {}
        }
    }

    pub fn forget(&mut self, object: ObjectSlot) {
        self.stale.remove(object);
        self.lost.remove(object);
        if self.grains.written.has(object) || self.grains.orphans.has(object) {
            let grains = Rc::make_mut(&mut self.grains);
            grains.written.remove(object);
            grains.orphans.remove(object);
        }
    }

    /// Whether the grains can run after the prefix as it stands. The paper's text omits this test.
    pub fn grains_can_start(&self) -> bool {
        !self.held.0.iter().any(|hold| self.grains.need_free.block(hold.lock, hold.mode))
    }

    /// Whether this guess accepts all that `other` does.
    #[inline]
    pub fn subsumes(&self, other: &Self) -> bool {
        self.out.is_subset(&other.out)
            && self.dead.is_subset(&other.dead)
            && self.held.0.iter().all(|hold| other.held.0.contains(hold))
            && self.grains == other.grains
            && self.stale.is_subset(&other.stale)
            && self.lost.is_subset(&other.lost)
    }

    /// How many threads have left the prefix.
    pub fn exits(&self) -> usize {
        self.exits.len()
    }

    /// The guess as a reordering of the events before `end`, in `threads` slots.
    pub fn schedule(&self, threads: usize, end: Position) -> Schedule {
        let mut schedule = Schedule::default();
        for thread in (0..threads).map(ThreadSlot::new).filter(|&thread| !self.out.has(thread)) {
            schedule.prefix.raise(thread, end.previous());
        }
        for &(thread, left, died) in &self.exits {
            schedule.prefix.raise(thread, left.previous());
            if died > left {
                schedule.grain.raise(thread, died.min(end).previous());
            }
        }
        schedule
    }

    pub fn bytes(&self) -> usize {
        size_of::<Self>() + size_of::<Grains>() + self.stale.bytes() + self.lost.bytes() + size_of_val(&*self.exits)
    }
}
