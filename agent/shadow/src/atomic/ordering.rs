//! Happens-before as Rust has it, with C++20's release sequences: what atomics and fences do to the clocks.

use foresee_analysis::{Edge, Order};

use super::released::Release;
use super::{AtomicOp, Effect, Pending, Role};
use crate::annex::{Atomic, Atomics};
use crate::locks::Lock;
use crate::record::Entry;
use crate::thread::{Host, Thread};

impl<H: Host> Thread<H> {
    #[inline(always)]
    pub(super) fn load(&mut self, atomics: &Atomics, bytes: u8, read: Edge) {
        let clock = if read == Edge::Sync { &mut self.clock } else { &mut self.unfenced };
        atomics.iter().filter(|it| it.bytes & bytes != 0).for_each(|atomic| atomic.released.join_into(clock));
    }

    /// Only a read-modify-write continues a release sequence.
    ///
    /// ```text
    /// T1  write x  store flag (Release)
    /// T2                                 add to flag (Relaxed)
    /// T3                                                        load flag (Acquire)  read x
    /// ```
    ///
    /// T3 follows T1, so T2 must leave T1's clock with the atomic. Had T2 stored, `x` would race.
    #[inline(always)]
    pub(super) fn store(&mut self, atomics: &mut Atomics, bytes: u8, op: &AtomicOp) {
        let keeps = |it: &Atomic| it.accumulates || it.bytes & bytes != 0 && it.lock.as_ref().is_some_and(Lock::is_api);
        let replaces = op.effect == Effect::Store && !atomics.iter().any(keeps);
        let atomic = atomics.find(bytes);
        atomic.accumulates |= matches!(op.role, Role::Guess);
        let (clock, now) = if op.order.releases() { (&self.clock, Some(self.now)) } else { (&self.fenced, None) };
        atomic.released.add(Release { clock, now, replaces }, &mut self.bases);
    }

    /// An atomic fence.
    pub fn fence(&mut self, order: Order) {
        if order.acquires() {
            self.make_owed_load();
            self.clock.join(&self.unfenced);
        }
        if order.releases() {
            self.fenced.join(&self.clock);
            self.fenced.advance(self.now);
            self.tick();
        }
    }

    /// Takes a `SeqCst` exchange for an acquire fence, if this thread has written the atomic and follows all other writes.
    ///
    /// Such an exchange has nothing to acquire. But on x86 it is a full barrier, and faster than a fence, so schemes for
    /// reclaiming memory use it as one there: `epoch.load(Relaxed); mine.swap(epoch, SeqCst); free(garbage)`.
    #[inline(never)]
    pub fn fence_by_exchange(&mut self, Pending { word, bytes, .. }: &mut Pending) {
        let mut has_written = false;
        for &mut Entry { record, .. } in word.make_annex().entries.all() {
            match record.writes() && record.bytes() & *bytes != 0 {
                true if record.slot() == self.now.slot() => has_written = true,
                true if !self.clock.covers(record.moment()) => return,
                _ => {}
            }
        }
        if has_written {
            self.clock.join(&self.unfenced);
        }
    }
}
