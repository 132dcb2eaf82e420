//! Deadlock prediction.
//!
//! A cycle of blocking acquires in different threads, with no common gate lock, is predicted when the closed cut of
//! their predecessors leaves them all outside (Tunç, Mathur, Pavlogiannis and Viswanathan, PLDI 2023). Unlike the
//! paper, this runs online and keeps only a few instances of each acquire. A cycle with no such cut is suspected,
//! unless synchronisation orders two of its acquires.

mod graph;
mod order;
mod search;
mod stuck;

use crate::config::Config;
use crate::cuts::{History, Root};
use crate::engine::{KeptEvent, Object, Output, Step, StepOp};
use crate::event::{Mode, Position};
use graph::{Graph, Instance, Version};
use order::SyncOrder;
use search::Search;
pub(crate) use stuck::{doomed, stuck};

/// Search steps that can be saved up, that each event earns, and that one search may use. They keep time linear.
const MAX_CREDIT: usize = 1 << 22;
const CREDIT_PER_EVENT: usize = 8;
const MAX_SEARCH: usize = 1 << 14;
/// What an acquire that is seen for the first time may use even when the credit is spent.
const FIRST_SEARCH: usize = 512;
/// How much of the memory limit pays for one distinct nested acquire, and the bounds on how many are kept.
const ACQUIRE_BYTES: usize = 4096;
const MIN_ACQUIRES: usize = 16;
const MAX_ACQUIRES: usize = 1 << 16;

pub(crate) struct Cycles {
    graph: Graph,
    order: SyncOrder,
    credit: usize,
    credited: Position,
    cut_short: u64,
    searches: bool,
}

impl Cycles {
    pub fn new(config: &Config) -> Self {
        Self {
            graph: Graph::new((config.memory_limit.0 / ACQUIRE_BYTES).clamp(MIN_ACQUIRES, MAX_ACQUIRES)),
            order: SyncOrder::default(),
            credit: MAX_CREDIT,
            credited: Position::START,
            cut_short: 0,
            searches: config.partition.leads(),
        }
    }

    #[inline(always)]
    pub fn step(&mut self, step: Step, op: StepOp<'_>, history: &mut History, out: &mut Output<'_>) {
        self.order.step(step, op);
        match op {
            StepOp::Attempt(lock, mode, event) => self.attempt(event, lock, mode, history, out),
            StepOp::Free(object) => self.graph.remove(object.id),
            _ => {}
        }
    }

    fn attempt(&mut self, event: &KeptEvent, lock: Object, mode: Mode, history: &mut History, out: &mut Output<'_>) {
        let instance =
            Instance { event: event.clone(), past: history.past(event.slot), order: self.order.share(event.slot) };
        if let Some((acquire, is_new)) = self.graph.insert(lock, mode, instance)
            && self.searches
            && self.graph.acquires[acquire].acyclic_in != Some(self.version(history))
        {
            self.earn(event.position);
            self.search(acquire, is_new, history, out);
        }
    }

    fn earn(&mut self, now: Position) {
        let events = (now.0 - std::mem::replace(&mut self.credited, now).0).min(MAX_CREDIT as u64);
        self.credit = MAX_CREDIT.min(self.credit + events as usize * CREDIT_PER_EVENT);
    }

    #[cold]
    fn search(&mut self, acquire: usize, is_new: bool, history: &mut History, out: &mut Output<'_>) {
        let budget = self.credit.clamp(if is_new { FIRST_SEARCH } else { 0 }, MAX_SEARCH);
        let (left, is_on_cycle) = Search::run(&self.graph, history, acquire, budget, out.proofs);
        self.graph.acquires[acquire].acyclic_in = (left > 0 && !is_on_cycle).then(|| self.version(history));
        self.credit = self.credit.saturating_sub(budget - left);
        self.cut_short += u64::from(left == 0);
    }

    fn version(&self, history: &History) -> Version {
        (self.graph.added, history.thread_count())
    }

    pub fn roots(&mut self) -> impl Iterator<Item = Root<'_>> {
        self.graph.purge();
        self.graph.instances().map(|instance| Root::new(&instance.event, &mut instance.past))
    }

    pub fn bytes(&self) -> usize {
        self.graph.bytes() + self.order.bytes()
    }

    pub fn cut_short(&self) -> u64 {
        self.cut_short + self.graph.evicted
    }
}
