//! Finding the context of an access with one lookup.

use std::sync::Mutex;

use foresee_analysis::ContextId;

use crate::calls::{CallStack, Frame, StackHash};
use crate::lock;
use crate::stacks::{StackTree, node_key, with_detail, without_detail};

const LINES: usize = 1 << 12;
/// What is far from a place, since the lines beside it are for the rest of the same function.
const SECOND_PLACE: usize = LINES / 2;

/// One thread's latest lookups in the tree. A node is under the hash of its parent plus its key.
pub struct StackCache(Box<[(u64, ContextId); LINES]>);

/// The caches of finished threads. There are never more than threads have run at once.
pub struct SpareCaches(Mutex<Vec<StackCache>>);

impl SpareCaches {
    /// None yet.
    #[expect(clippy::new_without_default, reason = "it is always a static")]
    pub const fn new() -> Self {
        Self(Mutex::new(Vec::new()))
    }

    /// A cache for a new thread. A finished thread's is best, since the new one is likely to run the same code.
    pub fn take(&self) -> StackCache {
        let spare = lock(&self.0).pop();
        spare.unwrap_or_default()
    }

    /// Takes back the cache of a finished thread.
    pub fn give(&self, cache: StackCache) {
        lock(&self.0).push(cache);
    }
}

impl Default for StackCache {
    fn default() -> Self {
        Self(vec![(0, ContextId::NONE); LINES].try_into().expect("the length is right"))
    }
}

impl StackCache {
    /// The child of the calls that a thread is in.
    #[inline(always)]
    pub fn context(&mut self, tree: &StackTree, calls: &CallStack, key: u64) -> ContextId {
        self.cached(calls, key).unwrap_or_else(|| self.look_up(tree, calls, key))
    }

    /// The same, if it is where it is first looked for.
    #[inline(always)]
    pub fn cached(&self, calls: &CallStack, key: u64) -> Option<ContextId> {
        let wanted = calls.hash()?.plus(node_key(key));
        let (held, node) = self.0[wanted as usize % LINES];
        (held == wanted).then_some(with_detail(node, key))
    }

    /// The same as [`StackTree::child`].
    pub fn child(&mut self, tree: &StackTree, parent: ContextId, key: u64) -> ContextId {
        self.fill(tree, (parent, StackHash::of(parent.0.into())), key)
    }

    /// Goes up to the deepest call that is in the cache, and down again through the tree.
    #[cold]
    fn look_up(&mut self, tree: &StackTree, calls: &CallStack, key: u64) -> ContextId {
        let frames = calls.frames();
        if let Some(context) = frames.last().and_then(|last| self.find(last.get().stack, key)) {
            return context;
        }
        let mut stack = |at: usize| self.find(frames[at - 1].get().stack, frames[at].get().caller);
        let (mut stack, mut frame, rest) = (1..frames.len())
            .rev()
            .find_map(|at| Some((stack(at)?, frames[at - 1].get().child(frames[at].get().caller), at + 1)))
            .unwrap_or((StackTree::ROOT, Frame::ROOT, 1));
        for caller in frames.iter().skip(rest).map(|frame| frame.get().caller) {
            (stack, frame) = (self.fill(tree, (stack, frame.stack), caller), frame.child(caller));
        }
        self.fill(tree, (stack, frame.stack), key)
    }

    fn fill(&mut self, tree: &StackTree, (parent, hash): (ContextId, StackHash), key: u64) -> ContextId {
        self.find(hash, key).unwrap_or_else(|| {
            let (wanted, child) = (hash.plus(node_key(key)), tree.child(parent, key));
            // What is pushed out moves to its second place, so that two which share a place do not take turns at the tree.
            let place = wanted as usize % LINES;
            let old = std::mem::replace(&mut self.0[place], (wanted, without_detail(child)));
            if old.1 != ContextId::NONE {
                self.0[place ^ SECOND_PLACE] = old;
            }
            child
        })
    }

    /// What is found in its second place moves back.
    fn find(&mut self, parent: StackHash, key: u64) -> Option<ContextId> {
        let wanted = parent.plus(node_key(key));
        let place = wanted as usize % LINES;
        if self.0[place ^ SECOND_PLACE].0 == wanted {
            self.0.swap(place, place ^ SECOND_PLACE);
        }
        (self.0[place].0 == wanted).then_some(with_detail(self.0[place].1, key))
    }
}
