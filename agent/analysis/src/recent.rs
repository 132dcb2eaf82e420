//! What is looked up by thread at every event.

use crate::event::ThreadId;

const PLACES: usize = 128;

/// A value for each of some threads. They are numbered in a row, so the latest have a place each, with no hashing.
pub(crate) struct RecentThreads<V>([(ThreadId, V); PLACES]);

impl<V: Copy + Default> Default for RecentThreads<V> {
    fn default() -> Self {
        Self(std::array::from_fn(|place| (stranger(place), V::default())))
    }
}

impl<V: Copy> RecentThreads<V> {
    #[inline(always)]
    pub fn get(&self, thread: ThreadId) -> Option<V> {
        let (owner, value) = self.0[place(thread)];
        (owner == thread).then_some(value)
    }

    /// It may push another thread out.
    pub fn insert(&mut self, thread: ThreadId, value: V) {
        self.0[place(thread)] = (thread, value);
    }

    pub fn remove(&mut self, thread: ThreadId) {
        if self.get(thread).is_some() {
            self.0[place(thread)].0 = stranger(place(thread));
        }
    }
}

#[inline(always)]
fn place(thread: ThreadId) -> usize {
    thread.0 as usize % PLACES
}

/// Marks a place as empty, since this thread is never looked for there.
fn stranger(place: usize) -> ThreadId {
    ThreadId(place as u64 + 1)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_the_thread_that_was_put_in_a_place_is_found_there() {
        let found = |recent: &RecentThreads<u8>| Vec::from_iter((0..1000).filter_map(|id| recent.get(ThreadId(id))));
        let mut recent = RecentThreads::default();
        assert_eq!(found(&recent), []);
        for first in [0, 1, PLACES as u64 - 1] {
            let (first, second) = (ThreadId(first), ThreadId(first + PLACES as u64));
            recent.insert(first, 1);
            recent.insert(second, 2);
            recent.remove(first);
            assert_eq!((found(&recent), recent.get(second)), (vec![2], Some(2)));
            recent.remove(second);
            assert_eq!(found(&recent), []);
        }
    }
}
