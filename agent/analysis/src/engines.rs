//! The engines that read whole traces, and the budget that they share.
//!
//! When a sweep cannot get back under `memory_limit`, guarded cells are shelved. If that is not enough, all that came
//! before is ordered before all that follows, which is a *reset*. Both can hide a finding, never invent one, and are counted.

use smallvec::SmallVec;

use crate::config::Config;
use crate::deadlock;
use crate::engine::{Engine, Proof};
use crate::event::{Event, Position, ThreadId};
use crate::finding::{Doubt, Finding, GivenUp, Kind, Party, Status, Witness};
use crate::intake::{IllFormed, Intake};
use crate::lookahead::{CACHED_ROWS, Lookahead, STRIDE};
use crate::observed::Observed;
use crate::predictor::Predictor;
use crate::selection::AllEngines;
use crate::withheld::{Withheld, Withholding};

/// The most events between two chances to sweep.
const UPKEEP_INTERVAL: usize = 256;

/// About the most that one event adds: a few rows, and two clocks.
const EVENT_BYTES: usize = 768;
const EVENT_BYTES_PER_THREAD: usize = 2 * size_of::<Position>();

pub(crate) struct Engines {
    intake: Intake,
    engines: AllEngines,
    /// Set if the stream is filtered, unless that shortcut is off.
    withheld: Option<Withheld>,
    pub config: Config,
    until_upkeep: usize,
    /// Counted from the next upkeep.
    until_audit: usize,
}

impl Engines {
    pub fn new(config: Config) -> Self {
        Self {
            intake: Intake::new(&config),
            engines: AllEngines::new(&config),
            withheld: None,
            config,
            until_upkeep: 1,
            until_audit: 0,
        }
    }

    /// Says that the stream is filtered, so that only cycles of locks are left to find.
    pub fn expect_no_accesses(&mut self) {
        self.withheld = self.config.shortcuts.withholds_sections.then(Withheld::default);
    }

    pub fn events(
        &mut self,
        mut events: &[(Position, Event)],
        findings: &mut Vec<Finding>,
    ) -> Result<(), (Position, IllFormed)> {
        let mut lookahead = Lookahead::default();
        while !events.is_empty() {
            let mut length = self.until_upkeep.min(events.len());
            if self.withheld.is_none() && self.row_bytes() > CACHED_ROWS {
                lookahead.advance(events, &self.intake, &self.engines.default);
                length = length.min(STRIDE);
            }
            let run;
            (run, events) = events.split_at(length);
            let outcome = match (&self.withheld, &self.engines.extra[..]) {
                (Some(_), _) => self.run::<true, true>(run, findings),
                (None, []) => self.run::<false, false>(run, findings),
                (None, _) => self.run::<false, true>(run, findings),
            };
            for hang in self.intake.take_hangs().into_iter().filter(|_| self.config.partition.leads()) {
                let later = findings.iter().rev().take_while(|it| it.position() > hang.position()).count();
                findings.insert(findings.len() - later, hang);
            }
            outcome?;
            self.until_upkeep -= run.len();
            if self.until_upkeep == 0 {
                self.do_upkeep();
            }
        }
        Ok(())
    }

    /// Each way gets a copy of the code. Without `ALL`, only the default engines run, and they are inlined.
    #[inline(never)]
    fn run<const WITHHOLDS: bool, const ALL: bool>(
        &mut self,
        events: &[(Position, Event)],
        findings: &mut Vec<Finding>,
    ) -> Result<(), (Position, IllFormed)> {
        for &(position, ref event) in events {
            let Self { intake, engines, withheld, .. } = self;
            let outcome = match withheld {
                Some(withheld) if WITHHOLDS => {
                    intake.event(position, event, &mut Withholding { withheld, sink: engines })
                }
                _ if ALL => intake.event(position, event, engines),
                _ => intake.event(position, event, &mut engines.default),
            };
            outcome.map_err(|fault| (position, fault))?;
            if !self.engines.default.proofs.is_empty() {
                self.conclude(findings);
            }
        }
        Ok(())
    }

    pub fn stuck(&self) -> Vec<Finding> {
        if !self.config.partition.leads() {
            return Vec::new();
        }
        deadlock::stuck(&self.intake).into_iter().map(|proof| self.finding(&proof)).collect()
    }

    pub fn doomed(&self) -> Vec<ThreadId> {
        deadlock::doomed(&self.intake)
    }

    pub fn find_suspects(&mut self) {
        if !std::mem::replace(&mut self.config.suspects, true) {
            self.engines.extra.push(Box::new(Predictor::suspecting(&self.config)));
        }
    }

    pub fn given_up(&self) -> GivenUp {
        let mut total = if self.config.partition.leads() { self.intake.given_up() } else { GivenUp::default() };
        self.engines.predictors().for_each(|engine| total += engine.given_up());
        total
    }

    pub fn bytes(&self) -> usize {
        let predictors: usize = self.engines.predictors().map(Engine::bytes).sum();
        self.row_bytes() + self.intake.bytes() + self.engines.default.observed.bytes() + predictors
    }

    /// The engines' tables never shrink, but a dead object's row is used again.
    fn row_bytes(&self) -> usize {
        self.intake.live_objects() * (Observed::ROW + self.engines.predictors().count() * Predictor::ROW)
    }

    #[cold]
    fn conclude(&mut self, findings: &mut Vec<Finding>) {
        findings.extend(self.engines.default.proofs.iter().map(|proof| self.finding(proof)));
        self.engines.default.proofs.clear();
    }

    fn finding(&self, proof: &Proof) -> Finding {
        let threads = &self.intake.threads;
        let mut parties: SmallVec<[Party; 2]> =
            proof.parties.iter().map(|(event, object)| event.party(*object)).collect();
        parties.sort_by_key(|party| party.position);
        let witness = proof.schedule.as_ref().filter(|_| proof.status != Status::Suspected);
        let hidden_by = match &proof.parties[..] {
            [(first, _), (second, _)] if proof.kind == Kind::Race && proof.status != Status::Observed => {
                self.engines.default.observed.handoff(first, second.slot)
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
            excerpt: None,
        }
    }

    #[cold]
    fn do_upkeep(&mut self) {
        self.engines.tidy();
        if self.until_audit == 0 {
            self.audit();
        }
        self.until_upkeep = self.until_audit.min(UPKEEP_INTERVAL);
        self.until_audit -= self.until_upkeep;
    }

    fn audit(&mut self) {
        let limit = self.config.memory_limit.0;
        let forced = self.config.shortcuts.sweep_every;
        if forced.is_some() || self.bytes() > limit {
            self.engines.sweep();
            // Slack, or a program that sits at the limit would sweep at every audit.
            let is_short = |engines: &Self| engines.bytes() > limit - limit / 8;
            if self.withheld.is_none() && (is_short(self) || self.config.shortcuts.shelves_always) {
                self.intake.shelve(&mut self.engines);
                self.engines.sweep();
            }
            if is_short(self) {
                self.reset();
                self.engines.sweep();
            }
        }
        let per_event = EVENT_BYTES + EVENT_BYTES_PER_THREAD * self.intake.threads.len();
        self.until_audit = forced.unwrap_or(limit / 4 / per_event).max(1);
    }

    fn reset(&mut self) {
        match &mut self.withheld {
            Some(withheld) => self.intake.reset(&mut Withholding { withheld, sink: &mut self.engines }),
            None => self.intake.reset(&mut self.engines),
        }
    }
}
