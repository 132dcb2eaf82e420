//! Keeping the time that switches take off a model's clock.
//!
//! loom switches threads in nanoseconds, and waking a real thread can take a millisecond. Tests with timeouts that
//! short would fail for no fault of their own.

use std::cell::Cell;
use std::time::Duration;

thread_local!(static LAG: Cell<Duration> = const { Cell::new(Duration::ZERO) });

/// Makes `Instant::now` run this far behind on the current thread, where that can be done.
pub(crate) fn set_lag(lag: Duration) {
    LAG.set(lag);
}

/// Takes the place of the C library's.
#[cfg(all(target_os = "linux", target_env = "gnu", target_pointer_width = "64", not(target_feature = "crt-static")))]
#[unsafe(no_mangle)]
unsafe extern "C" fn clock_gettime(clock: libc::clockid_t, time: *mut libc::timespec) -> libc::c_int {
    // SAFETY: the caller gives a place for the time, which the call has filled if it succeeds.
    unsafe {
        let status = libc::syscall(libc::SYS_clock_gettime, clock, time) as libc::c_int;
        if status == 0 && clock == libc::CLOCK_MONOTONIC {
            let now = Duration::new((*time).tv_sec as u64, (*time).tv_nsec as u32).saturating_sub(LAG.get());
            ((*time).tv_sec, (*time).tv_nsec) = (now.as_secs() as _, now.subsec_nanos().into());
        }
        status
    }
}
