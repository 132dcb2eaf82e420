//! Sending to the agent, which starts at the first message.

use std::ffi::c_int;
use std::io;
use std::mem::MaybeUninit;
use std::thread::Thread;

use foresee_analysis::{ContextId, Event, Op, ThreadId};

use crate::channel::{self, Control, Message, Receiver};
use crate::common::mute::Muted;
use crate::common::{hooks, system};
use crate::{agent, process};

/// Sends an event. The caller must be muted.
#[inline(always)]
pub fn event(thread: ThreadId, op: Op, context: ContextId) {
    channel::send(start, || Message::Event(Event { thread, op, context }));
}

/// Tells the agent something, in order with the events.
pub fn control(control: Control) {
    let _muted = Muted::new();
    let control = Box::new(control);
    channel::send(start, || Message::Control(control));
}

/// Waits until every event so far has been analysed and reported.
pub fn flush() {
    let _muted = Muted::new();
    channel::flush(start);
}

/// Has the agent drain the channel, write its report and stop. An `urgent` caller may hold locks that it needs.
pub(crate) fn finish(urgent: bool) {
    let _muted = Muted::new();
    channel::finish(start, urgent);
}

/// Makes the agent panic, as a fault in the analysis would.
#[cfg(feature = "fault-injection")]
pub fn inject_panic() {
    control(Control::Panic);
}

/// Takes a slot in the channel and never fills it, as when a signal handler interrupts a send and does not return.
#[cfg(feature = "fault-injection")]
pub fn inject_interruption(handler: fn() -> !) {
    let _muted = Muted::new();
    channel::send(start, || handler());
}

fn start(receiver: Receiver) -> io::Result<Thread> {
    drain_on_abort();
    // Signals are the program's. The agent inherits the mask, so it never has a moment without it.
    system::with_signals_blocked(|| agent::spawn(receiver))
}

/// Reports before an abort, which is how a panic ends under `panic = "abort"`. A program's own handler stays.
fn drain_on_abort() {
    extern "C" fn handler(signal: c_int) {
        if !process::is_child() && !agent::is_current_thread() {
            hooks::unwatched(|| finish(true));
        }
        // SAFETY: both are async-signal-safe. The signal is delivered once this handler returns.
        unsafe {
            libc::signal(signal, libc::SIG_DFL);
            libc::raise(signal);
        }
    }
    let mut old = MaybeUninit::<libc::sigaction>::zeroed();
    // SAFETY: `old` is writable and valid when zeroed, and the handler has the right signature.
    unsafe {
        libc::sigaction(libc::SIGABRT, std::ptr::null(), old.as_mut_ptr());
        if old.assume_init().sa_sigaction == libc::SIG_DFL {
            libc::signal(libc::SIGABRT, handler as extern "C" fn(c_int) as libc::sighandler_t);
        }
    }
}
