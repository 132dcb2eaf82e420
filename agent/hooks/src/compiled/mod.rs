//! The functions that instrumented code calls. `agent/cli/src/instrument/` puts the calls in.

mod accesses;
mod allocator;
mod assembly;
mod atomics;
mod calls;
mod copies;
mod deferred;
mod library;
mod modules;
mod polls;
mod ranges;
mod unseen;

use std::sync::atomic::Ordering::Relaxed;

use foresee_shadow::ESCAPED_HANDLER;

use crate::contexts::SHADOW;
use crate::interposed::signals;
use crate::local::{Local, Status};
use crate::state::State;
use crate::threads;

impl Local {
    /// Whether the thread is watched. One that is new to the hooks is from now on.
    #[inline(always)]
    fn is_watched(&'static self) -> bool {
        self.status.get() == Status::Watched || self.is_watched_now()
    }

    #[cold]
    fn is_watched_now(&'static self) -> bool {
        // Only a signal handler that could not be put off runs instrumented code inside the hooks.
        if self.status.get() == Status::Busy {
            SHADOW.unchecked.fetch_add(1, Relaxed);
        }
        if self.status.get().is_suspended() && signals::has_escaped() {
            threads::give_up(ESCAPED_HANDLER);
            self.leave(Status::Off);
        }
        threads::adopt(self)
    }

    #[inline(always)]
    fn watch<R>(&'static self, action: impl FnOnce(&mut State) -> R) -> Option<R> {
        if self.is_watched() { self.with(action) } else { None }
    }
}
