//! Closing a cut: growing it to the least prefix that can run in trace order.
//!
//! Saved clocks already hold each read's write, each thread's fork and each joined thread. What is left is locks: a
//! section that is open in the cut must end if the cut takes its lock again later.
//!
//! ```text
//! T1  lock  write y  write x  unlock
//! T2                                  lock  unlock  read y  write x
//! ```
//!
//! The least cut for the two writes of `x` has T1 up to `write y`, and T2's section. Both threads would then hold the
//! lock. So the cut grows to T1's `unlock`, which takes in its write of `x`: no prefix shows a race.

use super::history::{History, Past};
use super::marks::MarkKind;
use super::sections::Section;
use crate::clock::Clock;
use crate::engine::KeptEvent;
use crate::event::Position;
use crate::slots::ThreadSlot;

impl History {
    /// The least closed cut that lets a thread run the event at `position`, its next. Give it back to [`Self::resume_from`].
    pub(super) fn closed_past(&mut self, thread: ThreadSlot, position: Position) -> Clock {
        self.marks.update_index();
        let timeline = self.threads.entry(thread);
        // A thread's past only grows, so the closure resumes where it last stopped.
        let mut cut = std::mem::take(&mut timeline.closed);
        cut.join(timeline.clock.times());
        cut.raise(thread, position.previous());
        self.close(&mut cut, |_, _| false, |_| false);
        cut
    }

    /// Lets later closures of a thread's past start from `cut`.
    pub(super) fn resume_from(&mut self, thread: ThreadSlot, cut: Clock) {
        self.threads[thread].closed = cut;
    }

    /// The least closed cut that leaves all these events next to run, if there is one.
    pub fn enable<'a>(&mut self, events: impl Iterator<Item = (&'a KeptEvent, Past)> + Clone) -> Option<Clock> {
        self.marks.update_index();
        let mut cut = Clock::default();
        for (event, past) in events.clone() {
            self.include_past(&mut cut, event.slot, event.position, past);
        }
        let overrun = |cut: &Clock| events.clone().any(|(event, _)| cut.covers(event.slot, event.position));
        self.close(&mut cut, |_, _| false, overrun).then_some(cut)
    }

    /// Adds what other threads contribute to `past`, and the thread's own events before `position`.
    pub(super) fn include_past(&self, cut: &mut Clock, thread: ThreadSlot, position: Position, past: Past) {
        cut.join(self.arena.get(past.clock));
        cut.raise(thread, position.previous());
    }

    /// Grows `cut` until it is closed and no section that `must_end` is open in it.
    ///
    /// Fails if that needs a release that has not happened, or as soon as the cut is `overrun`.
    pub(super) fn close(
        &self,
        cut: &mut Clock,
        must_end: impl Fn(ThreadSlot, &Section) -> bool,
        overrun: impl Fn(&Clock) -> bool,
    ) -> bool {
        loop {
            let mut grew = false;
            for (thread, timeline) in self.threads.iter() {
                if overrun(cut) {
                    return false;
                }
                let open = timeline.sections.open_at(cut.get(thread)).map(|index| &timeline.sections.all[index]);
                let ending = open.filter(|section| must_end(thread, section) || self.is_taken_again(section, cut));
                let Some(section) = ending.max_by_key(|section| section.released) else { continue };
                if section.released == Position::NEVER {
                    return false;
                }
                debug_assert!(section.exit > cut.get(thread), "the cut grows, so the loop ends");
                cut.join(self.arena.get(section.exit_clock));
                cut.raise(thread, section.exit);
                grew = true;
            }
            if !grew {
                return true;
            }
        }
    }

    fn is_taken_again(&self, section: &Section, cut: &Clock) -> bool {
        MarkKind::excluded_by(section.mode)
            .iter()
            .any(|&kind| self.marks.within(cut, section.lock, kind, section.acquired))
    }
}
