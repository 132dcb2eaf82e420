//! What one hook has left for a later one. A handler that comes between the two must neither use it nor lose it.

use std::cell::Cell;
use std::ffi::c_int;
use std::mem::take;

use foresee_runtime::embedding::FAULTS;
use foresee_shadow::{Interrupted, Role};

use crate::kernel::SIGNALS;
use crate::local::{Status, local};
use crate::state::Depths;

thread_local! {
    /// The bounds of the frames of a handler that has interrupted a hook or hidden code.
    static INTERRUPTER: Cell<Option<(usize, usize)>> = const { Cell::new(None) };
}

#[derive(Clone, Copy)]
pub struct Unfinished {
    role: (usize, Role),
    is_hidden: bool,
    is_in_allocator: bool,
    machinery: Option<(Interrupted, Depths)>,
    interrupter: Option<(usize, usize)>,
}

impl Unfinished {
    #[inline(never)]
    pub fn set_aside(signal: c_int, context: &libc::ucontext_t) -> Self {
        let local = local();
        let (role, is_in_allocator) = (local.role.replace((0, Role::None)), local.is_in_allocator.replace(false));
        // The handler of a fault is part of the code that made it, and may use what only a hidden lock guards.
        let is_hidden = local.status.get() == Status::Hidden && !FAULTS.contains(&signal);
        if is_hidden {
            local.unhide();
        }
        let machinery = local.with_machinery(|state| {
            state.thread.receive_from(&SIGNALS);
            (state.thread.begin_handler(), take(&mut state.depths))
        });
        let interrupter = INTERRUPTER.replace(local.status.get().is_suspended().then(|| frames_under(context)));
        Self { role, is_hidden, is_in_allocator, machinery, interrupter }
    }

    #[inline(never)]
    pub fn take_up(self) {
        let local = local();
        INTERRUPTER.set(self.interrupter);
        if let Some((interrupted, depths)) = self.machinery {
            local.with_machinery(|state| {
                state.thread.end_handler(interrupted);
                state.depths = depths;
            });
        }
        if self.is_hidden {
            local.hide();
        }
        local.is_in_allocator.set(self.is_in_allocator);
        local.role.set(self.role);
    }
}

/// The kernel puts a handler's context just above its frames, perhaps on a stack that is kept for handlers.
///
/// Where a coroutine's stack starts is not known, but the thread's own is no part of it.
fn frames_under(context: &libc::ucontext_t) -> (usize, usize) {
    let (top, own) = (std::ptr::from_ref(context).addr(), context.uc_stack);
    let is_on_own = top.wrapping_sub(own.ss_sp.addr()) < own.ss_size;
    let floor = local().stack.get().into_iter().rfind(|&bound| bound <= top).unwrap_or(0);
    (if is_on_own { own.ss_sp.addr() } else { floor }, top)
}

/// Whether such a handler has jumped away, as with `siglongjmp`. The thread would never be watched again.
pub fn has_escaped() -> bool {
    let frames = INTERRUPTER.get();
    frames.is_some_and(|(start, end)| !(start..end).contains(&(&raw const frames).addr()))
}
