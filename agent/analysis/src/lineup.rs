//! The engines that run together, from the surest to the least sure.

use crate::config::{Config, EngineKind};
use crate::cuts::Cuts;
use crate::engine::{Action, Engine, Output, Proof, Step};
use crate::event::Position;
use crate::intake::Sink;
use crate::nfa::Nfa;
use crate::observed::Observed;
use crate::slots::ThreadSlot;

pub(crate) struct Lineup {
    pub usual: Usual,
    pub extra: Vec<Box<dyn Engine>>,
}

/// The engines that run by default. As a sink of their own, they are inlined into each common operation.
pub(crate) struct Usual {
    pub observed: Observed,
    pub cuts: Option<Cuts>,
    /// From the current event, of which at most one step can prove anything.
    pub proofs: Vec<Proof>,
}

impl Lineup {
    pub fn new(config: &Config) -> Self {
        let cuts = (config.engine != EngineKind::Shb).then(|| Cuts::proving(config));
        let mut extra: Vec<Box<dyn Engine>> = Vec::new();
        if config.engine == EngineKind::Nfa {
            extra.push(Box::new(Nfa::new(config)));
        }
        if config.suspects {
            extra.push(Box::new(Cuts::suspecting(config)));
        }
        Self { usual: Usual { observed: Observed::new(config.partition), cuts, proofs: Vec::new() }, extra }
    }

    pub fn predictors(&self) -> impl Iterator<Item = &dyn Engine> {
        self.usual.cuts.iter().map(|cuts| cuts as &dyn Engine).chain(self.extra.iter().map(Box::as_ref))
    }

    pub fn predictors_mut(&mut self) -> impl Iterator<Item = &mut (dyn Engine + 'static)> {
        self.usual.cuts.iter_mut().map(|cuts| cuts as &mut dyn Engine).chain(self.extra.iter_mut().map(Box::as_mut))
    }
}

impl Usual {
    /// `observed` moves on last, since a racing read need not follow the write that it saw.
    #[inline(always)]
    fn step_with(&mut self, extra: &mut [Box<dyn Engine>], step: Step, action: Action<'_>) {
        let mut out = Output { happens_before: self.observed.clock(step.slot), proofs: &mut self.proofs };
        if let Some(cuts) = &mut self.cuts {
            cuts.step(step, action, &mut out);
        }
        for engine in extra {
            engine.step(step, action, &mut out);
        }
        self.observed.step(step, action, &mut self.proofs);
    }
}

impl Sink for Usual {
    #[inline(always)]
    fn step(&mut self, step: Step, action: Action<'_>) {
        self.step_with(&mut [], step, action);
    }

    fn follows(&self, thread: ThreadSlot, other: ThreadSlot, position: Position) -> bool {
        self.observed.follows(thread, other, position)
            && self.cuts.iter().all(|cuts| cuts.follows(thread, other, position))
    }
}

impl Sink for Lineup {
    #[inline(never)]
    fn step(&mut self, step: Step, action: Action<'_>) {
        self.usual.step_with(&mut self.extra, step, action);
    }

    fn follows(&self, thread: ThreadSlot, other: ThreadSlot, position: Position) -> bool {
        self.usual.follows(thread, other, position)
            && self.extra.iter().all(|engine| engine.follows(thread, other, position))
    }
}
