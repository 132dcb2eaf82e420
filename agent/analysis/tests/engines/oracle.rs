//! Exhaustive search over the correct reorderings of a small trace.

use std::collections::{BTreeMap, HashSet};

use foresee_analysis::{Class, Event, Mode, ObjectId, Op};

use crate::Tuples;

pub struct Oracle<'a> {
    pub events: &'a [Event],
    /// For each event, a bit for each that must run first.
    needs: Vec<u64>,
}

/// A correct reordering, reduced to what decides its future.
#[derive(Clone, Default, PartialEq, Eq, Hash)]
pub struct State {
    pub done: u64,
    writes: BTreeMap<Variable, usize>,
}

/// An object, and how often it has been freed before.
type Variable = (ObjectId, usize);

pub fn lock_of(op: Op) -> Option<ObjectId> {
    match op {
        Op::Acquire(lock, _) | Op::TryAcquire(lock, _) | Op::Release(lock) => Some(lock),
        _ => None,
    }
}

impl<'a> Oracle<'a> {
    pub fn new(events: &'a [Event]) -> Self {
        let orders = |earlier: &Event, later: &Event| match (earlier.op, later.op) {
            _ if earlier.thread == later.thread => true,
            // Nothing can observe these.
            (Op::Exit | Op::Free(_), _) => false,
            (Op::Fork(child), Op::Join(joined)) if child == joined => true,
            (Op::Fork(child), _) if child == later.thread => true,
            (_, Op::Join(other) | Op::MaybeAfter(other)) => other == earlier.thread,
            (_, Op::MaybeAfterAll | Op::SawAnyThread) => true,
            (Op::Signal(signal), Op::Await(awaited)) => signal == awaited,
            (op, Op::Claim(lock)) => lock.class() == Class::Lock && lock_of(op) == Some(lock),
            _ => false,
        };
        let needs =
            |later| (0..later).filter(|&earlier| orders(&events[earlier], &events[later])).map(|i| 1 << i).sum();
        Self { events, needs: (0..events.len()).map(needs).collect() }
    }

    /// What an event touches, and whether it reads and writes it.
    pub fn touch(&self, index: usize) -> Option<(Variable, bool, bool)> {
        let (object, reads, writes) = match self.events[index].op {
            Op::Access(cell, kind) => (cell, kind.reads(), kind.writes()),
            Op::GuardedRead(object) | Op::Load(object, _) => (object, true, false),
            Op::GuardedWrite(object) | Op::Update(object, _) => (object, true, true),
            Op::Store(object, _) => (object, false, true),
            _ => return None,
        };
        let frees = self.events[..index].iter().filter(|event| event.op == Op::Free(object)).count();
        Some(((object, frees), reads, writes))
    }

    pub fn conflict(&self, a: usize, b: usize) -> bool {
        matches!((self.touch(a), self.touch(b)), (Some((x, _, v)), Some((y, _, w))) if x == y && (v || w))
    }

    pub fn could_race(&self, a: usize, b: usize) -> bool {
        let (first, second) = (&self.events[a], &self.events[b]);
        matches!(first.op, Op::Access(..)) && first.thread != second.thread && self.conflict(a, b)
    }

    pub fn is_next(&self, state: &State, index: usize) -> bool {
        state.done >> index & 1 == 0 && self.needs[index] & !state.done == 0
    }

    /// The acquires among `done` whose sections are open.
    pub fn open_sections(&self, done: u64) -> Vec<(usize, ObjectId, Mode)> {
        let mut open: Vec<(usize, ObjectId, Mode)> = Vec::new();
        for (index, event) in self.events.iter().enumerate().filter(|(index, _)| done >> index & 1 == 1) {
            match event.op {
                Op::Acquire(lock, mode) | Op::TryAcquire(lock, mode) => open.push((index, lock, mode)),
                Op::Release(lock) => {
                    let own = open.iter().rposition(|s| s.1 == lock && self.events[s.0].thread == event.thread);
                    open.remove(own.unwrap());
                }
                _ => {}
            }
        }
        open
    }

    fn blockers(&self, state: &State, lock: ObjectId, mode: Mode) -> Vec<usize> {
        let open = self.open_sections(state.done).into_iter();
        open.filter(|&(_, held, how)| held == lock && how.excludes(mode)).map(|section| section.0).collect()
    }

    /// Runs one more event, if it does what it did in the trace.
    pub fn run(&self, state: &State, index: usize) -> Option<State> {
        let allowed = self.is_next(state, index)
            && match self.events[index].op {
                Op::Acquire(lock, mode) | Op::TryAcquire(lock, mode) => self.blockers(state, lock, mode).is_empty(),
                Op::Busy(lock) => !self.blockers(state, lock, Mode::Exclusive).is_empty(),
                _ => true,
            };
        let mut next = allowed.then(|| State { done: state.done | 1 << index, writes: state.writes.clone() })?;
        if let Some((variable, reads, writes)) = self.touch(index) {
            let original = (0..index).rfind(|&i| self.touch(i).is_some_and(|(v, _, writes)| v == variable && writes));
            if reads && state.writes.get(&variable).copied() != original {
                return None;
            }
            if writes {
                next.writes.insert(variable, index);
            }
        }
        Some(next)
    }

    fn explore(&self, first_allowed: impl Fn(&State) -> usize) -> Vec<State> {
        let (mut seen, mut pending) = (HashSet::from([State::default()]), vec![State::default()]);
        while let Some(state) = pending.pop() {
            let steps = (first_allowed(&state)..self.events.len()).filter_map(|index| self.run(&state, index));
            pending.extend(steps.filter(|next| seen.insert(next.clone())));
        }
        seen.into_iter().collect()
    }

    pub fn reorderings(&self) -> Vec<State> {
        self.explore(|_| 0)
    }

    /// The reorderings that only leave events out.
    pub fn prefixes(&self) -> Vec<State> {
        self.explore(|state| (u64::BITS - state.done.leading_zeros()) as usize)
    }

    pub fn next_events(&self, state: &State) -> Vec<usize> {
        (0..self.events.len()).filter(|&index| self.is_next(state, index)).collect()
    }

    pub fn races(&self, states: &[State]) -> Tuples {
        let mut races = Tuples::new();
        for next in states.iter().map(|state| self.next_events(state)) {
            let pairs = next.iter().flat_map(|&a| next.iter().map(move |&b| (a, b)));
            races.extend(pairs.filter(|&(a, b)| a < b && self.could_race(a, b)).map(|(a, b)| pair(a, b)));
        }
        races
    }

    pub fn deadlocks(&self, states: &[State]) -> Tuples {
        let mut found = Tuples::new();
        for state in states {
            let next = self.next_events(state);
            let waits_for = |a: usize, b: usize| match self.events[a].op {
                Op::Acquire(lock, mode) if a != b => self
                    .blockers(state, lock, mode)
                    .iter()
                    .any(|&held| self.events[held].thread == self.events[b].thread),
                _ => false,
            };
            let mut paths: Vec<_> = next.iter().map(|&start| vec![start]).collect();
            while let Some(mut path) = paths.pop() {
                let last = path[path.len() - 1];
                let onward = next.iter().filter(|&&other| !path.contains(&other) && waits_for(last, other));
                paths.extend(onward.map(|&other| [&path[..], &[other]].concat()));
                if waits_for(last, path[0]) {
                    path.sort_unstable();
                    found.insert(path.iter().map(|&index| index as u64 + 1).collect());
                }
            }
        }
        found
    }
}

pub fn pair(a: usize, b: usize) -> Vec<u64> {
    vec![a as u64 + 1, b as u64 + 1]
}
