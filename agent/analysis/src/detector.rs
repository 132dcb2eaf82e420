//! The engines behind one door, and the budget that they share.

use smallvec::SmallVec;

use crate::config::{Config, EngineKind};
use crate::cuts::Cuts;
use crate::deadlock;
use crate::engine::{Engine, Output, Proof, Step};
use crate::event::{Event, Op, Position, ThreadId};
use crate::finding::{Doubt, Finding, GivenUp, Kind, Status, Witness};
use crate::intake::{IllFormed, Intake, Sink};
use crate::nfa::Nfa;
use crate::observed::Observed;
use crate::slots::ThreadSlot;

/// The most events between two checks of the budget, while few objects are alive.
const AUDIT_INTERVAL: usize = 1 << 16;
/// About how many objects stay in the processor's cache unaided.
const CACHED_OBJECTS: usize = 1024;

/// Finds races and deadlocks in a stream of events, within a memory limit.
pub struct Detector {
    intake: Intake,
    engines: Engines,
    config: Config,
    until_audit: usize,
}

struct Engines {
    observed: Observed,
    /// Named apart from the others, so that its steps are inlined.
    cuts: Option<Cuts>,
    /// From the surest to the least sure.
    others: Vec<Box<dyn Engine>>,
    current: Vec<Proof>,
    proved: Vec<Proof>,
}

impl Engines {
    fn predictors(&self) -> impl Iterator<Item = &dyn Engine> {
        self.cuts.iter().map(|cuts| cuts as &dyn Engine).chain(self.others.iter().map(Box::as_ref))
    }
}

impl Sink for Engines {
    #[inline(always)]
    fn step(&mut self, step: &Step<'_>) {
        // Before `observed` moves on, since a racing read need not follow the write that it saw.
        let mut out = Output { happens_before: self.observed.clock(step.slot), proofs: &mut self.current };
        if let Some(cuts) = &mut self.cuts {
            cuts.step(step, &mut out);
        }
        for engine in &mut self.others {
            engine.step(step, &mut out);
        }
        self.observed.step(step, &mut self.current);
        if !self.current.is_empty() {
            self.proved.append(&mut self.current);
        }
    }

    fn follows(&self, thread: ThreadSlot, other: ThreadSlot, position: Position) -> bool {
        self.observed.follows(thread, other, position)
            && self.predictors().all(|engine| engine.follows(thread, other, position))
    }
}

impl Detector {
    /// How many events are worth showing to [`Self::anticipate`] at once.
    pub const LOOKAHEAD: usize = 128;

    /// A detector that has seen nothing.
    pub fn new(config: Config) -> Self {
        let cuts = (config.engine != EngineKind::Shb).then(|| Cuts::proving(&config));
        let mut others: Vec<Box<dyn Engine>> = Vec::new();
        if config.engine == EngineKind::Nfa {
            others.push(Box::new(Nfa::new(&config)));
        }
        if config.suspects {
            others.push(Box::new(Cuts::suspecting(&config)));
        }
        let observed = Observed::new(config.partition);
        Self {
            intake: Intake::new(&config),
            engines: Engines { observed, cuts, others, current: Vec::new(), proved: Vec::new() },
            config,
            until_audit: 1,
        }
    }

    /// Takes the next event, and appends what it completes to `findings`.
    ///
    /// # Errors
    /// The event is left out if no run could have produced it.
    pub fn event(&mut self, position: Position, event: &Event, findings: &mut Vec<Finding>) -> Result<(), IllFormed> {
        self.intake.event(position, event, &mut self.engines)?;
        if !self.engines.proved.is_empty() {
            self.conclude(findings);
        }
        self.until_audit -= 1;
        if self.until_audit == 0 {
            self.audit();
        }
        Ok(())
    }

    /// Brings into the cache what the next [`Self::LOOKAHEAD`] events will need. It changes no result.
    ///
    /// With many cells, most of the time goes in waiting for their rows. Loaded together, the waits overlap.
    pub fn anticipate<'a>(&self, events: impl Iterator<Item = &'a Event>) {
        if self.intake.live_objects() < CACHED_OBJECTS {
            return;
        }
        let (mut cells, mut previous) = (SmallVec::<[_; Self::LOOKAHEAD]>::new(), None);
        for event in events {
            if let Op::Access(cell, _) = event.op
                && previous.replace(cell) != Some(cell)
            {
                cells.extend(self.intake.slot(cell));
            }
        }
        self.engines.observed.anticipate(&cells);
        self.engines.cuts.iter().for_each(|cuts| cuts.anticipate(&cells));
    }

    /// The cycles of threads that wait for each other after the events so far.
    pub fn stuck(&self) -> Vec<Finding> {
        if !self.config.partition.leads() {
            return Vec::new();
        }
        deadlock::stuck(&self.intake).into_iter().map(|proof| self.finding(&proof)).collect()
    }

    /// The threads that can never run again: those on a cycle, and those that wait for them.
    pub fn doomed(&self) -> Vec<ThreadId> {
        deadlock::doomed(&self.intake)
    }

    /// Looks for suspected races from here on.
    pub fn find_suspects(&mut self) {
        if !std::mem::replace(&mut self.config.suspects, true) {
            self.engines.others.push(Box::new(Cuts::suspecting(&self.config)));
        }
    }

    /// What was given up so far.
    pub fn given_up(&self) -> GivenUp {
        let mut total = if self.config.partition.leads() { self.intake.given_up() } else { GivenUp::default() };
        self.engines.predictors().for_each(|engine| total += engine.given_up());
        total
    }

    /// The memory that counts toward the limit.
    pub fn bytes(&self) -> usize {
        let predictors: usize = self.engines.predictors().map(Engine::bytes).sum();
        // The engines' tables never shrink, but a dead object's row is used again.
        let row = Observed::ROW + self.engines.predictors().count() * Cuts::ROW;
        self.intake.live_objects() * row + self.intake.bytes() + self.engines.observed.bytes() + predictors
    }

    #[cold]
    fn conclude(&mut self, findings: &mut Vec<Finding>) {
        findings.extend(self.engines.proved.iter().map(|proof| self.finding(proof)));
        self.engines.proved.clear();
    }

    fn finding(&self, proof: &Proof) -> Finding {
        let threads = &self.intake.threads;
        let mut parties: Vec<_> = proof.parties.iter().map(|(event, object)| event.party(*object)).collect();
        parties.sort_by_key(|party| party.position);
        let witness = proof.schedule.as_ref().filter(|_| proof.status != Status::Suspected);
        let hidden_by = match &proof.parties[..] {
            [(first, _), (second, _)] if proof.kind == Kind::Race && proof.status != Status::Observed => {
                self.engines.observed.handoff(first, second.slot)
            }
            _ => None,
        };
        let unseen = proof.parties.iter().any(|(event, _)| threads[event.slot].followed_unseen > event.position);
        Finding {
            kind: proof.kind,
            status: proof.status,
            parties,
            witness: witness
                .map(|cuts| Witness { prefix: threads.stops(&cuts.prefix), grain: threads.stops(&cuts.grain) }),
            hidden_by,
            doubt: (proof.status == Status::Suspected).then_some(if unseen { Doubt::UnseenOrder } else { Doubt::Data }),
        }
    }

    #[cold]
    fn audit(&mut self) {
        let limit = self.config.memory_limit.0;
        let forced = self.config.shortcuts.sweep_every;
        if forced.is_some() || self.bytes() > limit {
            self.sweep();
            // Slack, or a program that sits at the limit would sweep at every audit.
            if self.bytes() > limit - limit / 8 {
                self.intake.reset(&mut self.engines);
                self.sweep();
            }
        }
        // One event adds about a clock and a few rows. Counting walks every object, so that sets the pace too.
        let per_event = 768 + 16 * self.intake.threads.len();
        let interval = AUDIT_INTERVAL.max(4 * self.intake.live_objects()).min(limit / 4 / per_event);
        self.until_audit = forced.unwrap_or(interval).max(1);
    }

    fn sweep(&mut self) {
        self.engines.cuts.iter_mut().for_each(Cuts::sweep);
        self.engines.others.iter_mut().for_each(|engine| engine.sweep());
    }
}
