//! Call stacks as numbers.
//!
//! A stack is a path in one tree of all the stacks so far. A record keeps its number, so the stack is exact however old
//! it is. Keys that differ only in their last byte share a node, as the accesses of one function mostly do:
//!
//! ```text
//! main calls f from 0x1234    node 1: (the root, 0x12)    context 0x134
//! f reads at 0x5610           node 2: (0x134, 0x56)       context 0x210
//! f writes at 0x5628          node 2 again                context 0x228
//! ```
//!
//! The tree only grows, and takes no lock. Recursion makes a new stack at nearly every call, in all threads at once.

use std::sync::OnceLock;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use std::sync::atomic::{AtomicU32, AtomicU64, AtomicUsize};

use foresee_analysis::ContextId;

use crate::Apart;
use crate::calls::scatter;

/// The low bits of a key, which its context keeps. The rest are its node's.
const DETAIL_BITS: u32 = 8;
const MOST_NODES: usize = StackTree::ROOT.0 as usize >> DETAIL_BITS;
/// The nodes that are allocated together.
const SEGMENT: usize = 2048;
const CUT_COUNTERS: usize = 31;

/// The tree. A key is a return address, or whatever else its user wants to hang on a stack.
pub struct StackTree {
    /// Node 0 is the root.
    segments: [OnceLock<Box<[Node; SEGMENT]>>; MOST_NODES / SEGMENT],
    /// The number of the latest node.
    latest: Apart<AtomicUsize>,
    limit: AtomicUsize,
    /// Once the tree is full every thread counts at nearly every call, so there are several counters.
    cut: [Apart<AtomicU64>; CUT_COUNTERS],
}

/// The number of a node, or 0 until it is set, once.
type Link = AtomicU32;

/// The children of a node form a binary trie, in which the bits of a hash lead to each.
#[derive(Default)]
struct Node {
    key: AtomicU64,
    parent: AtomicU32,
    child: Link,
    siblings: [Link; 2],
}

/// The part of a key that says which node it is in.
#[inline(always)]
pub(crate) fn node_key(key: u64) -> u64 {
    key >> DETAIL_BITS
}

/// The first context of the same node.
pub(crate) fn without_detail(context: ContextId) -> ContextId {
    ContextId(context.0 >> DETAIL_BITS << DETAIL_BITS)
}

/// The context of a key, from the first of its node.
#[inline(always)]
pub(crate) fn with_detail(first: ContextId, key: u64) -> ContextId {
    ContextId(first.0 | u32::from(key as u8))
}

impl StackTree {
    /// The empty stack. Every stack's number has this bit, which keeps it apart from other contexts.
    pub const ROOT: ContextId = ContextId(1 << 31);

    /// An empty tree, which has no room until it is given a budget.
    #[expect(clippy::new_without_default, reason = "it is always a static")]
    pub const fn new() -> Self {
        Self {
            segments: [const { OnceLock::new() }; _],
            latest: Apart(AtomicUsize::new(0)),
            limit: AtomicUsize::new(0),
            cut: [const { Apart(AtomicU64::new(0)) }; _],
        }
    }

    /// Sets the budget.
    pub fn limit(&self, bytes: usize) {
        self.limit.store((bytes / size_of::<Node>()).min(MOST_NODES / 2), Relaxed);
    }

    /// The child of a stack. Past the budget it is the root's child, and past twice the budget the root.
    pub fn child(&self, parent: ContextId, key: u64) -> ContextId {
        let limit = self.limit.load(Relaxed);
        let node = self.find_or_add(parent, node_key(key), limit).or_else(|| {
            // The address of a local variable tells threads apart well enough.
            self.cut[((&raw const limit).addr() >> 20) % CUT_COUNTERS].fetch_add(1, Relaxed);
            self.find_or_add(Self::ROOT, node_key(key), 2 * limit)
        });
        node.map_or(Self::ROOT, |node| with_detail(ContextId(Self::ROOT.0 | node << DETAIL_BITS), key))
    }

    /// How often a stack lost its callers because the tree was full.
    pub fn cut(&self) -> u64 {
        self.cut.iter().map(|count| count.load(Relaxed)).sum()
    }

    /// Up to `limit` keys from a stack toward the root. `None` if the context is no stack.
    pub fn path(&self, id: ContextId, limit: usize) -> Option<Vec<u64>> {
        let node = |id: ContextId| Some(number(id)).filter(|&number| number > 0).map(|number| (id, self.node(number)));
        let first = (id >= Self::ROOT).then(|| node(id))?;
        let path = std::iter::successors(first, |(_, child)| node(ContextId(child.parent.load(Relaxed)))).take(limit);
        Some(path.map(|(id, node)| node.key.load(Relaxed) << DETAIL_BITS | u64::from(id.0 as u8)).collect())
    }

    #[inline(always)]
    fn find_or_add(&self, parent: ContextId, key: u64, limit: usize) -> Option<u32> {
        let mut link = &self.node(number(parent)).child;
        let (mut turns, mut fresh) = (scatter(key << DETAIL_BITS | u64::from(parent.0 as u8)), None);
        loop {
            let mut found = link.load(Acquire);
            if found == 0 {
                let new = *fresh.insert(fresh.or_else(|| self.add(parent, key, limit))?);
                // If another thread adds the same child first, this node goes to waste.
                found = link.compare_exchange(0, new, Release, Acquire).err().unwrap_or(new);
            }
            let node = self.node(found);
            if node.key.load(Relaxed) == key && node.parent.load(Relaxed) == parent.0 {
                return Some(found);
            }
            (link, turns) = (&node.siblings[turns as usize % 2], turns.rotate_right(1));
        }
    }

    /// A node that nothing leads to yet, if its number would be under `limit`.
    fn add(&self, parent: ContextId, key: u64, limit: usize) -> Option<u32> {
        let next = |latest| Some(latest + 1).filter(|&next| next < limit);
        let number = self.latest.fetch_update(Relaxed, Relaxed, next).ok()? as u32 + 1;
        let node = self.node(number);
        node.key.store(key, Relaxed);
        node.parent.store(parent.0, Relaxed);
        Some(number)
    }

    #[inline(always)]
    fn node(&self, number: u32) -> &Node {
        let empty = || Box::from_iter((0..SEGMENT).map(|_| Node::default())).try_into().ok().expect("it is full");
        &self.segments[number as usize / SEGMENT].get_or_init(empty)[number as usize % SEGMENT]
    }
}

#[inline(always)]
fn number(stack: ContextId) -> u32 {
    (stack.0 & !StackTree::ROOT.0) >> DETAIL_BITS
}
