//! Call stacks as numbers.
//!
//! A stack is a node in one tree of all the stacks so far: its parent is the stack of its caller. A record keeps the
//! node's number, so its stack is exact however old it is.

use std::sync::Mutex;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicU64, AtomicUsize};

use foresee_analysis::ContextId;
use rustc_hash::{FxBuildHasher, FxHashMap};

use crate::lock;

const CACHE_BITS: u32 = 14;
const SPARE_CACHES: usize = 16;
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
        let empty = || StackCache(vec![(0, 0, 0); 1 << CACHE_BITS].try_into().expect("the length is right"));
        lock(&self.spare_caches).pop().unwrap_or_else(empty)
    }

    /// Takes back the cache of a finished thread.
    pub fn return_cache(&self, cache: StackCache) {
        let mut spare = lock(&self.spare_caches);
        if spare.len() < SPARE_CACHES {
            spare.push(cache);
        }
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

/// One thread's latest lookups in the tree: each a key, a parent and their child.
pub struct StackCache(Box<[(u64, u32, u32); 1 << CACHE_BITS]>);

impl StackCache {
    /// The same as [`StackTree::child`].
    #[inline(always)]
    pub fn child(&mut self, tree: &StackTree, parent: ContextId, key: u64) -> ContextId {
        self.get(parent, key).unwrap_or_else(|| self.fill(tree, parent, key))
    }

    /// The child, if it is in the cache.
    #[inline(always)]
    pub fn get(&self, parent: ContextId, key: u64) -> Option<ContextId> {
        let line = self.0[place(parent, key)];
        ((line.0, line.1) == (key, parent.0)).then_some(ContextId(line.2))
    }

    #[cold]
    fn fill(&mut self, tree: &StackTree, parent: ContextId, key: u64) -> ContextId {
        // What is pushed out moves next door, so that two which share a place do not take turns at the tree's lock.
        let (place, neighbour) = (place(parent, key), self.0[place(parent, key) ^ 1]);
        let is_next_door = (neighbour.0, neighbour.1) == (key, parent.0);
        let child = if is_next_door { ContextId(neighbour.2) } else { tree.child(parent, key) };
        let old = std::mem::replace(&mut self.0[place], (key, parent.0, child.0));
        if old != Default::default() {
            self.0[place ^ 1] = old;
        }
        child
    }
}

#[inline(always)]
fn place(parent: ContextId, key: u64) -> usize {
    ((key as u32 ^ parent.0.rotate_left(16)).wrapping_mul(0x9E37_79B9) >> (u32::BITS - CACHE_BITS)) as usize
}
