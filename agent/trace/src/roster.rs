//! The names and origins of threads, in bounded memory.

use std::collections::VecDeque;

use foresee_analysis::{Event, Op, ThreadId};
use rustc_hash::FxHashMap;

use crate::ThreadInfo;

/// Threads are remembered until twice the most that can be alive have started since, or for as long as they run.
const REMEMBERED: usize = 8192;

/// The running threads, and the latest finished ones.
#[derive(Default)]
pub struct Roster {
    threads: FxHashMap<ThreadId, (ThreadInfo, Life)>,
    oldest_first: VecDeque<ThreadId>,
    finished: usize,
}

#[derive(Clone, Copy, Default, PartialEq)]
enum Life {
    #[default]
    Running,
    Finished,
}

impl Roster {
    /// Notes forks and ends.
    ///
    /// Inlined, or a reader would build each event on the stack byte by byte, and stall on copying it whole.
    #[inline(always)]
    pub fn observe(&mut self, event: &Event) {
        match event.op {
            Op::Fork(child) => self.entry(child).spawned_at = event.context,
            Op::Join(child) => self.finish(child),
            Op::Exit => self.finish(event.thread),
            _ => {}
        }
    }

    /// Names a thread.
    pub fn name(&mut self, thread: ThreadId, name: String) {
        self.entry(thread).name = Some(name);
    }

    /// What is remembered of a thread.
    pub fn get(&self, thread: ThreadId) -> ThreadInfo {
        self.threads.get(&thread).map(|(info, _)| info.clone()).unwrap_or_default()
    }

    fn entry(&mut self, thread: ThreadId) -> &mut ThreadInfo {
        if !self.threads.contains_key(&thread) {
            self.make_room();
            self.oldest_first.push_back(thread);
        }
        &mut self.threads.entry(thread).or_default().0
    }

    fn finish(&mut self, thread: ThreadId) {
        if let Some((_, life @ Life::Running)) = self.threads.get_mut(&thread) {
            *life = Life::Finished;
            self.finished += 1;
        }
    }

    fn make_room(&mut self) {
        while self.threads.len() >= REMEMBERED
            && let Some(oldest) = self.oldest_first.pop_front()
        {
            let life = self.threads[&oldest].1;
            // Only a damaged trace has so many running that they must go too.
            if life == Life::Running && self.finished >= REMEMBERED / 4 {
                self.oldest_first.push_back(oldest);
            } else {
                self.threads.remove(&oldest);
                self.finished -= usize::from(life == Life::Finished);
            }
        }
    }
}
