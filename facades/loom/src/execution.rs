//! What belongs to one run of a model: its threads, lazy statics and allocations.

use std::any::Any;
use std::cell::RefCell;
use std::collections::HashMap;
use std::panic::resume_unwind;
use std::sync::atomic::{AtomicIsize, Ordering};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use foresee::sync::OnceLock;
use foresee::sync::mpsc::{Sender, channel};

use crate::turns::Turns;

pub(crate) type Panic = Box<dyn Any + Send>;
pub(crate) type Slot = Arc<OnceLock<Value>>;

/// A lazy static. loom asks for neither `Send` nor `Sync` of it.
pub(crate) struct Value(pub Box<dyn Any>);

// SAFETY: under loom every thread of a model shares the value, and the test is written for that.
unsafe impl Send for Value {}
// SAFETY: as above.
unsafe impl Sync for Value {}

pub(crate) struct Execution {
    pub turns: Arc<Turns>,
    statics: Mutex<HashMap<usize, Slot>>,
    pub allocations: AtomicIsize,
    pub arcs: AtomicIsize,
}

/// A thread's place in an execution. The execution is over when every one of these is dropped.
#[derive(Clone)]
pub(crate) struct Membership {
    pub execution: Arc<Execution>,
    pub panics: Sender<Panic>,
}

thread_local!(static CURRENT: RefCell<Option<Membership>> = const { RefCell::new(None) });

impl Membership {
    pub fn current() -> Option<Self> {
        CURRENT.try_with(|current| current.borrow().clone()).ok().flatten()
    }

    /// Lasts until the thread's thread-locals are destroyed. Those of the test come later, and so go first.
    pub fn enter(self) {
        CURRENT.set(Some(self));
    }
}

/// The execution that this thread is part of.
pub(crate) fn current() -> Option<Arc<Execution>> {
    CURRENT.try_with(|current| Some(current.borrow().as_ref()?.execution.clone())).ok().flatten()
}

impl Execution {
    /// Runs `body` and waits for every thread that it starts. As under loom, a panic in any of them fails it.
    pub fn run(turns: Arc<Turns>, body: Arc<impl Fn() + Send + Sync + 'static>) {
        let (statics, allocations, arcs) = Default::default();
        let execution = Arc::new(Self { turns, statics, allocations, arcs });
        let (panics, ended) = channel();
        drop(crate::thread::spawn_in(Some(Membership { execution: execution.clone(), panics }), move || body()));
        if let Ok(panic) = ended.recv() {
            resume_unwind(panic);
        }
        let statics = std::mem::take(&mut *execution.statics());
        drop(statics);
        let leaked = execution.allocations.load(Ordering::Relaxed);
        assert!(leaked <= 0, "Allocation leaked: {leaked} of them");
        let leaked = execution.arcs.load(Ordering::Relaxed);
        assert!(leaked == 0, "Arc leaked: {leaked} of them");
    }

    pub fn slot(&self, key: usize) -> Slot {
        self.statics().entry(key).or_default().clone()
    }

    fn statics(&self) -> MutexGuard<'_, HashMap<usize, Slot>> {
        self.statics.lock().unwrap_or_else(PoisonError::into_inner)
    }
}
