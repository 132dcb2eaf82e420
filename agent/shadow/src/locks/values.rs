//! Locks that nothing names, such as a home-made spin lock.
//!
//! A thread that moves a word from 0 with `Acquire`, and back to 0 with `Release`, while nobody else changes it, sees
//! the same values in any order of such sections. The first section only shows that the word is used so, and stays
//! ordered before the rest. Values cannot tell `lock` from `try_lock`, so these locks are on no cycle.

use foresee_analysis::Mode;

use super::Design;
use super::words::Change;
use crate::annex::Atomic;
use crate::atomic::{AtomicOp, Effect, Role};
use crate::thread::{Host, Thread};

/// How an atomic has been used so far.
#[derive(Clone, Copy, Default, PartialEq)]
pub(crate) enum Usage {
    /// As a lock, if at all.
    #[default]
    Free,
    /// The thread in this slot has moved it from 0.
    Taken(u16),
    /// In some other way.
    Other,
}

impl<H: Host> Thread<H> {
    #[inline]
    pub(super) fn change_by_value(&mut self, atomic: &mut Atomic, address: usize, op: &AtomicOp) -> Change {
        let ([before, after], taken) = (op.values, Usage::Taken(self.now.slot() as u16));
        // A try that fails has only looked, and follows the holder as any read does.
        let only_looks =
            op.effect == Effect::Load || op.effect == Effect::Update && before == after && op.role != Role::Guess;
        if atomic.usage == Usage::Other || only_looks {
            return Change::NONE;
        }
        atomic.usage = match atomic.usage {
            _ if op.role != Role::None || self.tag.is_machinery() => Usage::Other,
            Usage::Free if op.effect == Effect::Update && op.order.acquires() && before == 0 => taken,
            usage if usage == taken && op.order.releases() && after == 0 => Usage::Free,
            _ => Usage::Other,
        };
        match (atomic.usage, &mut atomic.lock) {
            (Usage::Free, None) => atomic.lock = Some(self.new_lock(Design::Values, address)),
            (_, None) => {}
            (Usage::Taken(_), Some(lock)) => {
                return Change { begins: Some(Mode::Exclusive), ..Change::within(lock.id) };
            }
            (Usage::Free, Some(lock)) => return Change { ends: true, ..Change::within(lock.id) },
            // This operation follows every earlier one, as none of them has been dropped.
            (Usage::Other, lock) => lock.take().into_iter().for_each(|lock| self.free_lock(lock.id)),
        }
        Change::NONE
    }
}
