//! Noticing when threads might be stuck.

use std::time::{Duration, Instant};

use foresee_analysis::{Event, Mode, Op, ThreadId};
use rustc_hash::FxHashMap;

/// A reader that has waited this long, while only readers hold its lock, is queued behind a writer.
const STALL: Duration = Duration::from_secs(2);

#[derive(Default)]
pub(super) struct Waits {
    /// The readers that wait, each with when a chore first saw it.
    readers: FxHashMap<ThreadId, Option<Instant>>,
    news: bool,
}

impl Waits {
    /// Whether [`Self::observe`] must see the event.
    #[inline(always)]
    pub fn concerns(&self, event: &Event) -> bool {
        matches!(event.op, Op::Request(..) | Op::Stall)
            || !self.readers.is_empty() && matches!(event.op, Op::Acquire(_, Mode::Shared))
    }

    pub fn observe(&mut self, event: &Event) {
        match event.op {
            Op::Request(_, Mode::Shared) => {
                self.readers.insert(event.thread, None);
                self.news = true;
            }
            Op::Request(..) | Op::Stall => self.news = true,
            Op::Acquire(_, Mode::Shared) => _ = self.readers.remove(&event.thread),
            _ => {}
        }
    }

    /// The readers that have now waited too long. Each is given once.
    pub fn stalled(&mut self) -> Vec<ThreadId> {
        let stalled = self.readers.extract_if(|_, since| since.get_or_insert_with(Instant::now).elapsed() >= STALL);
        stalled.map(|(thread, _)| thread).collect()
    }

    /// Whether a thread has begun to wait since the last call.
    pub fn take_news(&mut self) -> bool {
        std::mem::take(&mut self.news)
    }
}
