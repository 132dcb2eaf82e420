//! Call stacks as numbers.
//!
//! A stack is a node in one tree of all the stacks so far: its parent is the stack of its caller. A record keeps the
//! node's number, so its stack is exact however old it is.

use std::sync::Mutex;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicU64, AtomicUsize};

use foresee_analysis::ContextId;
use rustc_hash::{FxBuildHasher, FxHashMap};

use crate::calls::{CallStack, Frame, StackHash};
use crate::lock;

const CACHE_LINES: usize = 1 << 14;
/// About what a node costs, with the slack of its tables.
const NODE_BYTES: usize = 48;

/// The tree. A node's key is a return address, or whatever else its user wants to hang on a stack.
pub struct StackTree {
    nodes: Mutex<Nodes>,
    spare_caches: Mutex<Vec<StackCache>>,
    limit: AtomicUsize,
    /// How often a stack lost its callers because the tree was full.
    pub cut: AtomicU64,
}

struct Nodes {
    ids: FxHashMap<(ContextId, [u32; 2]), ContextId>,
    all: Vec<(ContextId, [u32; 2])>,
}

impl StackTree {
    /// The empty stack. Every node's number has this bit, which keeps it apart from other contexts.
    pub const ROOT: ContextId = ContextId(1 << 31);

    /// An empty tree, which has no room until it is given a budget.
    #[expect(clippy::new_without_default, reason = "it is always a static")]
    pub const fn new() -> Self {
        let nodes = Nodes { ids: FxHashMap::with_hasher(FxBuildHasher), all: Vec::new() };
        Self {
            nodes: Mutex::new(nodes),
            spare_caches: Mutex::new(Vec::new()),
            limit: AtomicUsize::new(0),
            cut: AtomicU64::new(0),
        }
    }

    /// A cache for a new thread. A finished thread's is best, since the new one is likely to run the same code.
    pub fn take_cache(&self) -> StackCache {
        let empty = || StackCache(vec![(0, 0); CACHE_LINES].try_into().expect("the length is right"));
        lock(&self.spare_caches).pop().unwrap_or_else(empty)
    }

    /// Takes back the cache of a finished thread. There are never more than threads have run at once.
    pub fn return_cache(&self, cache: StackCache) {
        lock(&self.spare_caches).push(cache);
    }

    /// Sets the budget.
    pub fn limit(&self, bytes: usize) {
        self.limit.store((bytes / NODE_BYTES).min(1 << 29), Relaxed);
    }

    /// The child of a node. Past the budget it is the root's child, and past twice the budget the root.
    #[cold]
    pub fn child(&self, parent: ContextId, key: u64) -> ContextId {
        let (mut nodes, key, limit) = (lock(&self.nodes), [key as u32, (key >> 32) as u32], self.limit.load(Relaxed));
        for (parent, limit) in [(parent, limit), (Self::ROOT, 2 * limit)] {
            if let Some(&id) = nodes.ids.get(&(parent, key)) {
                return id;
            }
            if nodes.all.len() < limit {
                nodes.all.push((parent, key));
                let id = ContextId(Self::ROOT.0 + nodes.all.len() as u32);
                nodes.ids.insert((parent, key), id);
                return id;
            }
            self.cut.fetch_add(1, Relaxed);
        }
        Self::ROOT
    }

    /// Up to `limit` keys from a node toward the root. `None` if the context is no node.
    pub fn path(&self, id: ContextId, limit: usize) -> Option<Vec<u64>> {
        let nodes = (id >= Self::ROOT).then(|| lock(&self.nodes))?;
        let node = |id: ContextId| nodes.all.get((id.0.checked_sub(Self::ROOT.0 + 1)?) as usize);
        let path = std::iter::successors(node(id), |(parent, _)| node(*parent)).take(limit);
        Some(path.map(|(_, [low, high])| u64::from(*low) | u64::from(*high) << 32).collect())
    }
}

/// One thread's latest lookups in the tree. A node is under the hash of its parent plus its key.
pub struct StackCache(Box<[(u64, u32); CACHE_LINES]>);

impl StackCache {
    /// The child of the calls that a thread is in.
    #[inline(always)]
    pub fn context(&mut self, tree: &StackTree, calls: &CallStack, key: u64) -> ContextId {
        self.cached(calls, key).unwrap_or_else(|| self.look_up(tree, calls, key))
    }

    /// The same, if it is where it is first looked for.
    #[inline(always)]
    pub fn cached(&self, calls: &CallStack, key: u64) -> Option<ContextId> {
        let wanted = calls.hash()?.plus(key);
        let (held, node) = self.0[wanted as usize % CACHE_LINES];
        (held == wanted).then_some(ContextId(node))
    }

    /// The same as [`StackTree::child`].
    pub fn child(&mut self, tree: &StackTree, parent: ContextId, key: u64) -> ContextId {
        self.fill(tree, (parent, StackHash::of(parent.0.into())), key)
    }

    /// Goes up to the deepest call that is in the cache, and down again through the tree.
    #[cold]
    fn look_up(&mut self, tree: &StackTree, calls: &CallStack, key: u64) -> ContextId {
        let frames = calls.frames();
        if let Some(context) = frames.last().and_then(|last| self.find(last.get().stack.plus(key))) {
            return context;
        }
        let mut node = |at: usize| self.find(frames[at - 1].get().stack.plus(frames[at].get().caller));
        let (mut node, mut frame, rest) = (1..frames.len())
            .rev()
            .find_map(|at| Some((node(at)?, frames[at - 1].get().child(frames[at].get().caller), at + 1)))
            .unwrap_or((StackTree::ROOT, Frame::ROOT, 1));
        for caller in frames.iter().skip(rest).map(|frame| frame.get().caller) {
            (node, frame) = (self.fill(tree, (node, frame.stack), caller), frame.child(caller));
        }
        self.fill(tree, (node, frame.stack), key)
    }

    fn fill(&mut self, tree: &StackTree, (parent, hash): (ContextId, StackHash), key: u64) -> ContextId {
        let wanted = hash.plus(key);
        self.find(wanted).unwrap_or_else(|| {
            let (place, child) = (wanted as usize % CACHE_LINES, tree.child(parent, key));
            // What is pushed out moves next door, so that two which share a place do not take turns at the tree's lock.
            let old = std::mem::replace(&mut self.0[place], (wanted, child.0));
            if old != (0, 0) {
                self.0[place ^ 1] = old;
            }
            child
        })
    }

    /// What is found next door moves back.
    fn find(&mut self, wanted: u64) -> Option<ContextId> {
        let place = wanted as usize % CACHE_LINES;
        if self.0[place ^ 1].0 == wanted {
            self.0.swap(place, place ^ 1);
        }
        (self.0[place].0 == wanted).then_some(ContextId(self.0[place].1))
    }
}
