//! std's `Once`, which `OnceLock` and `LazyLock` are made of.
//!
//! Its initialiser holds it as a lock, and whoever uses it would wait for that. Its atomics keep all their edges, so
//! this reorders nothing: it only lets a `Once` be on a cycle.

use foresee_analysis::{Edge, Mode, Moment};

use super::words::Change;
use super::{Design, Section};
use crate::annex::Atomic;
use crate::atomic::{AtomicOp, Effect, Role};
use crate::record::Record;
use crate::thread::{Host, Thread};

impl<H: Host> Thread<H> {
    pub(super) fn change_of_once(&mut self, atomic: &mut Atomic, address: usize, op: &AtomicOp) -> Change {
        // A waiter marks the word too, but without `Acquire`.
        let begins = op.role == Role::OnceCall && op.effect == Effect::Update && op.order.acquires();
        if begins && atomic.lock.is_none() && self.locks.call.is_none() {
            atomic.lock = Some(self.new_lock(Design::Once(Moment::default()), address));
        }
        let Some(lock) = atomic.lock.as_mut() else { return Change::NONE };
        let Design::Once(initialised) = lock.design else { return Change::NONE };
        let section = Section { lock: lock.id, mode: Mode::Shared, address, context: op.context };
        let has_waited = self.locks.wanted.is_some_and(|(wanted, _)| wanted.lock == lock.id);
        match op.role {
            _ if begins && lock.sections.open(Mode::Exclusive) => {
                self.acquire(Section { mode: Mode::Exclusive, ..section }, true)
            }
            Role::OnceDone if lock.sections.close() => {
                lock.design = Design::Once(self.now);
                self.release(lock.id);
            }
            Role::OnceCall if lock.sections.has_writer() => _ = self.locks.wanted.get_or_insert((section, false)),
            // This comes before the edge from the initialiser, which would rule the cycle out.
            _ if !lock.sections.has_writer()
                && (has_waited || self.holds_a_lock() && self.could_precede(initialised)) =>
            {
                self.acquire(section, true);
                self.release(lock.id);
            }
            _ => {}
        }
        Change::NONE
    }

    fn could_precede(&self, moment: Moment) -> bool {
        !self.past.implies(Record::greatest(moment), Edge::Read)
    }
}
