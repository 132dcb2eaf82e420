//! A shadow with threads, whose stream goes to a detector as it does in a watched process.

use std::cell::Cell;
use std::collections::BTreeMap;
use std::ops::Range;
use std::sync::{Arc, Mutex};

use foresee_analysis::check::Trace;
use foresee_analysis::{Config, ContextId, Detector, Event, Finding, Op, Order, Position, Status, ThreadId};
use foresee_shadow::{AtomicOp, Effect, Host, Kind, Limits, Role, Shadow, Thread, Window};

/// No access is really made, so any addresses will do.
pub const MEMORY: Range<usize> = 0x10_0000..0x100_0000;

/// The bytes that a page of the shadow stands for.
pub const PAGE: usize = 1024;

/// Two pages of that.
pub const STACK: Range<usize> = MEMORY.start + 4 * PAGE..MEMORY.start + 6 * PAGE;

const FLAGS: usize = MEMORY.end - PAGE;

thread_local! {
    /// How often this test has had the other threads fenced.
    pub static FENCES: Cell<u32> = const { Cell::new(0) };
}

#[derive(Clone, Default)]
pub struct Stream(Arc<Mutex<Vec<(Position, Event)>>>);

impl Host for Stream {
    fn send(&self, thread: ThreadId, op: Op, context: ContextId) {
        let mut events = self.0.lock().unwrap();
        let position = Position(events.len() as u64 + 1);
        events.push((position, Event { thread, op, context }));
    }

    fn locate(&self, _: usize) -> (ContextId, u64) {
        (ContextId::NONE, 0)
    }

    fn give_up(&self, problem: &'static str) {
        panic!("{problem}");
    }
}

pub struct Stage {
    pub shadow: &'static Shadow,
    pub threads: BTreeMap<usize, Thread<Stream>>,
    stream: Stream,
    /// The thread that defers, if any.
    window: Option<(usize, Window)>,
    misses: Cell<u32>,
}

impl Stage {
    /// It starts with thread 0.
    pub fn new(limits: Limits, finds_suspects: bool) -> Self {
        Self::with_fence(limits, finds_suspects, || FENCES.set(FENCES.get() + 1))
    }

    pub fn with_fence(limits: Limits, finds_suspects: bool, fence_others: fn()) -> Self {
        let (shadow, stream): (&'static Shadow, _) = (Box::leak(Box::new(Shadow::new())), Stream::default());
        shadow.limit(limits);
        shadow.fence_with(fence_others);
        shadow.find_suspects(finds_suspects);
        let threads = [(0, Thread::adopt(shadow, stream.clone(), ThreadId(1)).unwrap())].into();
        Self { threads, shadow, stream, window: None, misses: Cell::new(0) }
    }

    /// Has a thread defer its accesses to [`STACK`].
    pub fn begin_deferring(&mut self, thread: usize) -> Window {
        let window = self.thread(thread).begin_deferring(STACK);
        self.window.insert((thread, window)).1
    }

    /// Makes an access as the hooks would.
    pub fn access(&mut self, thread: usize, kind: Kind, range: Range<usize>, context: ContextId) {
        let window = self.window.filter(|&(owner, _)| owner == thread && [Kind::READ, Kind::WRITE].contains(&kind));
        let thread = self.threads.get_mut(&thread).unwrap();
        let place =
            window.and_then(|(_, it)| thread.fit_window(it).place(kind == Kind::WRITE, range.start, range.len()));
        let is_deferred = place.is_some_and(|place| match place.is_held() {
            true => place.is_repeat(thread.stamp()) || thread.defer_again(place, context),
            false => place.is_due(&self.misses) && thread.defer(place, context),
        });
        if !is_deferred {
            thread.access(kind, range, context);
        }
    }

    /// Makes the accesses of a loop over a range, of so many bytes each.
    pub fn go_through(&mut self, thread: usize, kind: Kind, range: Range<usize>, item: usize, context: ContextId) {
        for span in range.clone().step_by(item).map(|start| start..range.end.min(start + item)) {
            let is_plain = [Kind::READ, Kind::WRITE].contains(&kind);
            if !(is_plain && self.thread(thread).continue_scan(kind, span.start, span.len(), context)) {
                self.access(thread, kind, span, context);
            }
        }
    }

    pub fn is_coarse(&self, address: usize) -> bool {
        self.shadow.probe(address).is_some_and(|probe| probe.is_coarse(address))
    }

    pub fn thread(&mut self, thread: usize) -> &mut Thread<Stream> {
        self.threads.get_mut(&thread).unwrap()
    }

    pub fn fork(&mut self, parent: usize, child: usize) {
        let thread = self.thread(parent).fork(ThreadId(child as u64 + 1), ContextId::NONE).unwrap();
        self.threads.insert(child, thread);
    }

    pub fn join(&mut self, thread: usize, other: usize, context: ContextId) {
        let finished = self.threads.remove(&other).unwrap().finish();
        self.thread(thread).join(&finished, context);
    }

    pub fn atomic(&mut self, thread: usize, address: usize, op: AtomicOp) {
        let only_reads = op.effect == Effect::Load && op.role.only_reads();
        if only_reads && self.thread(thread).reload(address, 4, op.order, op.context) {
            return;
        }
        let pending = self.thread(thread).begin_atomic(address, 4).unwrap();
        self.thread(thread).end_atomic(pending, op);
    }

    /// Stores to a flag of the thread's own.
    pub fn release(&mut self, thread: usize) {
        self.thread(thread).guess_atomic(FLAGS + 64 * thread, Effect::Store, Order::Release, ContextId(1));
    }

    pub fn load_flag(&mut self, thread: usize, of: usize, order: Order) {
        self.thread(thread).guess_atomic(FLAGS + 64 * of, Effect::Load, order, ContextId(2));
    }

    pub fn events(&self) -> Vec<(Position, Event)> {
        self.stream.0.lock().unwrap().clone()
    }

    /// How sure each finding is by default, with the contexts of its two accesses.
    pub fn races(&self) -> Vec<(Status, ContextId, ContextId)> {
        let findings = self.detect(Config::default());
        Vec::from_iter(findings.iter().map(|it| (it.status, it.parties[0].context, it.parties[1].context)))
    }

    /// Every prediction's witness is checked too.
    pub fn detect(&self, config: Config) -> Vec<Finding> {
        let (mut detector, mut findings) = (Detector::new(Config { complete_witnesses: true, ..config }), Vec::new());
        detector.events(&self.events(), &mut findings).unwrap();
        findings.extend(detector.held_back());
        for finding in findings.iter().filter(|finding| finding.status == Status::Predicted) {
            assert_eq!(Trace::default().check(finding), Ok(()), "{finding:?}");
        }
        findings
    }
}

pub fn update(order: Order, role: Role, values: [u64; 2], context: ContextId) -> AtomicOp {
    AtomicOp { effect: Effect::Update, order, role, values, context }
}

impl Drop for Stage {
    fn drop(&mut self) {
        self.threads.clear();
        self.shadow.forget(MEMORY, drop);
        // SAFETY: it came from a box, and the threads that used it are gone.
        drop(unsafe { Box::from_raw(std::ptr::from_ref(self.shadow).cast_mut()) });
    }
}
