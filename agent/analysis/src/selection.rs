//! The engines that run together, from the surest to the least sure.
//!
//! Every engine sees every step. A pair that a surer engine has reported is not reported again by a later one.

use crate::config::{Config, EngineKind};
use crate::engine::{Engine, KeptEvent, LatestOf, Proof, Step, StepOp};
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

    /// Has each engine sweep, if that would pay for itself by now.
    pub fn tidy(&mut self) {
        self.default.observed.tidy();
        self.for_each_predictor(|engine, latest| engine.tidy(latest));
    }

    pub fn sweep(&mut self) {
        self.default.observed.sweep();
        self.for_each_predictor(|engine, latest| engine.sweep(latest));
    }

    fn for_each_predictor(&mut self, act: impl Fn(&mut dyn Engine, LatestOf<'_>)) {
        let DefaultEngines { observed, predictor, .. } = &mut self.default;
        let observed = &*observed;
        let latest = |cell| observed.latest(cell);
        predictor.iter_mut().for_each(|engine| act(engine, &latest));
        self.extra.iter_mut().for_each(|engine| act(engine.as_mut(), &latest));
    }
}

impl DefaultEngines {
    #[inline(always)]
    fn step_with(&mut self, extra: &mut [Box<dyn Engine>], step: Step, op: StepOp<'_>) {
        self.observed.step(
            step,
            op,
            &mut self.proofs,
            #[inline(always)]
            |latest, out| {
                if let Some(predictor) = &mut self.predictor {
                    predictor.step(step, op, latest, out);
                }
                for engine in extra {
                    engine.step(step, op, latest, out);
                }
            },
        );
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
