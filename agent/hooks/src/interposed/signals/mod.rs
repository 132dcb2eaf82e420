//! Signal handlers.
//!
//! A handler that ran inside the hooks could not be watched, and one that never returned would leave their locks
//! taken. So a signal that arrives there is put off until the hook ends, as if it had come a moment later.
//!
//! A fault cannot be put off. If its handler does not return, the hook is left half done, and checking stops.
//!
//! Any other handler must be watched wherever it comes, or what it hands to another thread would seem to race.

mod faults;
mod masks;
mod unfinished;

use std::ffi::{c_int, c_void};
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use std::sync::atomic::{AtomicI32, AtomicUsize};

use foresee_runtime::embedding::{self, FAULTS};
use libc::{SA_RESETHAND, SA_SIGINFO, SIG_DFL, SIG_ERR, SIG_IGN, siginfo_t};

pub(crate) use self::faults::is_trap;
pub(crate) use self::masks::change_mask;
use self::masks::{bit, put_off};
use self::unfinished::Unfinished;
pub(crate) use self::unfinished::has_escaped;
use crate::kernel::SIGNALS;
use crate::local::{Status, local};

/// The extra arguments do no harm to a handler that takes only the first.
type Handler = extern "C" fn(c_int, *mut siginfo_t, *mut c_void);

stand_ins!(sigaction signal);

/// The program's handler for each signal, and its flags.
static HANDLERS: [(AtomicUsize, AtomicI32); 65] = [const { (AtomicUsize::new(0), AtomicI32::new(0)) }; _];

extern "C" fn relay(signal: c_int, info: *mut siginfo_t, context: *mut c_void) {
    if let Some(handler) = arrive(signal, info, context) {
        // SAFETY: the kernel gave it.
        let unfinished = Unfinished::set_aside(signal, unsafe { &*context.cast() });
        handler(signal, info, context);
        unfinished.take_up();
        depart(signal);
    }
}

/// The handler to run now, if any.
#[inline(never)]
extern "C" fn arrive(signal: c_int, info: *mut siginfo_t, context: *mut c_void) -> Option<Handler> {
    let ((handler, flags), local) = (&HANDLERS[signal as usize], local());
    // A thread that has put some off is about to let them in. If a handler did that, its return would block them for good.
    let is_busy = local.status.get() == Status::Busy || local.put_off.load(Relaxed) != 0;
    if is_busy && !FAULTS.contains(&signal) {
        if flags.load(Acquire) & SA_RESETHAND != 0 {
            undo_reset(signal);
        }
        // SAFETY: the kernel gave both.
        unsafe { put_off(signal, info, context.cast()) };
        return None;
    }
    faults::note_own_handler(signal);
    // SAFETY: only handlers are stored there.
    unsafe { std::mem::transmute::<usize, Option<Handler>>(handler.load(Acquire)) }
}

#[inline(never)]
extern "C" fn depart(signal: c_int) {
    embedding::after_handler(signal);
}

/// The kernel has reset a one-shot handler that has yet to run. It keeps the rest of the action.
fn undo_reset(signal: c_int) {
    // SAFETY: zeros are a valid place for the action, which goes back with only its handler changed.
    unsafe {
        let mut action: libc::sigaction = std::mem::zeroed();
        let call = |new, old| real::sigaction.function()(signal as usize, new, old, 0, 0, 0);
        call(0, (&raw mut action).expose_provenance());
        if action.sa_sigaction == SIG_DFL {
            action.sa_sigaction = relay as Handler as usize;
            call((&raw const action).expose_provenance(), 0);
        }
    }
}

/// Leaves the signals that have handlers to the other threads, since this one is about to end its watch.
///
/// It must not be busy yet: a signal that it had put off would end with it.
pub(crate) fn block_handled() {
    let is_handled = |signal: &c_int| HANDLERS[*signal as usize].0.load(Relaxed) != 0 && !FAULTS.contains(signal);
    let signals = (1..HANDLERS.len() as c_int).filter(is_handled).fold(0, |all, signal| all | bit(signal));
    if signals != 0 {
        change_mask(libc::SIG_BLOCK, signals);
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
        if handler.swap(action.sa_sigaction, Release) != 0 {
            faults::note_own_handler(signal);
        }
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
