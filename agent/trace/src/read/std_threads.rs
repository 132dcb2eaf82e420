//! The threads of a text trace, where `fork(151)` can mean the thread `151` or the thread `T151`.
//!
//! A number is an id by itself, for whichever spelling runs first. If the other also runs, it is another thread.

use foresee_analysis::ThreadId;
use rustc_hash::FxHashMap;

use super::spelling::{Interner, split_number};

#[derive(Default)]
pub(super) struct StdThreads {
    others: Interner,
    /// Entries go when their thread is joined, which keeps memory flat.
    numbered: FxHashMap<u64, Numbered>,
    /// Whether the latest numbered thread was spelled with no `T`. Threads that are forgotten are spelled like it.
    latest_is_bare: bool,
}

#[derive(Default)]
struct Numbered {
    /// The spelling that has the number, if either has run.
    is_bare: Option<bool>,
    has_twin: bool,
    /// Who forked the bare number, in case that turns out to be the twin.
    forked_by: Option<ThreadId>,
}

/// The name's number, and whether it has no `T`.
#[inline]
fn numbered(name: &[u8]) -> Option<(u64, bool)> {
    match split_number(name) {
        (stem @ (b"T" | b""), Some(number)) => Some((number, stem.is_empty())),
        _ => None,
    }
}

impl StdThreads {
    /// The thread that runs an event, and a parent whose fork turns out to have meant it.
    #[inline(always)]
    pub fn running(&mut self, name: &[u8]) -> (ThreadId, Option<ThreadId>) {
        let Some((number, is_bare)) = numbered(name) else { return (self.other(name), None) };
        let entry = self.numbered.entry(number).or_default();
        self.latest_is_bare = is_bare;
        if *entry.is_bare.get_or_insert(is_bare) == is_bare {
            return (ThreadId(number << 1), None);
        }
        entry.has_twin = true;
        let parent = entry.forked_by.take().filter(|_| is_bare);
        (self.other(name), parent)
    }

    pub fn forked(&mut self, name: &[u8], parent: ThreadId) -> ThreadId {
        match numbered(name) {
            Some((number, true)) if !self.numbered.get(&number).is_some_and(|entry| entry.has_twin) => {
                self.numbered.entry(number).or_default().forked_by = Some(parent);
                ThreadId(number << 1)
            }
            _ => self.running(name).0,
        }
    }

    pub fn joined(&mut self, name: &[u8]) -> ThreadId {
        let Some((number, is_bare)) = numbered(name) else { return self.other(name) };
        match self.numbered.get(&number) {
            Some(entry) if entry.has_twin || !is_bare && entry.is_bare == Some(true) => self.running(name).0,
            _ => {
                self.numbered.remove(&number);
                ThreadId(number << 1)
            }
        }
    }

    fn other(&mut self, name: &[u8]) -> ThreadId {
        ThreadId(self.others.encode(name) << 1 | 1)
    }

    pub fn name(&self, id: ThreadId) -> String {
        let (is_other, number) = (id.0 & 1 == 1, id.0 >> 1);
        match self.numbered.get(&number).and_then(|entry| entry.is_bare).unwrap_or(self.latest_is_bare) {
            _ if is_other => self.others.decode(number),
            true => number.to_string(),
            false => format!("T{number}"),
        }
    }

    pub fn bytes(&self) -> usize {
        self.others.bytes + self.numbered.len() * 64
    }
}
