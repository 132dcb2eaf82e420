//! Which clock slot each running thread has.

use rustc_hash::FxHashMap;

use crate::event::ThreadId;

const RECENT: usize = 64;

/// It is asked at every event, and threads are numbered in a row, so the latest are found without hashing.
pub(super) struct Slots {
    all: FxHashMap<ThreadId, usize>,
    recent: [Option<(ThreadId, usize)>; RECENT],
}

impl Default for Slots {
    fn default() -> Self {
        Self { all: FxHashMap::default(), recent: [None; _] }
    }
}

impl Slots {
    pub fn insert(&mut self, thread: ThreadId, slot: usize) {
        self.all.insert(thread, slot);
        self.recent[thread.0 as usize % RECENT] = Some((thread, slot));
    }

    pub fn remove(&mut self, thread: ThreadId) {
        self.all.remove(&thread);
        self.recent[thread.0 as usize % RECENT].take_if(|(recent, _)| *recent == thread);
    }

    #[inline(always)]
    pub fn get(&self, thread: ThreadId) -> Option<usize> {
        match self.recent[thread.0 as usize % RECENT] {
            Some((recent, slot)) if recent == thread => Some(slot),
            _ => self.all.get(&thread).copied(),
        }
    }
}
