//! Running the engines on excerpts, within a budget of time.
//!
//! A witness without a grain need only keep the edges of reads. One with a grain must keep those of overwrites too, since
//! the grain moves past accesses that the excerpt does not have.

use rustc_hash::FxHashMap;
use smallvec::SmallVec;

use super::excerpt::{Access, Woven, weave};
use super::log::{Index, Log};
use super::waits::Cycle;
use crate::config::{Config, EngineKind, Partition};
use crate::engines::Engines;
use crate::event::{ContextId, Op};
use crate::finding::{Finding, Kind, Status};
use crate::moment::{Edge, Moment};

/// Work is counted in steps looked at. Running the engines on one costs this many, and starting them `SETUP`.
const ENGINES: u64 = 16;
const SETUP: u64 = 512;
/// What each event earns, and how much can be saved up. They keep time linear.
const EARNED: u64 = 4;
const MAX_CREDIT: u64 = 1 << 25;
/// What only a pair of stacks that has had few tries may spend, so that a loop cannot starve the rest.
const RESERVED: u64 = MAX_CREDIT - (1 << 20);
const FIRST_TRIES: u32 = 4;
const TRIES_LIMIT: usize = 1 << 16;

/// The contexts of a finding's parties.
pub(super) type Contexts = SmallVec<[ContextId; 2]>;

/// What came of an attempt.
pub(super) enum Outcome {
    /// The finding is in terms of the excerpt.
    Found(Woven, Box<Finding>),
    Refuted,
    GivenUp,
}

pub(super) struct Prover {
    pub config: Config,
    credit: u64,
    tries: FxHashMap<Contexts, u32>,
    /// For each slot, times of the others that it is known to follow.
    known: Vec<Vec<u64>>,
}

impl Prover {
    pub fn new(config: &Config) -> Self {
        let config = Config { partition: Partition::default(), ..config.clone() };
        Self { config, credit: MAX_CREDIT, tries: FxHashMap::default(), known: Vec::new() }
    }

    pub fn earn(&mut self) {
        self.credit = MAX_CREDIT.min(self.credit + EARNED);
    }

    /// Looks for a witness of a race, in which the second access is its thread's next event.
    pub fn race(&mut self, log: &Log, pair @ [first, second]: [Access; 2]) -> Outcome {
        let slot = second.moment.slot();
        let is_guarded = log.step_before(first.moment).is_some_and(|step| step.held.excludes(log.held(slot)));
        if is_guarded || self.follows(log, slot, first.moment) {
            return Outcome::Refuted;
        }
        let Some(index) = log.locate(first.moment).filter(|&index| index >= log.floor) else { return Outcome::GivenUp };
        let start = self.start(log, index);
        if !self.pay(log, start, [first.context, second.context].into()) {
            return Outcome::GivenUp;
        }
        // A prefix keeps the order of the run, so only reads bind it. A grain moves past accesses that the excerpt
        // does not have, so it must follow every edge that stands for them.
        let moving = Some(self.config.engine).filter(|&engine| engine != EngineKind::Prefix);
        let mut attempts = vec![(EngineKind::Prefix, Edge::GuardedRead, Status::Predicted)];
        attempts.extend(moving.map(|engine| (engine, Edge::Overwrite, Status::Predicted)));
        attempts.extend(self.config.suspects.then_some((EngineKind::Granular, Edge::Read, Status::Suspected)));
        let mut outcome = Outcome::Refuted;
        for (engine, weakest, status) in attempts {
            let is_proof = |finding: &Finding| finding.kind == Kind::Race && finding.witness.is_some();
            match self.run(weave(log, start, weakest, Some(pair), Vec::new()), engine, is_proof) {
                Outcome::Found(woven, finding) => return Outcome::Found(woven, Finding { status, ..*finding }.into()),
                Outcome::GivenUp => outcome = Outcome::GivenUp,
                Outcome::Refuted => {}
            }
        }
        outcome
    }

    /// Judges again, with every read's edge, a cycle of locks that ends at the latest step.
    pub fn deadlock(&mut self, log: &Log, cycle: &Finding) -> Outcome {
        let Some(index) =
            cycle.parties.first().and_then(|party| log.find(party.position)).filter(|&it| it >= log.floor)
        else {
            return Outcome::GivenUp;
        };
        let others = cycle.parties.iter().filter_map(|party| log.find(party.position));
        let start = others.fold(index, |start, index| start.min(self.start(log, index)));
        let contexts = contexts(cycle);
        if !self.pay(log, start, contexts.clone()) {
            return Outcome::GivenUp;
        }
        let is_same = |finding: &Finding| finding.kind == Kind::Deadlock && self::contexts(finding) == contexts;
        self.run(weave(log, start, Edge::GuardedRead, None, Vec::new()), EngineKind::Prefix, is_same)
    }

    /// The same for a cycle through a wait that is no acquire.
    pub fn waits(&mut self, log: &Log, cycle: &Cycle, contexts: Contexts) -> Outcome {
        let start =
            self.start(log, cycle.acquire).min(self.start(log, cycle.wait)).min(self.start(log, cycle.first(log)));
        if cycle.first(log) < log.floor || !self.pay(log, start, contexts.clone()) {
            return Outcome::GivenUp;
        }
        let is_same = |finding: &Finding| finding.kind == Kind::Deadlock && self::contexts(finding) == contexts;
        self.run(weave(log, start, Edge::GuardedRead, None, cycle.inserts(log)), EngineKind::Prefix, is_same)
    }

    fn run(&self, woven: Option<Woven>, engine: EngineKind, is_wanted: impl Fn(&Finding) -> bool) -> Outcome {
        let Some(woven) = woven else { return Outcome::GivenUp };
        let config = Config { engine, suspects: false, complete_witnesses: true, ..self.config.clone() };
        let mut findings = Vec::new();
        if Engines::new(config).events(&woven.events, &mut findings).is_err() {
            return Outcome::GivenUp;
        }
        match findings.into_iter().filter(is_wanted).max_by_key(|finding| finding.status) {
            Some(finding) => Outcome::Found(woven, finding.into()),
            None => Outcome::Refuted,
        }
    }

    /// Where an excerpt starts that can move the sections around a step, and leave out some before.
    fn start(&self, log: &Log, mut index: Index) -> Index {
        let slot = usize::from(log.get(index).slot);
        while let Some((Some(previous), step)) = log.previous(slot, index)
            && !step.held.is_empty()
        {
            index = previous;
        }
        index.saturating_sub(self.config.shortcuts.lead_in).max(log.first()).max(log.floor)
    }

    fn pay(&mut self, log: &Log, start: Index, contexts: Contexts) -> bool {
        if self.tries.len() == TRIES_LIMIT {
            self.tries.clear();
        }
        let tries = self.tries.entry(contexts).or_default();
        let cost = SETUP + ENGINES * (log.end() - start + log.slot_count() as u64);
        let can_pay = !log.lost_a_lock && self.credit >= cost + if *tries < FIRST_TRIES { 0 } else { RESERVED };
        if can_pay {
            (*tries, self.credit) = (tries.saturating_add(1), self.credit - cost);
        }
        can_pay
    }

    /// Whether a chain of reads leads from a moment to a slot's next event. Most candidates end here: a thread knows
    /// whose writes it has read, but not whose writes those had read.
    fn follows(&mut self, log: &Log, slot: usize, moment: Moment) -> bool {
        let slots = log.slot_count().max(moment.slot() + 1);
        self.known.resize(self.known.len().max(slots), Vec::new());
        let known = &mut self.known[slot];
        known.resize(known.len().max(slots), 0);
        known[slot] = u64::MAX;
        let weakest = if self.config.suspects { Edge::Read } else { Edge::GuardedRead };
        let mut steps = (log.locate(moment).unwrap_or(log.first())..log.end()).rev().map(|index| log.get(index));
        while known[moment.slot()] < moment.time()
            && self.credit > 0
            && let Some(step) = steps.next()
        {
            self.credit -= 1;
            if let Op::Follow(source, edge) = step.op
                && edge <= weakest
                && step.time <= known[usize::from(step.slot)]
                && let Some(time) = known.get_mut(source.slot())
            {
                *time = source.time().max(*time);
            }
        }
        known[moment.slot()] >= moment.time()
    }
}

pub(super) fn contexts(finding: &Finding) -> Contexts {
    let mut contexts: Contexts = finding.parties.iter().map(|party| party.context).collect();
    contexts.sort();
    contexts
}
