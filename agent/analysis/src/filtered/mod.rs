//! The analysis of a run in which all memory is watched.
//!
//! Its stream has no accesses. It has lock operations, *edges* (this thread must stay after that moment of another),
//! and pairs of accesses that the threads themselves found. An unordered pair is a race already. A *candidate* is a
//! pair that this run ordered, perhaps only through locks.
//!
//! The latest steps are kept in a log. To judge a candidate, the log from its first access on is woven into an
//! ordinary trace, and the engines look for a witness in that. A cycle of locks is judged in the same way.
//!
//! Every witness respects every edge, and the edges stand for all the accesses that were not sent. So a prediction
//! is as sound as on the whole trace. What is too old for the log, or too costly, is given up and counted.

mod cycles;
mod excerpt;
mod held;
mod log;
mod probation;
mod prover;
mod slots;
mod unseen;
mod waits;

use rustc_hash::{FxHashMap, FxHashSet};

use crate::config::{Config, EngineKind};
use crate::event::{AccessKind, ContextId, Event, Mode, ObjectId, Op, Position, ThreadId};
use crate::finding::{Doubt, Excerpt, Finding, Handoff, Kind, Party, Status, Stop, Witness};
use crate::moment::{Moment, Pair};
use excerpt::{Access, Woven};
use log::{Index, Log, LoggedStep};
use probation::Probation;
use prover::{Contexts, Outcome, Prover};
use waits::Waits;

/// The most findings that are remembered as settled.
const SETTLED_LIMIT: usize = 1 << 16;

pub(crate) struct Filtered {
    log: Log,
    prover: Prover,
    waits: Waits,
    probation: Probation,
    /// What each thread has said of the pair that it is about to complete.
    pending: FxHashMap<ThreadId, Pending>,
    /// Proved already, so that further instances are not worth an excerpt.
    proved: FxHashSet<Contexts>,
    /// Cycles that have had a verdict.
    judged: FxHashSet<Contexts>,
    /// Candidates that were neither proved nor refuted.
    pub given_up: u64,
}

#[derive(Clone, Copy, Default)]
struct Pending {
    origin: ContextId,
    offset: Option<u64>,
    first: Option<Access>,
}

impl Filtered {
    pub fn new(config: &Config) -> Self {
        let (waits, probation, pending, proved, judged) = Default::default();
        let capacity = config.shortcuts.logged_steps.min(config.memory_limit.0 / 4 / size_of::<LoggedStep>());
        Self {
            log: Log::new(capacity),
            prover: Prover::new(config),
            waits,
            probation,
            pending,
            proved,
            judged,
            given_up: 0,
        }
    }

    pub fn find_suspects(&mut self) {
        self.prover.config.suspects = true;
    }

    /// Takes the next events, and the `cycles` that the engines found among their locks with no regard for edges.
    pub fn events(&mut self, events: &[(Position, Event)], cycles: Vec<Finding>, findings: &mut Vec<Finding>) {
        let mut rest = events;
        for cycle in cycles {
            let earlier;
            (earlier, rest) = rest.split_at(rest.partition_point(|(position, _)| *position <= cycle.position()));
            self.take(earlier, findings);
            self.take_cycle(cycle, findings);
        }
        self.take(rest, findings);
    }

    #[inline(never)]
    fn take(&mut self, events: &[(Position, Event)], findings: &mut Vec<Finding>) {
        for (position, event) in events {
            self.prover.earn();
            let is_logged = self.log.push(*position, event);
            match event.op {
                Op::Within(_) | Op::Earlier(..) | Op::Conflict(..) => {
                    findings.extend(self.part_of_pair(*position, event))
                }
                Op::Acquire(_, Mode::Exclusive) if !self.waits.has_second_reads() => {}
                Op::Acquire(..) | Op::Join(_) if is_logged => {
                    if let Some(cycle) = self.waits.after_step(&self.log) {
                        findings.extend(self.cycle_of_waits(&cycle));
                    }
                }
                Op::Release(lock) | Op::Unrecognised(lock) | Op::Free(lock) if !self.probation.is_empty() => {
                    self.end_probation(lock, findings)
                }
                _ => {}
            }
        }
    }

    #[inline(never)]
    fn part_of_pair(&mut self, position: Position, event: &Event) -> Option<Finding> {
        let Event { thread, op, context } = *event;
        match op {
            Op::Within(offset) => {
                _ = self.pending.insert(thread, Pending { origin: context, offset: Some(offset), first: None })
            }
            Op::Earlier(moment, kind) => {
                self.pending.entry(thread).or_default().first = Some(Access { moment, kind, context })
            }
            Op::Conflict(cell, kind, pair) => return self.conflict(position, event, cell, kind, pair),
            _ => unreachable!("{op:?} is no part of a pair"),
        }
        None
    }

    fn conflict(
        &mut self,
        at: Position,
        event: &Event,
        cell: ObjectId,
        kind: AccessKind,
        pair: Pair,
    ) -> Option<Finding> {
        let Pending { origin, offset, first } = self.pending.remove(&event.thread)?;
        let (first, slot) = (first?, self.log.slot(event.thread)?);
        let now = Moment::new(slot, self.log.time(slot));
        let second = Access { moment: now, kind, context: event.context };
        let (mut status, mut proof) = (if pair == Pair::Volatile { Status::Suspected } else { Status::Observed }, None);
        if pair == Pair::Candidate {
            let (woven, found) = self.prove(first, second)?;
            (status, proof) = (found.status, Some((woven, found)));
        }

        let party = |access: Access, position, thread, locks| Party {
            position,
            thread,
            context: access.context,
            act: access.kind.into(),
            object: cell,
            origin,
            offset,
            locks,
            sleeper: None,
        };
        // The first access is no event. It goes by the position just after its thread's step before it.
        let before = self.log.step_before(first.moment);
        let position = before.map_or(Position(1), |step| step.position.next()).min(at.previous());
        let earlier = party(first, position, self.log.owner(first.moment), before.map(|step| step.held.oldest_first()));
        let later = party(second, at, event.thread, Some(self.log.held(slot).oldest_first()));
        let doubt = if pair == Pair::Volatile { Doubt::Volatile } else { Doubt::Data };
        let mut finding = Finding {
            kind: Kind::Race,
            status,
            parties: [earlier, later].into(),
            witness: None,
            hidden_by: None,
            doubt: (status == Status::Suspected).then_some(doubt),
            excerpt: None,
        };
        if let Some((woven, found)) = proof {
            self.attach_proof(&mut finding, woven, *found);
        }
        Some(finding)
    }

    fn prove(&mut self, first: Access, second: Access) -> Option<(Woven, Box<Finding>)> {
        let contexts = Contexts::from([first.context, second.context]);
        if self.prover.config.engine == EngineKind::Shb || self.proved.contains(&contexts) {
            return None;
        }
        match self.prover.race(&self.log, [first, second]) {
            Outcome::Found(woven, found) => {
                if found.status == Status::Predicted {
                    remember(&mut self.proved, contexts);
                }
                return Some((woven, found));
            }
            Outcome::GivenUp => self.given_up += 1,
            Outcome::Refuted => {}
        }
        None
    }

    /// Says in the stream's own terms what was `found` in an excerpt.
    fn attach_proof(&self, finding: &mut Finding, woven: Woven, found: Finding) {
        let stop = |stop: &Stop| {
            let slot = stop.thread.0 as usize;
            let party = found.parties.iter().zip(&finding.parties).find(|(party, _)| party.thread == stop.thread);
            if let Some((_, party)) = party.filter(|(party, _)| stop.through.next() >= party.position) {
                return Some(Stop { thread: party.thread, through: party.position.previous() });
            }
            let end: Index = woven.step_at(stop.through)? + 1;
            let (_, step) = self.log.previous(slot, end)?;
            Some(Stop { thread: self.log.thread(step), through: step.position })
        };
        let stops = |stops: &[Stop]| stops.iter().filter_map(stop).collect();
        let witness = found.witness.as_ref().filter(|_| finding.status == Status::Predicted);
        let witness = witness.map(|it| Witness { prefix: stops(&it.prefix), grain: stops(&it.grain) });
        finding.witness = witness;
        finding.hidden_by = found.hidden_by.and_then(|handoff| {
            Some(Handoff { position: self.log.get(woven.step_at(handoff.position)?).position, ..handoff })
        });
        if self.prover.config.complete_witnesses && finding.witness.is_some() {
            finding.excerpt = Some(Box::new(Excerpt { events: woven.events, finding: found }));
        }
    }
}

/// Returns whether it is new.
fn remember(set: &mut FxHashSet<Contexts>, contexts: Contexts) -> bool {
    if set.len() == SETTLED_LIMIT {
        set.clear();
    }
    set.insert(contexts)
}
