//! Reporting before a signal ends the process. A race is often the very cause of a crash.

use std::ffi::c_int;
use std::mem::MaybeUninit;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::SeqCst;
use std::time::Duration;

use crate::channel::GATE;
use crate::common::hooks;
use crate::{agent, link, process};

/// An abort is also how a panic ends under `panic = "abort"`.
pub(crate) const SIGNALS: [c_int; 5] = [libc::SIGABRT, libc::SIGSEGV, libc::SIGBUS, libc::SIGILL, libc::SIGFPE];

/// Far longer than a thread that has crashed needs once the report is finished.
const RIGHT_OF_WAY: Duration = Duration::from_secs(2);

static HAS_CRASHED: AtomicBool = AtomicBool::new(false);
/// The default action has been restored on purpose.
static IS_DYING: AtomicBool = AtomicBool::new(false);

/// Has the report finished before a signal takes its default action. A program's own handler stays.
pub(crate) fn drain_before(signal: c_int) {
    let mut old = MaybeUninit::<libc::sigaction>::zeroed();
    // SAFETY: `old` is writable and valid when zeroed, and the handler has the right signature.
    unsafe {
        libc::sigaction(signal, std::ptr::null(), old.as_mut_ptr());
        if old.assume_init().sa_sigaction == libc::SIG_DFL {
            libc::signal(signal, drain_and_die as extern "C" fn(c_int) as libc::sighandler_t);
        }
    }
}

/// Comes after the program's handler of a signal has returned.
///
/// One that cannot mend a fault, as std's, restores the default action and lets the fault come again.
pub fn after_handler(signal: c_int) {
    if SIGNALS.contains(&signal) && !GATE.is_idle() && !IS_DYING.load(SeqCst) {
        drain_before(signal);
    }
}

/// Keeps an exit from hiding a crash that came first, and has only waited for the report.
pub(crate) fn give_way() {
    if HAS_CRASHED.load(SeqCst) {
        std::thread::sleep(RIGHT_OF_WAY);
    }
}

extern "C" fn drain_and_die(signal: c_int) {
    if !process::is_child() && !agent::is_current_thread() {
        HAS_CRASHED.store(true, SeqCst);
        hooks::unwatched(|| link::finish(true));
    }
    IS_DYING.store(true, SeqCst);
    // SAFETY: both are async-signal-safe. The signal is delivered once this handler returns.
    unsafe {
        libc::signal(signal, libc::SIG_DFL);
        libc::raise(signal);
    }
}
