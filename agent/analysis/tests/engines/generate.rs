//! Random traces that some program could have produced.

use foresee_analysis::{AccessKind, Class, ContextId, Event, Mode, ObjectId, Op, Order, ThreadId};
use proptest::prelude::*;

const THREADS: usize = 4;

/// Which operations a trace may have.
#[derive(Clone, Copy, PartialEq)]
pub enum Alphabet {
    /// Reads, writes, exclusive locks, fork and join.
    Paper,
    /// Mostly nested locks.
    Locks,
    /// Mostly atomics and fences.
    Atomics,
    Everything,
    /// Everything but the end of a thread, with long sections over many cells, so that grains are long too.
    Crowded,
    /// Two threads that take turns at every other step, so that one writes within the sections of the other.
    Interleaved,
    /// Threads that are forked, end early and are waited for late, so that slots are used again.
    ShortLived,
}

pub fn with_own_sites(ops: impl IntoIterator<Item = (ThreadId, Op)>) -> Vec<Event> {
    ops.into_iter().zip(1..).map(|((thread, op), site)| Event { thread, op, context: ContextId(site) }).collect()
}

pub fn traces(alphabet: Alphabet, length: usize) -> impl Strategy<Value = Vec<Event>> {
    prop::collection::vec(any::<[u8; 4]>(), length / 2..=length).prop_map(move |choices| {
        let mut world = World::default();
        with_own_sites(choices.into_iter().filter_map(|choice| world.step(alphabet, choice.map(usize::from))))
    })
}

#[derive(Default)]
struct World {
    current: usize,
    started: [bool; THREADS],
    finished: [bool; THREADS],
    sections: Vec<(usize, ObjectId, Mode)>,
}

impl World {
    fn step(&mut self, alphabet: Alphabet, [switch, what, which, how]: [usize; 4]) -> Option<(ThreadId, Op)> {
        // Threads run in bursts, which is what hides races.
        if alphabet == Alphabet::Interleaved {
            self.current = switch % 2;
        } else if switch % 10 < 3 || self.finished[self.current] {
            self.current = switch / 10 % THREADS;
        }
        if alphabet == Alphabet::ShortLived && (!self.started[self.current] || self.finished[self.current]) {
            self.current = 0;
        }
        if self.finished[self.current] {
            return None;
        }
        let rich = alphabet == Alphabet::Everything;
        let mode = if alphabet != Alphabet::Paper && how % 4 == 0 { Mode::Shared } else { Mode::Exclusive };
        let lock = ObjectId::new(Class::Lock, which as u64 % if alphabet == Alphabet::Locks { 3 } else { 2 });
        let cell = ObjectId::new(Class::Cell, which as u64 % if alphabet == Alphabet::Crowded { 11 } else { 3 });
        let op = match (alphabet, what % 32) {
            (Alphabet::Locks, 0..8) => self.acquire(lock, mode, Op::Acquire)?,
            (Alphabet::Interleaved, 0..18) => Op::Access(cell, AccessKind::ALL[usize::from(how % 3 > 0)]),
            (Alphabet::Interleaved, 18..27) => {
                self.acquire(ObjectId::new(Class::Lock, 0), Mode::Exclusive, Op::Acquire)?
            }
            (Alphabet::Interleaved, _) => Op::Release(self.sections.remove(self.own_section(which)?).1),
            (Alphabet::ShortLived, 0..7) => Op::Access(cell, AccessKind::ALL[how % 2]),
            (Alphabet::ShortLived, 7..14) => atomic(what / 32, which, how),
            (Alphabet::ShortLived, 17..22) => self.fork(which % THREADS)?,
            (Alphabet::ShortLived, 25..) if how % 4 == 0 => Op::MaybeAfter(ThreadId((which % THREADS) as u64)),
            (Alphabet::ShortLived, 25..) => self.join(1 + which % (THREADS - 1))?,
            (Alphabet::Atomics, 8..28) => atomic(what / 32, which, how),
            (Alphabet::Everything, 10..14 | 26..30) => {
                self.unusual(what / 32 + what % 2 * 8, lock, mode, which, how)?
            }
            (Alphabet::Crowded, 0..17) => Op::Access(cell, AccessKind::ALL[[0, 1, 1, 1, 1, 2, 0, 3][how % 8]]),
            (Alphabet::Crowded, 30..) => self.unusual((what / 32 + what % 2 * 8) % 14, lock, mode, which, how)?,
            (_, 0..14) => Op::Access(cell, AccessKind::ALL[how % if rich { 4 } else { 2 }]),
            (_, 14..22) => self.acquire(lock, mode, Op::Acquire)?,
            (_, 22..30) => Op::Release(self.sections.remove(self.own_section(which)?).1),
            (_, 30) => self.fork(which % THREADS)?,
            _ => self.join(which % THREADS)?,
        };
        self.started[self.current] = true;
        Some((ThreadId(self.current as u64), op))
    }

    fn unusual(&mut self, what: usize, lock: ObjectId, mode: Mode, which: usize, how: usize) -> Option<Op> {
        let signal = ObjectId::new(Class::Signal, 0);
        let cell = ObjectId::new(Class::Cell, which as u64 % 3);
        let taken = self.sections.iter().any(|section| section.1 == lock);
        Some(match what {
            0..4 => atomic(how / 4, which, how),
            4..7 => match self.sections[self.own_section(which)?] {
                (_, lock, Mode::Exclusive) if how.is_multiple_of(2) => Op::GuardedWrite(lock),
                (_, lock, _) => Op::GuardedRead(lock),
            },
            7 | 8 => Op::Signal(signal),
            9 | 10 => Op::Await(signal),
            11 | 12 if taken => Op::Busy(lock),
            11 => self.acquire(lock, mode, Op::TryAcquire)?,
            12 => Op::Claim(lock),
            13 => [Op::Claim(cell), Op::Free(cell)][how % 2],
            14 if how % 8 < 2 => [Op::SawAnyThread, Op::Pin][how % 2],
            14 => [Op::MaybeAfterAll, Op::MaybeAfter(ThreadId((which % THREADS) as u64))][how % 2],
            _ => {
                self.finished[self.current] = true;
                Op::Exit
            }
        })
    }

    fn own_section(&self, which: usize) -> Option<usize> {
        let own: Vec<_> = (0..self.sections.len()).filter(|&index| self.sections[index].0 == self.current).collect();
        own.get(which % own.len().max(1)).copied()
    }

    fn acquire(&mut self, lock: ObjectId, mode: Mode, op: fn(ObjectId, Mode) -> Op) -> Option<Op> {
        if self.sections.iter().any(|&(_, held, how)| held == lock && how.excludes(mode)) {
            return None;
        }
        self.sections.push((self.current, lock, mode));
        Some(op(lock, mode))
    }

    fn fork(&mut self, child: usize) -> Option<Op> {
        let is_new = child != self.current && !std::mem::replace(&mut self.started[child], true);
        is_new.then_some(Op::Fork(ThreadId(child as u64)))
    }

    fn join(&mut self, child: usize) -> Option<Op> {
        let can_end = child != self.current && self.started[child] && self.sections.iter().all(|s| s.0 != child);
        self.finished[child] |= can_end;
        can_end.then_some(Op::Join(ThreadId(child as u64)))
    }
}

fn atomic(what: usize, which: usize, how: usize) -> Op {
    let (atomic, order) = (ObjectId::new(Class::Atomic, which as u64 % 2), Order::ALL[how % 4]);
    match what % 8 {
        0..3 => Op::Load(atomic, order),
        3..5 => Op::Store(atomic, order),
        5 => Op::Update(atomic, order),
        _ => Op::Fence(order),
    }
}
