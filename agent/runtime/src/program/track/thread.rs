//! The start and end of threads.

use std::io;
use std::panic::Location;

use foresee_analysis::{ContextId, Op, ThreadId};

use crate::channel::Control;
use crate::common::mute::Muted;
use crate::common::steering::Steered;
use crate::link;
use crate::program::local::{Birth, Hook, emit, local, new_thread_id};

impl Birth {
    /// Reports that the caller is about to start a thread.
    #[track_caller]
    pub fn announce(name: Option<&str>) -> Self {
        let birth = match Hook::enter() {
            Some(hook) => Self::fork(&hook, hook.plain_context(Location::caller())),
            None => Self { id: new_thread_id(), steered: None, introduced: true },
        };
        if let (Some(name), Some(_hook)) = (name, Hook::enter()) {
            link::control(Control::Name(birth.id, name.to_owned()));
        }
        Self { introduced: true, ..birth }
    }

    pub(crate) fn fork(hook: &Hook, context: ContextId) -> Self {
        let mut steered = hook.local().steered.take();
        let birth = Self { id: new_thread_id(), steered: steered.as_mut().map(Steered::child), introduced: false };
        hook.local().steered.set(steered);
        hook.send(Op::Fork(birth.id), context);
        birth
    }

    /// Starts the thread through `spawn`, which must not start another.
    pub fn spawn<H>(&self, spawn: impl FnOnce() -> io::Result<H>) -> io::Result<H> {
        struct Expecting;
        impl Drop for Expecting {
            fn drop(&mut self) {
                local().expecting.take();
            }
        }

        local().expecting.set(Some(self.clone()));
        let _expecting = Expecting;
        spawn().inspect_err(|_| self.joined())
    }

    /// Makes the current thread the one that was announced.
    pub fn adopt(&self) {
        let _muted = Muted::new();
        local().assume(self.id, self.steered.clone());
        if self.introduced {
            local().unnamed.take();
        }
    }

    /// Reports that the caller has waited for the thread to end.
    pub fn joined(&self) {
        emit(Op::Join(self.id));
    }

    /// Reports whether the caller saw the thread end, which std does not promise to be synchronisation.
    ///
    /// If it has not, the look is pinned: moved later, it might.
    pub fn saw_finished(&self, finished: bool) -> bool {
        emit(if finished { Op::MaybeAfter(self.id) } else { Op::Pin });
        finished
    }

    #[allow(dead_code, reason = "only where threads are intercepted")]
    pub(crate) fn id(&self) -> ThreadId {
        self.id
    }
}
