//! Stand-ins for the C library's functions, which see the calls of C code too.
//!
//! Each is exported as `foresee_interposed_NAME`. The command renames it to `NAME` and makes it weak, so that a
//! program's own function of that name wins.
//!
//! The C library cancels a thread by unwinding it. So a stand-in for a function that can block holds nothing to drop,
//! and calls only `extern "C"` helpers: its frame then has nothing for the unwinder to stop at.

#[macro_use]
mod real;
mod calls;
mod locks;
mod malloc;
mod signals;
mod threads;

/// Looks up all the real functions now, since that is not safe in a signal handler or a forked child.
pub(crate) fn find_real_functions() {
    [calls::REAL, locks::REAL].into_iter().flatten().for_each(|real| _ = real.address());
    signals::SIGACTION.address();
    // SAFETY: it only clears the complaint about functions that this C library lacks.
    unsafe { libc::dlerror() };
}
