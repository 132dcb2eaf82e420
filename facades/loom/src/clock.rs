//! A model's own clock, which leaves out the time that its threads wait for a processor.
//!
//! loom switches threads in nanoseconds, and waking a real thread can take a millisecond. Tests with timeouts that
//! short would fail for no fault of their own.

use std::cell::Cell;
use std::mem::MaybeUninit;
use std::time::Duration;

use libc::{CLOCK_MONOTONIC, CLOCK_THREAD_CPUTIME_ID, c_int, clockid_t, timespec};

#[derive(Clone, Copy)]
struct Turn {
    lag: Duration,
    /// As of its start.
    off_processor: Duration,
    sleeps: libc::c_long,
}

thread_local!(static TURN: Cell<Option<Turn>> = const { Cell::new(None) });

/// Makes `Instant::now` run at least this far behind on the current thread.
pub(crate) fn begin_turn(lag: Duration) {
    TURN.set(Some(Turn { lag, off_processor: off_processor(), sleeps: sleeps() }));
}

/// Gives the thread the real time again. Returns how far behind it was, if it had a turn.
pub(crate) fn end_turn() -> Option<Duration> {
    TURN.take().map(Turn::lag)
}

impl Turn {
    /// Time that the thread chose to sleep counts.
    fn lag(self) -> Duration {
        let was_preempted = sleeps() == self.sleeps;
        self.lag + if was_preempted { off_processor().saturating_sub(self.off_processor) } else { Duration::ZERO }
    }
}

fn off_processor() -> Duration {
    let read = |clock| read(clock).unwrap_or_default();
    read(CLOCK_MONOTONIC).saturating_sub(read(CLOCK_THREAD_CPUTIME_ID))
}

fn read(clock: clockid_t) -> Option<Duration> {
    let mut time = timespec { tv_sec: 0, tv_nsec: 0 };
    // SAFETY: `time` is writable.
    let status = unsafe { libc::syscall(libc::SYS_clock_gettime, clock, &raw mut time) };
    (status == 0).then(|| Duration::new(time.tv_sec as u64, time.tv_nsec as u32))
}

fn sleeps() -> libc::c_long {
    let mut usage = MaybeUninit::<libc::rusage>::zeroed();
    // SAFETY: `usage` is writable, and zero is a valid `rusage`.
    unsafe {
        libc::getrusage(libc::RUSAGE_THREAD, usage.as_mut_ptr());
        usage.assume_init().ru_nvcsw
    }
}

/// Takes the place of the C library's.
#[unsafe(no_mangle)]
unsafe extern "C" fn clock_gettime(clock: clockid_t, time: *mut timespec) -> c_int {
    let lag = TURN.get().filter(|_| clock == CLOCK_MONOTONIC).map(Turn::lag);
    let Some(now) = read(clock) else { return -1 };
    let now = now.saturating_sub(lag.unwrap_or_default());
    // SAFETY: the caller gives a place for the time.
    unsafe { time.write(timespec { tv_sec: now.as_secs() as _, tv_nsec: now.subsec_nanos().into() }) };
    0
}
