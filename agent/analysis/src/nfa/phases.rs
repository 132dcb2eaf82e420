//! The transitions between the four phases, over a set of states.

use super::state::{Effect, Guess, Letter};
use crate::config::{Config, GrainShape};
use crate::event::ObjectId;
use crate::slots::ThreadSlot;

/// The grain phases count their events, unless there is no bound.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Phase {
    Before,
    /// In the first grain, which is to end inside `section` if that is known, before its racing access.
    Opening {
        size: usize,
        section: Option<(ThreadSlot, ObjectId)>,
    },
    /// In the first grain, past its racing access.
    First {
        size: usize,
    },
    Between,
    Second {
        size: usize,
    },
}

#[derive(Clone, Debug)]
pub(super) struct State {
    phase: Phase,
    pub guess: Guess,
}

impl State {
    pub fn initial() -> Self {
        Self { phase: Phase::Before, guess: Guess::default() }
    }

    fn branch(&self, phase: Phase) -> Self {
        Self { phase, guess: self.guess.clone() }
    }
}

pub(super) struct Rules {
    grain_size: usize,
    any_shape: bool,
    max_states: usize,
    antichain: bool,
}

impl Rules {
    pub fn new(config: &Config) -> Self {
        let heuristics = config.heuristics;
        Self {
            grain_size: heuristics.grain_size.get(),
            any_shape: heuristics.grain_shape == GrainShape::Any,
            max_states: heuristics.max_states.get(),
            antichain: config.shortcuts.antichain,
        }
    }

    /// The states that take `access` for the first of a race.
    pub fn choose(&self, openings: &[State], access: Letter) -> Vec<State> {
        let alive = openings.iter().filter(|state| !state.guess.is_dead(access.thread));
        let choose = |state: &State| {
            let size = self.grown(if let Phase::Opening { size, .. } = state.phase { size } else { 0 });
            let mut state = state.branch(if self.any_shape { Phase::First { size } } else { Phase::Between });
            // The access is not part of the witness, so what depends on it is not either.
            state.guess.skip(access);
            state
        };
        alive.map(choose).collect()
    }

    /// Moves every state over a letter. Returns how many were evicted.
    #[inline]
    pub fn advance(&self, states: &mut Vec<State>, letter: Letter) -> u64 {
        if let Effect::Forget(object) = letter.effect {
            states.iter_mut().for_each(|state| state.guess.forget(object));
            return 0;
        }
        let mut born = Vec::new();
        states.retain_mut(|state| self.advance_one(state, letter, &mut born));
        // Guesses part at an acquire or a grain's edge, and meet again at a release.
        if born.is_empty() && !matches!(letter.effect, Effect::Release(_)) {
            return 0;
        }
        states.append(&mut born);
        self.prune(states)
    }

    /// Returns whether the state survives.
    #[inline]
    fn advance_one(&self, state: &mut State, letter: Letter, born: &mut Vec<State>) -> bool {
        match state.phase {
            Phase::Before | Phase::Between => {
                born.extend(self.start_grain(state, letter));
                Self::advance_prefix(state, letter, born);
                true
            }
            Phase::Opening { size, section } => {
                state.phase = Phase::Opening { size: self.grown(size), section };
                let closes = matches!(letter.effect, Effect::Release(lock) if section == Some((letter.thread, lock)));
                !closes && self.grown(size) < self.grain_size && state.guess.extend_grain(letter)
            }
            Phase::First { size } => {
                let mut ended = state.branch(Phase::Between);
                self.advance_one(&mut ended, letter, born);
                born.push(ended);
                state.phase = Phase::First { size: self.grown(size) };
                size < self.grain_size && Self::advance_grain(state, letter)
            }
            Phase::Second { size } => {
                state.phase = Phase::Second { size: self.grown(size) };
                self.grown(size) < self.grain_size && Self::advance_grain(state, letter)
            }
        }
    }

    /// Taking an event into the prefix never hurts, unless it takes a lock.
    #[inline]
    fn advance_prefix(state: &mut State, letter: Letter, born: &mut Vec<State>) {
        let may_wait = matches!(letter.effect, Effect::Acquire(..)) && !state.guess.is_dead(letter.thread);
        let waiting = may_wait.then(|| state.clone());
        if !state.guess.extend_prefix(letter) {
            state.guess.skip(letter);
        } else if let Some(mut waiting) = waiting {
            waiting.guess.skip(letter);
            born.push(waiting);
        }
    }

    fn advance_grain(state: &mut State, letter: Letter) -> bool {
        if !state.guess.extend_grain(letter) {
            state.guess.skip(letter);
        }
        true
    }

    #[inline]
    fn start_grain(&self, state: &State, letter: Letter) -> Option<State> {
        let size = self.grown(0);
        let phase = match (state.phase, letter.effect) {
            _ if self.grain_size == 1 => return None,
            (Phase::Before, _) if self.any_shape => Phase::Opening { size, section: None },
            (Phase::Before, Effect::Acquire(lock, _)) => Phase::Opening { size, section: Some((letter.thread, lock)) },
            (Phase::Between, _) if self.any_shape => Phase::Second { size },
            _ => return None,
        };
        let mut state = state.branch(phase);
        state.guess.extend_grain(letter).then_some(state)
    }

    fn grown(&self, size: usize) -> usize {
        size + usize::from(self.grain_size != usize::MAX)
    }

    fn prune(&self, states: &mut Vec<State>) -> u64 {
        if self.antichain && states.len() > 1 {
            let covers = |a: &State, b: &State| a.phase == b.phase && a.guess.subsumes(&b.guess);
            for state in std::mem::replace(states, Vec::with_capacity(states.len())) {
                if !states.iter().any(|kept| covers(kept, &state)) {
                    states.retain(|kept| !covers(&state, kept));
                    states.push(state);
                }
            }
        }
        let excess = states.len().saturating_sub(self.max_states);
        if excess > 0 {
            states.sort_by_key(|state| state.guess.exits());
            states.truncate(self.max_states);
        }
        excess as u64
    }
}
