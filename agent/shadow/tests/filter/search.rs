//! Exhaustive search over the correct reorderings of a whole run, with every access in it.

use std::collections::HashSet;

use foresee_shadow::Effect;

use crate::program::{ATOMICS, Action, BLOCKS, Bytes, Lock, Mode, Section};

/// One byte in one life of its block.
type Variable = usize;

#[derive(Default)]
pub struct Touch {
    pub variables: Vec<Variable>,
    pub reads: bool,
    pub writes: bool,
}

pub struct Search<'a> {
    run: &'a [(usize, Action)],
    pub touches: Vec<Touch>,
    /// For each action, a bit for each that must run first.
    needs: Vec<u64>,
    /// For each action, the latest write to each of its variables in the run.
    sources: Vec<Vec<Option<u8>>>,
}

#[derive(Clone, PartialEq, Eq, Hash)]
struct State {
    done: u64,
    writers: Vec<Option<u8>>,
    /// An atomic operation may see any write of the value that it saw in the run.
    values: [u8; ATOMICS],
}

impl<'a> Search<'a> {
    pub fn new(run: &'a [(usize, Action)]) -> Self {
        let touches = touches(run);
        let is_before = |earlier, later| orders(run[earlier], run[later]) || shares_unseen(run, earlier, later);
        let needs = |later| (0..later).filter(|&earlier| is_before(earlier, later)).map(|at| 1 << at).sum();
        let source =
            |at, variable| (0..at).rfind(|&it: &usize| touches[it].writes && touches[it].variables.contains(variable));
        let sources = |at: usize| touches[at].variables.iter().map(|it| source(at, it).map(|it| it as u8)).collect();
        Self {
            run,
            needs: (0..run.len()).map(needs).collect(),
            sources: (0..run.len()).map(sources).collect(),
            touches,
        }
    }

    pub fn conflict(&self, a: usize, b: usize) -> bool {
        let (first, second) = (&self.touches[a], &self.touches[b]);
        let is_checked = |at: usize| matches!(self.run[at].1, Action::Read(_) | Action::Write(_) | Action::Free(..));
        let overlap = first.variables.iter().any(|variable| second.variables.contains(variable));
        overlap && (first.writes || second.writes) && is_checked(a) && is_checked(b) && self.run[a].0 != self.run[b].0
    }

    pub fn can_race(&self, a: usize, b: usize) -> bool {
        self.conflict(a, b) && self.can_be_next(&[a, b], &[], |_| true)
    }

    /// The same if the first is a loop that writes: the second may have seen its start, and still race with the rest.
    pub fn can_race_midway(&self, a: usize, b: usize) -> bool {
        let Touch { variables, writes, .. } = &self.touches[a];
        let is_left = |done: &usize| self.touches[b].variables.contains(&variables[*done]);
        let mut starts = (1..variables.len()).filter(is_left).map(|done| &variables[..done]);
        *writes && self.conflict(a, b) && starts.any(|start| self.can_be_next(&[a, b], start, |_| true))
    }

    pub fn can_deadlock(&self, parties: &[usize]) -> bool {
        self.can_be_next(parties, &[], |state| {
            parties.iter().all(|&party| self.waits_for_one_of(state, party, parties))
        })
    }

    fn waits_for_one_of(&self, state: &State, party: usize, parties: &[usize]) -> bool {
        let wanted = |at: usize| match self.run[at].1 {
            Action::Lock(lock, mode) | Action::Wait(lock, mode) => Some((lock, mode)),
            Action::Upgrade(lock) => Some((lock, Mode::Exclusive)),
            _ => None,
        };
        let (thread, action) = self.run[party];
        parties.iter().filter(|&&other| other != party).any(|&other| match wanted(party) {
            // A reader queues behind a writer.
            Some((lock, Mode::Shared)) if wanted(other) == Some((lock, Mode::Exclusive)) => true,
            Some((lock, mode)) => {
                self.holders(state, lock, mode).any(|holder| holder == self.run[other].0 && holder != thread)
            }
            None if matches!(action, Action::AwaitOnce | Action::UseOnce) => {
                let has_run = |it| self.has_run(state, (self.run[other].0, it));
                has_run(Action::BeginOnce) && !has_run(Action::EndOnce)
            }
            None => action == Action::Join(self.run[other].0),
        })
    }

    fn has_run(&self, state: &State, step: (usize, Action)) -> bool {
        (0..self.run.len()).any(|at| self.run[at] == step && state.done >> at & 1 == 1)
    }

    /// The first party may already have written the variables in `start`.
    fn can_be_next(&self, parties: &[usize], start: &[Variable], is_goal: impl Fn(&State) -> bool) -> bool {
        let variables = self.touches.iter().flat_map(|touch| &touch.variables).max().map_or(0, |last| last + 1);
        let mut pending = vec![State { done: 0, writers: vec![None; variables], values: [0; _] }];
        let mut seen = HashSet::new();
        while let Some(state) = pending.pop() {
            if parties.iter().all(|&party| self.is_reached(&state, party)) && is_goal(&state) {
                return true;
            }
            let steps =
                (0..self.run.len()).rev().filter(|at| !parties.contains(at)).filter_map(|at| self.step(&state, at));
            let begun = (!start.is_empty() && self.is_next(&state, parties[0])).then(|| {
                let mut next = state.clone();
                start.iter().for_each(|&variable| next.writers[variable] = Some(parties[0] as u8));
                next
            });
            pending.extend(steps.chain(begun).filter(|next| seen.insert(next.clone())));
        }
        false
    }

    /// The same as [`Self::is_next`], but a join may still have to wait.
    fn is_reached(&self, state: &State, at: usize) -> bool {
        let is_own = |&it: &usize| self.run[it].0 == self.run[at].0 || self.run[it].1 == Action::Fork(self.run[at].0);
        (0..at).filter(is_own).all(|it| state.done >> it & 1 == 1)
    }

    fn is_next(&self, state: &State, at: usize) -> bool {
        state.done >> at & 1 == 0 && self.needs[at] & !state.done == 0
    }

    /// Runs one more action, if it does what it did in the run.
    fn step(&self, state: &State, at: usize) -> Option<State> {
        if !self.is_next(state, at) {
            return None;
        }
        let has_no_later = |kind| (at..self.run.len()).all(|it| self.run[it].1 != kind || state.done >> it & 1 == 0);
        let is_possible = match self.run[at].1 {
            Action::Lock(lock, mode) | Action::TryLock(lock, mode) => self.holders(state, lock, mode).next().is_none(),
            Action::Atomic(atomic, effect, _, [before, _]) => effect == Effect::Store || state.values[atomic] == before,
            Action::Upgrade(lock) => self.holders(state, lock, Mode::Exclusive).count() == 1,
            Action::FailToLock(lock) => self.holders(state, lock, Mode::Exclusive).next().is_some(),
            Action::ReadCount => has_no_later(Action::Count),
            Action::Clock => has_no_later(Action::Clock),
            _ => true,
        };
        let Touch { variables, reads, writes } = &self.touches[at];
        let reads_the_same = !reads || variables.iter().map(|&it| &state.writers[it]).eq(&self.sources[at]);
        let mut next =
            (is_possible && reads_the_same).then(|| State { done: state.done | 1 << at, ..state.clone() })?;
        variables.iter().filter(|_| *writes).for_each(|&variable| next.writers[variable] = Some(at as u8));
        if let Action::Atomic(atomic, .., [_, after]) = self.run[at].1 {
            next.values[atomic] = after;
        }
        Some(next)
    }

    /// The threads whose sections keep a new one out.
    fn holders(&self, state: &State, lock: Lock, mode: Mode) -> impl Iterator<Item = usize> {
        let done = self.run.iter().enumerate().filter(|(at, _)| state.done >> at & 1 == 1).map(|(_, step)| step);
        open(done).into_iter().filter(move |section| section.1 == lock && section.2.excludes(mode)).map(|it| it.0)
    }
}

/// The sections that some actions leave open.
fn open<'a>(actions: impl IntoIterator<Item = &'a (usize, Action)>) -> Vec<Section> {
    let mut open: Vec<Section> = Vec::new();
    for &(thread, action) in actions {
        if let Action::Unlock(lock)
        | Action::HandOver(lock, _)
        | Action::Sleep(lock)
        | Action::Downgrade(lock)
        | Action::Upgrade(lock) = action
        {
            open.remove(open.iter().position(|section| (section.0, section.1) == (thread, lock)).unwrap());
        }
        match action {
            Action::Lock(lock, mode) | Action::TryLock(lock, mode) => open.push((thread, lock, mode)),
            Action::Downgrade(lock) => open.push((thread, lock, Mode::Shared)),
            Action::Upgrade(lock) => open.push((thread, lock, Mode::Exclusive)),
            _ => {}
        }
    }
    open
}

/// Whether unseen code may have read what a section that has ended wrote, or have written what a new one reads.
fn shares_unseen(run: &[(usize, Action)], earlier: usize, later: usize) -> bool {
    // The two threads' sections, as the earlier action starts and as the later one ends.
    let excludes = |lock| {
        let mode = |end, thread| open(&run[..end]).iter().find(|it| (it.0, it.1) == (thread, lock)).map(|it| it.2);
        mode(earlier, run[earlier].0).zip(mode(later + 1, run[later].0)).is_some_and(|(one, other)| one.excludes(other))
    };
    match (run[earlier].1, run[later].1) {
        (Action::Unlock(lock), Action::Unseen) => excludes(lock),
        (Action::Unseen, Action::Lock(lock, _) | Action::TryLock(lock, _)) => excludes(lock),
        _ => false,
    }
}

fn orders((first, earlier): (usize, Action), (second, later): (usize, Action)) -> bool {
    match (earlier, later) {
        (Action::Fork(child), Action::Join(joined)) if child == joined => true,
        (Action::Count, Action::ReadCount) | (Action::Send, Action::Receive) => true,
        (Action::EndOnce, Action::UseOnce) => true,
        _ => first == second || earlier == Action::Fork(second) || later == Action::Join(first),
    }
}

fn touches(run: &[(usize, Action)]) -> Vec<Touch> {
    // A block that is allocated anew has new variables.
    let (mut starts, mut count): ([usize; BLOCKS], _) = (std::array::from_fn(|it| 8 * it), 8 * BLOCKS);
    let touch = |&(_, action): &(usize, Action)| {
        let plain = |Bytes { block, offset, size }, writes: bool| Touch {
            variables: (starts[block] + offset..).take(size).collect(),
            reads: !writes,
            writes,
        };
        let touch = match action {
            Action::Read(bytes) => plain(bytes, false),
            Action::Write(bytes) => plain(bytes, true),
            Action::Unchecked(bytes, writes) => plain(bytes, writes),
            Action::Free(block, _) => plain(Bytes { block, offset: 0, size: 8 }, true),
            _ => Touch::default(),
        };
        if let Action::Allocate(block) | Action::Free(block, true) = action {
            (starts[block], count) = (count, count + 8);
        }
        touch
    };
    run.iter().map(touch).collect()
}
