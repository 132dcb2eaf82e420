//! Signal handlers.
//!
//! A handler that ran inside the hooks could not be watched, and one that never returned would leave their locks
//! taken. So a signal that arrives there is put off until the hook ends, as if it had come a moment later.
//!
//! A fault cannot be put off, nor a signal whose handler is reset as it comes. If such a handler does not return, the
//! hook is left half done, and checking stops.

use std::cell::Cell;
use std::ffi::{c_int, c_void};
use std::mem::take;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use std::sync::atomic::{AtomicI32, AtomicUsize};

use foresee_runtime::embedding::FAULTS;
use foresee_shadow::{Interrupted, Role};
use libc::{SA_RESETHAND, SA_SIGINFO, SIG_DFL, SIG_ERR, SIG_IGN, siginfo_t};

use crate::kernel::SIGNALS;
use crate::local::{Status, local};
use crate::state::Depths;

/// The extra arguments do no harm to a handler that takes only the first.
type Handler = extern "C" fn(c_int, *mut siginfo_t, *mut c_void);

stand_ins!(sigaction signal);

/// The program's handler for each signal, and its flags.
static HANDLERS: [(AtomicUsize, AtomicI32); 65] = [const { (AtomicUsize::new(0), AtomicI32::new(0)) }; _];

thread_local! {
    /// The bounds of the frames of a handler that has interrupted a hook or hidden code.
    static INTERRUPTER: Cell<Option<(usize, usize)>> = const { Cell::new(None) };
}

extern "C" fn relay(signal: c_int, info: *mut siginfo_t, context: *mut c_void) {
    if let Some(handler) = arrive(signal, info, context) {
        let interrupts = local().status.get().is_suspended();
        // SAFETY: the kernel gave it.
        let frames = interrupts.then(|| frames_under(unsafe { &*context.cast() }));
        let (outer, unfinished) = (INTERRUPTER.replace(frames), Unfinished::set_aside());
        handler(signal, info, context);
        unfinished.take_up();
        INTERRUPTER.set(outer);
    }
}

/// What one hook has left for a later one. A handler that comes between the two must neither use it nor lose it.
#[derive(Clone, Copy)]
struct Unfinished {
    role: (usize, Role),
    machinery: Option<(Interrupted, Depths)>,
}

impl Unfinished {
    #[inline(never)]
    fn set_aside() -> Self {
        let role = local().role.replace((0, Role::None));
        let machinery = local().with_machinery(|state| (state.thread.begin_handler(), take(&mut state.depths)));
        Self { role, machinery }
    }

    #[inline(never)]
    fn take_up(self) {
        if let Some((interrupted, depths)) = self.machinery {
            local().with_machinery(|state| {
                state.thread.end_handler(interrupted);
                state.depths = depths;
            });
        }
        local().role.set(self.role);
    }
}

/// The kernel puts a handler's context just above its frames, perhaps on a stack that is kept for handlers.
fn frames_under(context: &libc::ucontext_t) -> (usize, usize) {
    let (top, own) = (std::ptr::from_ref(context).addr(), context.uc_stack);
    let is_on_own = top.wrapping_sub(own.ss_sp.addr()) < own.ss_size;
    (if is_on_own { own.ss_sp.addr() } else { 0 }, top)
}

/// Whether such a handler has jumped away, as with `siglongjmp`. The thread would never be watched again.
pub(crate) fn has_escaped() -> bool {
    let frames = INTERRUPTER.get();
    frames.is_some_and(|(start, end)| !(start..end).contains(&(&raw const frames).addr()))
}

/// The handler to run now, if any.
#[inline(never)]
extern "C" fn arrive(signal: c_int, info: *mut siginfo_t, context: *mut c_void) -> Option<Handler> {
    let ((handler, flags), local) = (&HANDLERS[signal as usize], local());
    // A thread that has put some off is about to let them in. If a handler did that, its return would block them for good.
    let is_busy = local.status.get() == Status::Busy || local.put_off.load(Relaxed) != 0;
    if is_busy && !FAULTS.contains(&signal) && flags.load(Acquire) & SA_RESETHAND == 0 {
        // SAFETY: the kernel gave both.
        unsafe { put_off(signal, info, context.cast()) };
        return None;
    }
    local.with(|state| state.thread.receive_from(&SIGNALS));
    // SAFETY: only handlers are stored there.
    unsafe { std::mem::transmute::<usize, Option<Handler>>(handler.load(Acquire)) }
}

/// Sends a signal again, and leaves it blocked when its handler returns.
///
/// Signals that come together are stacked, and each handler's return restores the mask from before the next came. So
/// each must block all that were put off. Otherwise the later ones would come again, a billion times in all for thirty.
///
/// # Safety
/// The arguments must be those of a handler that is running.
unsafe fn put_off(signal: c_int, info: *mut siginfo_t, context: *mut libc::ucontext_t) {
    // SAFETY: a set of signals is one bit for each, and the kernel restores the context's when the handler returns.
    unsafe {
        let (errno, mut all) = (*libc::__errno_location(), std::mem::zeroed());
        libc::sigfillset(&raw mut all);
        libc::pthread_sigmask(libc::SIG_BLOCK, &raw const all, std::ptr::null_mut());
        let bit = 1 << (signal - 1);
        *(&raw mut (*context).uc_sigmask).cast::<u64>() |= local().put_off.fetch_or(bit, Relaxed) | bit;
        libc::syscall(libc::SYS_rt_tgsigqueueinfo, libc::getpid(), libc::gettid(), signal, info);
        *libc::__errno_location() = errno;
    }
}

#[unsafe(export_name = "foresee_interposed_sigaction")]
unsafe extern "C" fn sigaction(signal: c_int, new: *const libc::sigaction, old: *mut libc::sigaction) -> c_int {
    let (slot, relay) = (HANDLERS.get(signal as usize), relay as Handler as usize);
    let previous = slot.map(|(handler, flags)| (handler.load(Acquire), flags.load(Acquire)));
    // SAFETY: the caller gives an action or null.
    let mut action = unsafe { new.as_ref() }.copied();
    if let (Some(action), Some((handler, flags))) = (&mut action, slot)
        && ![SIG_DFL, SIG_IGN, relay].contains(&action.sa_sigaction)
    {
        local().with(|state| state.thread.send_to(&SIGNALS));
        flags.store(action.sa_flags, Release);
        handler.store(action.sa_sigaction, Release);
        (action.sa_sigaction, action.sa_flags) = (relay, action.sa_flags | SA_SIGINFO);
    }
    let new = action.as_ref().map_or(0, |action| std::ptr::from_ref(action).expose_provenance());
    // SAFETY: the caller's arguments are passed on, and `old` is read only once it is filled in.
    unsafe {
        let status = real::sigaction.function()(signal as usize, new, old.expose_provenance(), 0, 0, 0) as c_int;
        if let (0, Some(old), Some((handler, flags))) = (status, old.as_mut(), previous)
            && old.sa_sigaction == relay
        {
            (old.sa_sigaction, old.sa_flags) = (handler, old.sa_flags & !SA_SIGINFO | flags & SA_SIGINFO);
        }
        status
    }
}

/// glibc's own does not go through `sigaction`.
#[unsafe(export_name = "foresee_interposed_signal")]
unsafe extern "C" fn signal(signal: c_int, handler: usize) -> usize {
    // SAFETY: zeros are a valid action, and the caller answers for the handler.
    unsafe {
        let (mut new, mut old): (libc::sigaction, libc::sigaction) = std::mem::zeroed();
        (new.sa_sigaction, new.sa_flags) = (handler, libc::SA_RESTART);
        if sigaction(signal, &raw const new, &raw mut old) == 0 { old.sa_sigaction } else { SIG_ERR }
    }
}
