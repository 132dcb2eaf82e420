//! Stand-ins for the C library's functions, which see the calls of C code too.
//!
//! Each is exported as `foresee_interposed_NAME`, or `foresee_allocator_NAME`. The command gives it the weak name
//! `NAME`, so that a program's own function of that name wins.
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

use foresee_runtime::embedding;

/// Looks up all the real functions now, since that is not safe in a signal handler, a forked child or the agent.
///
/// It also tells of each stand-in that orders threads, if the program has put it out of use.
pub(crate) fn find_real_functions() {
    let stand_ins = [calls::STAND_INS, locks::STAND_INS, calls::OTHER_STAND_INS, threads::STAND_INS];
    for stand_in in stand_ins.into_iter().flatten() {
        if let Some(name) = stand_in.name_if_replaced() {
            embedding::say(&format!("foresee: the program has a `{name}` of its own, whose calls are not seen\n"));
        }
    }
    [&signals::SIGACTION, &threads::SET_NAME, &threads::AT_EXIT].into_iter().for_each(|real| _ = real.address());
    // SAFETY: it only clears the complaint about functions that this C library lacks.
    unsafe { libc::dlerror() };
}
