//! Where a tracked operation can be delayed or held.

use foresee_analysis::ObjectId;

use super::local::Hook;
use crate::common::contexts::Caller;

impl Hook {
    /// Perhaps delays the thread.
    #[inline]
    pub fn disturb(&self) {
        self.steer(None);
    }

    /// Perhaps delays the thread, or holds it before it accesses `cell`.
    #[inline]
    pub fn approach_cell(&self, site: Caller, cell: ObjectId) {
        self.steer(Some((site, Some(cell))));
    }

    /// Perhaps delays the thread, or holds it before it takes a further lock.
    #[inline]
    pub fn approach_lock(&self, site: Caller) {
        self.steer((self.local().locks_held.get() > 0).then_some((site, None)));
    }

    #[inline]
    fn steer(&self, arrival: Option<(Caller, Option<ObjectId>)>) {
        if self.local().is_steered.get() {
            self.steer_slowly(arrival);
        }
    }

    #[cold]
    fn steer_slowly(&self, arrival: Option<(Caller, Option<ObjectId>)>) {
        let Some(mut steered) = self.local().steered.take() else { return };
        steered.delay();
        if let Some((site, cell)) = arrival {
            // A report's paths may have lost a prefix.
            let is_here = |wanted: &foresee_trace::Site| {
                (wanted.line, wanted.column) == (site.line(), site.column()) && site.file().ends_with(&wanted.file)
            };
            steered.arrive(self.thread, is_here, cell);
        }
        self.local().steered.set(Some(steered));
    }
}
