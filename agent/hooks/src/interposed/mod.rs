//! Stand-ins for the C library's functions, which see the calls of C code too.
//!
//! Each is exported as `foresee_interposed_NAME`, or `foresee_allocator_NAME`. The command gives it the weak name
//! `NAME`, so that a program's own function of that name wins.
//!
//! The C library cancels a thread by unwinding it. So a stand-in for a function that can block holds nothing to drop,
//! and calls only `extern "C"` helpers: its frame then has nothing for the unwinder to stop at.

#[macro_use]
mod real;
mod c11;
mod calls;
pub(crate) mod clock;
mod locks;
mod malloc;
mod missing;
pub(crate) mod signals;
mod threads;

use foresee_runtime::embedding;

/// Looks up all the real functions now, since that is not safe in a signal handler, a forked child or the agent.
///
/// It also tells of each stand-in that the program has put out of use, but for the allocator's, which many replace.
pub(crate) fn find_real_functions() {
    // Before glibc 2.34 some are in librt, which the linker leaves out unless it has a function that is used.
    std::hint::black_box(libc::timer_getoverrun as *const ());
    let all = [c11::STAND_INS, calls::STAND_INS, locks::STAND_INS, signals::STAND_INS, threads::STAND_INS];
    for stand_in in all.into_iter().flatten() {
        stand_in.find_real();
        if let Some(name) = stand_in.name_if_replaced() {
            embedding::say(&format!("foresee: the program has a `{name}` of its own, whose calls are not seen\n"));
        }
    }
    threads::AT_EXIT.address();
    clock::CLOCK.address();
    // SAFETY: it only clears the complaint about functions that this C library lacks.
    unsafe { libc::dlerror() };
}
