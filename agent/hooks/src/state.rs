//! What the hooks keep for each watched thread.

use std::rc::Rc;

use foresee_analysis::{Class, ContextId, ObjectId, Op, ThreadId};
use foresee_runtime::embedding::{self, Control, Steered};
use foresee_shadow::{CallStack, Host, Pending, StackCache, StackTree, Thread};
use foresee_trace::Site;
use rustc_hash::FxHashMap;

use crate::abi::Hint;
use crate::contexts::{self, CACHES, Key, TREE};
use crate::hangs::tasks::Polls;
use crate::spinning::Spin;
use crate::{interposed, kernel, labels, libraries};

/// The id of the thread that runs `main`.
pub const MAIN: ThreadId = ThreadId(1);

/// The process, as the shadow sees it.
#[derive(Clone, Copy)]
pub struct Process;

impl Host for Process {
    #[inline(always)]
    fn send(&self, thread: ThreadId, op: Op, context: ContextId) {
        embedding::event(thread, op, context);
        if matches!(op, Op::Begin(_)) && thread == MAIN {
            embedding::control(Control::Name(thread, "main".into()));
        }
    }

    fn locate(&self, address: usize) -> (ContextId, u64) {
        match labels::of(address) {
            Some(label) => (TREE.child(StackTree::ROOT, Key::Label.with(label)), 0),
            None => contexts::locate(address),
        }
    }

    fn is_trap(&self, address: usize) -> bool {
        interposed::signals::is_trap(address)
    }

    fn may_be_recycled(&self, address: usize) -> bool {
        libraries::late::contains(address)
    }

    fn give_up(&self, problem: &'static str) {
        embedding::abandon(problem);
    }
}

/// The depths of the calls that a thread prints in and locks in, for when a panic leaves them.
#[derive(Clone, Copy, Default)]
pub struct Depths {
    pub print: usize,
    pub call: Option<usize>,
}

pub struct State {
    pub thread: Thread<Process>,
    /// The address of the writer that its latest `println!` formats into.
    pub output: usize,
    pub stacks: StackCache,
    /// The memory of its call stack.
    pub frames: Vec<Box<dyn Send>>,
    /// The atomic operation that it is making, and what was said of that beforehand.
    pub atomic: Option<Pending>,
    pub hint: Hint,
    pub spin: Spin,
    pub depths: Depths,
    /// The C library's read-write locks that it holds for writing.
    pub written_locks: Vec<usize>,
    pub descriptors: kernel::Descriptors,
    /// How many waits it has begun.
    pub sleeps: u64,
    pub polls: Polls,
    pub steered: Option<Steered>,
    /// An access needs more than its stack: the run is steered, or the latest of the library's cells was used in a span.
    pub needs_approach: bool,
    /// The user's own line in each context that steering has asked about.
    sites: FxHashMap<ContextId, Option<Rc<Site>>>,
}

impl State {
    pub fn new(thread: Thread<Process>, steered: Option<Steered>) -> Box<Self> {
        let (frames, written_locks, sites) = Default::default();
        Box::new(Self {
            thread,
            output: 0,
            stacks: CACHES.take(),
            frames,
            atomic: None,
            hint: Hint::None,
            spin: Spin::default(),
            depths: Depths::default(),
            written_locks,
            descriptors: kernel::Descriptors::default(),
            sleeps: 0,
            polls: Polls::default(),
            needs_approach: steered.is_some(),
            steered,
            sites,
        })
    }

    pub fn steer(&mut self, steered: Option<Steered>) {
        self.needs_approach |= steered.is_some();
        self.steered = steered;
    }

    /// The context of the hook that returns to `caller`.
    #[inline(always)]
    pub fn context(&mut self, calls: &CallStack, key: Key, caller: usize) -> ContextId {
        self.stacks.context(&TREE, calls, key.with(caller))
    }

    /// The context of an access, if [`Self::approach`] would find it in the cache and do nothing else.
    #[inline(always)]
    pub fn cached_context(&self, calls: &CallStack, key: Key, caller: usize) -> Option<ContextId> {
        if self.needs_approach {
            return None;
        }
        self.stacks.cached(calls, key.with(caller))
    }

    /// The same for an access, which is held here if the run is steered at it.
    #[inline(always)]
    pub fn approach(&mut self, calls: &CallStack, key: Key, caller: usize, address: usize) -> ContextId {
        self.cached_context(calls, key, caller).unwrap_or_else(|| self.approach_slowly(calls, key, caller, address))
    }

    #[cold]
    fn approach_slowly(&mut self, calls: &CallStack, key: Key, caller: usize, address: usize) -> ContextId {
        let mut context = self.context(calls, key, caller);
        if let Some(span) = labels::approached(address).and_then(|cell| cell.span) {
            context = self.stacks.child(&TREE, context, Key::Label.with(span));
        }
        if self.steered.is_some() {
            self.arrive(context, Some(address));
        }
        context
    }

    /// Perhaps delays the thread.
    #[inline]
    pub fn disturb(&mut self) {
        if let Some(steered) = self.steered.as_mut().filter(|_| self.thread.is_announced()) {
            steered.delay();
        }
    }

    /// Holds the thread if the run is steered at its access to an address, or else at its taking a further lock.
    #[cold]
    pub fn arrive(&mut self, context: ContextId, address: Option<usize>) {
        let is_wanted = |steered: &&mut Steered| steered.has_targets() && self.thread.is_announced();
        let Some(steered) = self.steered.as_mut().filter(is_wanted) else { return };
        if let Some(site) = self.sites.entry(context).or_insert_with(|| embedding::site(context).map(Rc::new)) {
            let word = address.map(|address| ObjectId::new(Class::Cell, address as u64 / 8));
            steered.arrive(self.thread.id(), |wanted| wanted == &**site, word);
        }
    }
}
