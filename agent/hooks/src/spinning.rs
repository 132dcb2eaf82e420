//! Having a thread that spins give up its core.
//!
//! Two threads that spin for each other pass a value in a microsecond while each has a core. Once they share one, each
//! value takes a time slice of milliseconds. The agent brings that about whenever it pushes one of them off its core.
//!
//! So a thread that keeps looking at one atomic, and changes none, yields. That is only a guess, and a yield can cost a
//! whole slice too, if the core goes to a thread with work of its own. After such a yield there is a pause, in which no
//! thread on that core yields.

use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

/// A thread yields at this many looks, and whenever their number has doubled. It is a power of two.
const LOOKS: u32 = 32;
/// A loop that looks at more other atomics than this is taken to do work.
const OTHER_LOOKS: u32 = 8;
/// A yield that takes longer has given the core to a thread that does not spin.
const SLOW_YIELD: Duration = Duration::from_micros(500);
/// The pause is this many times as long as the slow yield, which bounds the share of time that such yields take.
const PAUSE: u32 = 8;

/// What a thread has looked at since it last changed an atomic.
#[derive(Default)]
pub struct Spin {
    address: usize,
    looks: u32,
    /// Looks at other atomics since the last at that one.
    other_looks: u32,
}

impl Spin {
    /// Notes an atomic operation that changed nothing, and says whether it is time to [`give_way`].
    #[inline(always)]
    pub fn look(&mut self, address: usize) -> bool {
        if address == self.address {
            (self.looks, self.other_looks) = (self.looks.wrapping_add(1), 0);
            return self.looks >= LOOKS && self.looks.is_power_of_two();
        }
        self.other_looks += 1;
        if self.other_looks > OTHER_LOOKS {
            *self = Self { address, looks: 1, other_looks: 0 };
        }
        false
    }

    /// Notes one that changed something.
    #[inline(always)]
    pub fn change(&mut self) {
        self.looks = 0;
    }
}

/// The end of a core's pause, in nanoseconds of the monotonic clock.
///
/// The threads on a core share it: one that yielded alone would find every yield slow.
pub struct Pause(AtomicU64);

impl Pause {
    pub const fn new() -> Self {
        Self(AtomicU64::new(0))
    }

    /// Runs `yielding`, unless the pause is still on, and starts a new one if that was slow.
    pub fn unless_on(&self, now: impl Fn() -> Duration, yielding: impl FnOnce()) {
        let start = now();
        if start < Duration::from_nanos(self.0.load(Relaxed)) {
            return;
        }
        yielding();
        let taken = now().saturating_sub(start);
        if taken > SLOW_YIELD {
            self.0.fetch_max((start + taken * PAUSE).as_nanos() as u64, Relaxed);
        }
    }
}

/// Yields, unless this core has a pause.
pub fn give_way(now: impl Fn() -> Duration) {
    static PAUSES: [Pause; 256] = [const { Pause::new() }; _];
    // SAFETY: it has no arguments. The -1 of a failure picks a pause as well as any number.
    let core = unsafe { libc::sched_getcpu() } as usize;
    PAUSES[core % PAUSES.len()].unless_on(now, std::thread::yield_now);
}
