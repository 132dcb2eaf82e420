//! The C library's clock, even if the program has one of its own, as a simulator does.

use std::time::Duration;

use super::real::Real;

pub(super) static CLOCK: Real = real!(clock_gettime);

/// The monotonic time. It runs none of the program's code, so a hook can ask at any point.
pub(crate) fn now() -> Duration {
    let mut time = libc::timespec { tv_sec: 0, tv_nsec: 0 };
    // SAFETY: these are its two arguments, and `time` is writable.
    unsafe { CLOCK.function()(libc::CLOCK_MONOTONIC as usize, (&raw mut time).expose_provenance(), 0, 0, 0, 0) };
    Duration::new(time.tv_sec as u64, time.tv_nsec as u32)
}
