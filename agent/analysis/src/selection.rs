//! The engines that run together, from the surest to the least sure.
//!
//! Every engine sees every step. A pair that a surer engine has reported is not reported again by a later one.

use crate::config::{Config, EngineKind};
use crate::engine::{Engine, KeptEvent, Output, Proof, Step, StepOp};
use crate::event::Position;
use crate::intake::Sink;
use crate::nfa::Nfa;
use crate::observed::Observed;
use crate::predictor::Predictor;
use crate::slots::{ObjectSlot, ThreadSlot};

pub(crate) struct AllEngines {
    pub default: DefaultEngines,
    pub extra: Vec<Box<dyn Engine>>,
}

/// The engines that run by default. As a sink of their own, they are inlined into each common operation.
pub(crate) struct DefaultEngines {
    pub observed: Observed,
    pub predictor: Option<Predictor>,
    /// From the current event, of which at most one step can prove anything.
    pub proofs: Vec<Proof>,
}

impl AllEngines {
    pub fn new(config: &Config) -> Self {
        let predictor = (config.engine != EngineKind::Shb).then(|| Predictor::proving(config));
        let mut extra: Vec<Box<dyn Engine>> = Vec::new();
        if config.engine == EngineKind::Nfa {
            extra.push(Box::new(Nfa::new(config)));
        }
        if config.suspects {
            extra.push(Box::new(Predictor::suspecting(config)));
        }
        Self {
            default: DefaultEngines { observed: Observed::new(config.partition), predictor, proofs: Vec::new() },
            extra,
        }
    }

    pub fn predictors(&self) -> impl Iterator<Item = &dyn Engine> {
        self.default
            .predictor
            .iter()
            .map(|predictor| predictor as &dyn Engine)
            .chain(self.extra.iter().map(Box::as_ref))
    }

    pub fn predictors_mut(&mut self) -> impl Iterator<Item = &mut (dyn Engine + 'static)> {
        self.default
            .predictor
            .iter_mut()
            .map(|predictor| predictor as &mut dyn Engine)
            .chain(self.extra.iter_mut().map(Box::as_mut))
    }
}

impl DefaultEngines {
    /// `observed` moves on last, since a racing read need not follow the write that it saw.
    #[inline(always)]
    fn step_with(&mut self, extra: &mut [Box<dyn Engine>], step: Step, op: StepOp<'_>) {
        let mut out = Output { happens_before: self.observed.clock(step.slot), proofs: &mut self.proofs };
        if let Some(predictor) = &mut self.predictor {
            predictor.step(step, op, &mut out);
        }
        for engine in extra {
            engine.step(step, op, &mut out);
        }
        self.observed.step(step, op, &mut self.proofs);
    }
}

impl Sink for DefaultEngines {
    #[inline(always)]
    fn step(&mut self, step: Step, op: StepOp<'_>) {
        self.step_with(&mut [], step, op);
    }

    fn follows(&self, thread: ThreadSlot, other: ThreadSlot, position: Position) -> bool {
        self.observed.follows(thread, other, position)
            && self.predictor.iter().all(|predictor| predictor.follows(thread, other, position))
    }

    fn guarded_accesses(&self, cell: ObjectSlot) -> Option<[Option<&KeptEvent>; 2]> {
        self.observed.guarded_accesses(cell)
    }

    fn restore(&mut self, cell: ObjectSlot, access: &KeptEvent) {
        self.observed.restore(cell, access);
    }
}

impl Sink for AllEngines {
    #[inline(never)]
    fn step(&mut self, step: Step, op: StepOp<'_>) {
        self.default.step_with(&mut self.extra, step, op);
    }

    fn follows(&self, thread: ThreadSlot, other: ThreadSlot, position: Position) -> bool {
        self.default.follows(thread, other, position)
            && self.extra.iter().all(|engine| engine.follows(thread, other, position))
    }

    fn guarded_accesses(&self, cell: ObjectSlot) -> Option<[Option<&KeptEvent>; 2]> {
        self.default.guarded_accesses(cell)
    }

    fn restore(&mut self, cell: ObjectSlot, access: &KeptEvent) {
        self.default.restore(cell, access);
    }
}
