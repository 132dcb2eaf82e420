//! The classes of granular race, straight from their definitions.

use std::ops::Range;

use foresee_analysis::Op;

use crate::Tuples;
use crate::oracle::{Oracle, State, lock_of, pair};

impl Oracle<'_> {
    /// A prefix, then part of one thread's outermost section up to the first access.
    pub fn held(&self) -> Tuples {
        self.one_thread_grains(|start, first| {
            let open = self.open_sections((1 << first) - 1);
            open.iter().any(|section| self.events[section.0].thread == self.events[first].thread && section.0 <= start)
        })
    }

    /// A prefix, then a section from its acquire to the first access, with no other thread in between.
    pub fn section(&self) -> Tuples {
        self.one_thread_grains(|start, first| {
            self.open_sections((1 << first) - 1).iter().any(|section| section.0 == start)
                && self.events[start..first].iter().all(|event| event.thread == self.events[first].thread)
        })
    }

    fn one_thread_grains(&self, allowed: impl Fn(usize, usize) -> bool) -> Tuples {
        let prefixes = self.prefixes();
        let mut races = self.races(&prefixes);
        for prefix in &prefixes {
            let next = self.next_events(prefix);
            for &start in &next {
                let mut state = prefix.clone();
                for first in (start..self.events.len()).filter(|&i| self.events[i].thread == self.events[start].thread)
                {
                    let seconds = next.iter().filter(|&&second| second > first && prefix.done >> second == 0);
                    let seconds = seconds.filter(|&&second| self.could_race(first, second) && allowed(start, first));
                    races.extend(seconds.map(|&second| pair(first, second)));
                    let Some(further) = self.run(&state, first) else { break };
                    state = further;
                }
            }
        }
        races
    }

    /// A prefix, then two runs of consecutive events, within which the accesses commute to be adjacent.
    pub fn contiguous(&self) -> Tuples {
        let mut races = Tuples::new();
        for prefix in self.prefixes() {
            for start in 0..self.events.len() {
                for (end, state) in self.runs(&prefix, start) {
                    for resume in (end..self.events.len()).filter(|&resume| prefix.done >> resume == 0) {
                        for (second, state) in self.runs(&state, resume) {
                            let firsts = (start..end).filter(|&first| {
                                second < self.events.len()
                                    && self.is_next(&state, second)
                                    && self.could_race(first, second)
                                    && self.commute(first, [first + 1..end, resume..second], second)
                            });
                            races.extend(firsts.map(|first| pair(first, second)));
                        }
                    }
                }
            }
        }
        races
    }

    /// Each state that consecutive events from `start` lead to, with the index after them.
    fn runs(&self, state: &State, start: usize) -> impl Iterator<Item = (usize, State)> {
        std::iter::successors(Some((start, state.clone())), |(index, state)| {
            (*index < self.events.len()).then(|| Some((index + 1, self.run(state, *index)?))).flatten()
        })
    }

    fn commute(&self, first: usize, between: [Range<usize>; 2], second: usize) -> bool {
        let depends = |a: usize, b: usize| {
            let (earlier, later) = (&self.events[a], &self.events[b]);
            earlier.thread == later.thread
                || self.conflict(a, b)
                || lock_of(earlier.op).is_some_and(|lock| lock_of(later.op) == Some(lock))
                || earlier.op == Op::Fork(later.thread)
                || matches!(later.op, Op::Join(child) if child == earlier.thread || earlier.op == Op::Fork(child))
        };
        let mut after = vec![first];
        for index in between.into_iter().flatten() {
            if after.iter().any(|&earlier| depends(earlier, index)) {
                after.push(index);
            }
        }
        !after[1..].iter().any(|&earlier| depends(earlier, second))
    }
}
