//! Which locks were wanted while which others were held.
//!
//! Locks get levels that rise along every edge. While that works the graph has no cycle, and nothing is searched.

use std::hash::BuildHasher;
use std::rc::Rc;

use hashbrown::HashTable;
use rustc_hash::{FxBuildHasher, FxHashMap};
use smallvec::{SmallVec, smallvec};

use crate::clock::Clock;
use crate::cuts::Past;
use crate::engine::{KeptEvent, Object};
use crate::event::{ContextId, Mode, ObjectId};
use crate::lockset::LockSet;
use crate::prefetch::prefetch;

/// Instances kept of each acquire, while there are few acquires and when there are many.
const INSTANCES: [usize; 2] = [16, 2];
/// The instances that are shared out among the acquires.
const INSTANCE_POOL: usize = 2048;
/// Edges that one new edge may relevel before it is taken to close a cycle.
const RELEVELS: usize = 1 << 12;

/// The blocking acquires that agree in site, lock and locks held.
#[repr(align(64))]
pub(super) struct Acquire {
    pub lock: Object,
    pub mode: Mode,
    /// Oldest first, and never empty.
    pub instances: SmallVec<[Instance; INSTANCES[1]]>,
    /// One of its edges does not rise.
    descends: bool,
    /// The graph's version when it was last seen to be on no cycle.
    pub acyclic_in: Option<Version>,
}

/// How many acquires have been added, and how many threads there were.
pub(super) type Version = (u64, usize);

pub(super) struct Instance {
    pub event: KeptEvent,
    pub past: Past,
    pub order: Rc<Clock>,
}

impl Acquire {
    pub fn latest(&self) -> &KeptEvent {
        &self.instances[self.instances.len() - 1].event
    }

    fn key(&self) -> Key<'_> {
        key(self.latest(), self.lock, self.mode)
    }
}

type Key<'a> = (ContextId, ObjectId, Mode, &'a LockSet);

fn key(event: &KeptEvent, lock: Object, mode: Mode) -> Key<'_> {
    (event.context, lock.id, mode, &event.locks)
}

/// A cycle needs different threads, so an instance goes first if its thread has a later one. The very first stays.
fn least_useful(instances: &[Instance], new: &Instance) -> usize {
    let is_repeated = |&index: &usize| {
        instances[index + 1..].iter().chain([new]).any(|later| later.event.slot == instances[index].event.slot)
    };
    (1..instances.len()).chain([0]).find(is_repeated).unwrap_or(0)
}

struct Node {
    level: i64,
    /// The acquires made while this lock was held.
    inside: SmallVec<[usize; 2]>,
}

pub(super) struct Graph {
    pub acquires: Vec<Acquire>,
    /// Indices alone, so that it stays in the cache.
    index: HashTable<u32>,
    nodes: FxHashMap<ObjectId, Node>,
    descending: usize,
    /// An instance that closes no cycle, and waits while its acquire is fetched from memory.
    pending: Option<(Object, Mode, Instance)>,
    /// Locks have died since the last purge.
    littered: bool,
    capacity: usize,
    pub added: u64,
    pub evicted: u64,
}

impl Graph {
    pub fn new(capacity: usize) -> Self {
        let (acquires, index, nodes, pending) = Default::default();
        Self { acquires, index, nodes, descending: 0, pending, littered: false, capacity, added: 0, evicted: 0 }
    }

    /// Returns the instance's acquire and whether that is new, if it may be on a cycle.
    #[inline]
    pub fn insert(&mut self, lock: Object, mode: Mode, instance: Instance) -> Option<(usize, bool)> {
        self.settle();
        // Even if it is filed at once, its acquire's lines would otherwise miss one after another.
        let hash = FxBuildHasher.hash_one(key(&instance.event, lock, mode));
        self.index.iter_hash(hash).for_each(|&index| prefetch(&self.acquires[index as usize]));
        if self.descending == 0 && self.rises(&instance.event.locks, lock.id) {
            self.pending = Some((lock, mode, instance));
            return None;
        }
        Some(self.file(lock, mode, instance)).filter(|_| self.descending > 0)
    }

    /// Must come before any other use of the acquires.
    #[inline]
    fn settle(&mut self) {
        if let Some((lock, mode, instance)) = self.pending.take() {
            self.file(lock, mode, instance);
        }
    }

    fn rises(&self, held: &LockSet, inner: ObjectId) -> bool {
        let Some(inner) = self.nodes.get(&inner) else { return false };
        held.locks().all(|held| self.nodes.get(&held.lock).is_some_and(|outer| outer.level < inner.level))
    }

    fn file(&mut self, lock: Object, mode: Mode, instance: Instance) -> (usize, bool) {
        let key = key(&instance.event, lock, mode);
        let is_match = |&index: &u32| self.acquires[index as usize].key() == key;
        let Some(known) = self.index.find(FxBuildHasher.hash_one(key), is_match).map(|&index| index as usize) else {
            return (self.add(lock, mode, instance), true);
        };
        let room = (INSTANCE_POOL / self.acquires.len()).clamp(INSTANCES[1], INSTANCES[0]);
        let instances = &mut self.acquires[known].instances;
        while instances.len() >= room {
            instances.remove(least_useful(instances, &instance));
        }
        instances.push(instance);
        if room == instances.inline_size() {
            instances.shrink_to_fit();
        }
        (known, false)
    }

    fn add(&mut self, lock: Object, mode: Mode, instance: Instance) -> usize {
        if self.acquires.len() >= self.capacity {
            self.evict();
        }
        self.added += 1;
        let mut descends = false;
        for held in instance.event.locks.locks() {
            descends |= !self.level(held.lock, lock.id);
        }
        self.link(Acquire { lock, mode, instances: smallvec![instance], descends, acyclic_in: None })
    }

    fn link(&mut self, acquire: Acquire) -> usize {
        let index = self.acquires.len();
        for held in acquire.latest().locks.locks() {
            self.nodes.get_mut(&held.lock).into_iter().for_each(|node| node.inside.push(index));
        }
        self.descending += usize::from(acquire.descends);
        self.acquires.push(acquire);
        let hash = |&index: &u32| FxBuildHasher.hash_one(self.acquires[index as usize].key());
        self.index.insert_unique(hash(&(index as u32)), index as u32, hash);
        index
    }

    /// Tries to put `inner` above `outer`.
    fn level(&mut self, outer: ObjectId, inner: ObjectId) -> bool {
        let node = |level| Node { level, inside: SmallVec::new() };
        let below_inner = self.nodes.get(&inner).map_or(0, |inner| inner.level - 1);
        let floor = self.nodes.entry(outer).or_insert_with(|| node(below_inner)).level + 1;
        if self.nodes.entry(inner).or_insert_with(|| node(floor)).level >= floor {
            return true;
        }
        let (mut raised, mut pending, mut work) = (FxHashMap::default(), vec![(inner, floor)], 0);
        while let Some((lock, level)) = pending.pop() {
            let Some(node) = self.nodes.get(&lock) else { continue };
            if *raised.get(&lock).unwrap_or(&node.level) >= level {
                continue;
            }
            work += node.inside.len();
            if lock == outer || work > RELEVELS {
                return false;
            }
            raised.insert(lock, level);
            let rising = node.inside.iter().map(|&index| &self.acquires[index]).filter(|acquire| !acquire.descends);
            pending.extend(rising.map(|acquire| (acquire.lock.id, level + 1)));
        }
        for (lock, level) in raised {
            self.nodes.entry(lock).and_modify(|node| node.level = level);
        }
        true
    }

    /// The acquires made while `lock` was held.
    pub fn inside(&self, lock: ObjectId) -> &[usize] {
        self.nodes.get(&lock).map_or(&[], |node| &node.inside)
    }

    #[inline]
    pub fn remove(&mut self, lock: ObjectId) {
        if self.nodes.contains_key(&lock) {
            self.settle();
            self.nodes.remove(&lock);
            self.littered = true;
        }
    }

    /// Drops the acquires that can be in no further cycle, because their locks have died.
    pub fn purge(&mut self) {
        self.settle();
        if self.littered {
            self.rebuild(|_| true);
        }
    }

    #[cold]
    fn evict(&mut self) {
        self.purge();
        let before = self.acquires.len();
        if before > self.capacity / 2 {
            let mut ages: Vec<_> = self.acquires.iter().map(|acquire| acquire.latest().position).collect();
            let median = *ages.select_nth_unstable(before / 2).1;
            self.rebuild(|acquire| acquire.latest().position >= median);
            self.evicted += (before - self.acquires.len()) as u64;
        }
    }

    fn rebuild(&mut self, keep: impl Fn(&Acquire) -> bool) {
        let old_nodes = std::mem::take(&mut self.nodes);
        self.index.clear();
        (self.descending, self.littered) = (0, false);
        for acquire in std::mem::take(&mut self.acquires) {
            let outer = acquire.latest().locks.locks().map(|held| held.lock);
            let outer: SmallVec<[_; 4]> = outer.filter(|lock| old_nodes.contains_key(lock)).collect();
            if keep(&acquire) && !outer.is_empty() && old_nodes.contains_key(&acquire.lock.id) {
                for lock in outer.into_iter().chain([acquire.lock.id]) {
                    self.nodes.entry(lock).or_insert(Node { level: old_nodes[&lock].level, inside: SmallVec::new() });
                }
                self.link(acquire);
            }
        }
    }

    pub fn instances(&mut self) -> impl Iterator<Item = &mut Instance> {
        self.acquires.iter_mut().flat_map(|acquire| &mut acquire.instances)
    }

    pub fn bytes(&self) -> usize {
        let acquire = size_of::<Acquire>() + 2 * size_of::<u32>();
        self.acquires.len() * acquire + self.nodes.len() * 2 * size_of::<(ObjectId, Node)>()
    }
}
