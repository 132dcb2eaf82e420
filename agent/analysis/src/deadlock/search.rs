//! Finding the cycles through a new acquire, and a witness for each.
//!
//! ```text
//! T1  lock a  lock b  write y  unlock b  unlock a
//! T2                                               read y  lock b  lock a
//! ```
//!
//! Here the cycle has no witness: T2's read needs T1 to be past its `lock b`. Without that read it is predicted.

use super::graph::{Acquire, Graph, Instance};
use crate::clock::Clock;
use crate::cuts::History;
use crate::engine::{Proof, Schedule};
use crate::finding::{Kind, Status};

/// What closing one cut costs, in search steps.
const CLOSURE: usize = 64;

pub(super) struct Search<'a> {
    graph: &'a Graph,
    history: &'a mut History,
    proofs: &'a mut Vec<Proof>,
    /// Each wants a lock that the next one holds.
    path: Vec<&'a Acquire>,
    budget: usize,
    is_on_cycle: bool,
}

impl<'a> Search<'a> {
    /// Reports the cycles through the latest instance of an acquire.
    ///
    /// Returns what is left of the budget, and whether its locks are on any cycle.
    pub fn run(
        graph: &'a Graph,
        history: &'a mut History,
        acquire: usize,
        budget: usize,
        proofs: &'a mut Vec<Proof>,
    ) -> (usize, bool) {
        let mut search =
            Self { graph, history, proofs, path: vec![&graph.acquires[acquire]], budget, is_on_cycle: false };
        // Shortest first, so that a small budget finds the likeliest.
        let mut length = 2;
        while length <= search.history.thread_count() && search.extend(length) && search.budget > 0 {
            length += 1;
        }
        (search.budget, search.is_on_cycle)
    }

    /// Tries the cycles of exactly `length`. Returns whether any path got that long.
    fn extend(&mut self, length: usize) -> bool {
        let (start, last) = (self.path[0], self.path[self.path.len() - 1]);
        if self.path.len() == length {
            if start.latest().locks.blocks(last.lock.id, last.mode) {
                self.is_on_cycle = true;
                self.judge();
            }
            return true;
        }
        let mut reached = false;
        for &index in self.graph.inside(last.lock.id).iter().rev() {
            if !self.spend(1) {
                break;
            }
            let next = &self.graph.acquires[index];
            let event = next.latest();
            let can_coexist =
                |other: &&Acquire| !std::ptr::eq(*other, next) && !other.latest().locks.excludes(&event.locks);
            if event.locks.blocks(last.lock.id, last.mode) && self.path.iter().all(can_coexist) {
                self.path.push(next);
                reached |= self.extend(length);
                self.path.pop();
            }
        }
        reached
    }

    fn judge(&mut self) {
        let mut chosen = Vec::from_iter(self.path[0].instances.last());
        let mut suspect = None;
        let (status, instances, schedule) = match self.prove(&mut chosen, &mut suspect) {
            Some(prefix) => (Status::Predicted, chosen, Some(Schedule { prefix, grain: Clock::default() })),
            None => {
                let Some(suspect) = suspect else { return };
                (Status::Suspected, suspect, None)
            }
        };
        let parties =
            instances.iter().zip(&self.path).map(|(instance, acquire)| (instance.event.clone(), acquire.lock));
        self.proofs.push(Proof { kind: Kind::Deadlock, status, parties: parties.collect(), schedule });
    }

    /// Chooses an instance of each remaining acquire so that all can be next to run.
    fn prove(&mut self, chosen: &mut Vec<&'a Instance>, suspect: &mut Option<Vec<&'a Instance>>) -> Option<Clock> {
        let Some(&acquire) = self.path.get(chosen.len()) else {
            suspect.get_or_insert_with(|| chosen.clone());
            self.spend(CLOSURE);
            return self.history.enable(chosen.iter().map(|instance| (&instance.event, instance.past)));
        };
        let precedes = |a: &Instance, b: &Instance| b.order.covers(a.event.slot, a.event.position);
        let are_concurrent =
            |a: &Instance, b: &Instance| a.event.slot != b.event.slot && !precedes(a, b) && !precedes(b, a);
        for instance in acquire.instances.iter().rev() {
            if self.spend(1) && chosen.iter().all(|other| are_concurrent(instance, other)) {
                chosen.push(instance);
                if let Some(prefix) = self.prove(chosen, suspect) {
                    return Some(prefix);
                }
                chosen.pop();
            }
        }
        None
    }

    fn spend(&mut self, steps: usize) -> bool {
        self.budget = self.budget.saturating_sub(steps);
        self.budget > 0
    }
}
