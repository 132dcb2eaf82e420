//! Which clock slot each running thread has.

use rustc_hash::FxHashMap;

use crate::event::ThreadId;
use crate::recent::RecentThreads;

#[derive(Default)]
pub(super) struct Slots {
    all: FxHashMap<ThreadId, usize>,
    recent: RecentThreads<usize>,
}

impl Slots {
    pub fn insert(&mut self, thread: ThreadId, slot: usize) {
        self.all.insert(thread, slot);
        self.recent.insert(thread, slot);
    }

    pub fn remove(&mut self, thread: ThreadId) {
        self.all.remove(&thread);
        self.recent.remove(thread);
    }

    #[inline(always)]
    pub fn get(&self, thread: ThreadId) -> Option<usize> {
        self.recent.get(thread).or_else(|| self.all.get(&thread).copied())
    }
}
