//! Shared libraries that have no hooks. One may pass data between threads with atomics of its own, as GLib does.
//!
//! ```text
//! T1  write x  call the library, which queues a job
//! T2                                                 the library takes the job and calls back  read x
//! ```
//!
//! So a thread sends whenever it goes into such a library, and receives whenever it comes out. All are one object, since
//! they call each other. The C library is not one of them: its functions that order have stand-ins.

use std::ops::Range;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;

use foresee_runtime::embedding::Module;
use foresee_shadow::Signal;

use crate::local::local;

/// How the files of the C library, the loader and the unwinder begin.
const SYSTEM: [&str; 9] = [
    "libc.so",
    "libm.so",
    "libdl.so",
    "librt.so",
    "libutil.so",
    "libpthread.so",
    "libgcc_s.so",
    "ld-linux",
    "linux-vdso",
];

static LIBRARIES: Signal = Signal::new();

/// Where the executable, the system's libraries and those with hooks lie. One that finds no room is taken to have none.
///
/// Only the loader's calls change it, and those come one at a time.
static KNOWN: [Span; 64] = [const { Span { start: AtomicUsize::new(0), length: AtomicUsize::new(0) } }; _];
static USED: AtomicUsize = AtomicUsize::new(0);

struct Span {
    start: AtomicUsize,
    /// Zero if the place is free.
    length: AtomicUsize,
}

impl Span {
    #[inline(always)]
    fn contains(&self, address: usize) -> bool {
        address.wrapping_sub(self.start.load(Relaxed)) < self.length.load(Relaxed)
    }
}

/// Notes the system's libraries. It comes after the executable has been [added](add_known).
pub fn find_system() {
    Module::find_map(|module| {
        if SYSTEM.iter().any(|name| module.file_name().starts_with(name.as_bytes())) {
            add_known(module);
        }
        None::<()>
    });
}

/// Notes a module whose calls order nothing in themselves.
pub fn add_known(module: Module<'_>) {
    let Some(Range { start, end }) = module.segments().reduce(|first, last| first.start..last.end) else { return };
    if let Some(index) = KNOWN.iter().position(|span| span.length.load(Relaxed) == 0) {
        KNOWN[index].start.store(start, Relaxed);
        KNOWN[index].length.store(end - start, Relaxed);
        USED.fetch_max(index + 1, Relaxed);
    }
}

/// Forgets the module at an address, where any other may be loaded next.
pub fn remove_known(address: usize) {
    KNOWN.iter().filter(|span| span.contains(address)).for_each(|span| span.length.store(0, Relaxed));
}

/// Whether code is such a library's. So is any that was made at run time.
#[inline(always)]
fn contain(code: usize) -> bool {
    !KNOWN[0].contains(code) && !KNOWN.iter().take(USED.load(Relaxed)).any(|span| span.contains(code))
}

/// Comes before the thread goes to `code`, by a call or a return.
#[inline(always)]
pub fn go_to(code: usize) {
    if contain(code) {
        cross(true);
    }
}

/// Comes after the thread has come from `code`, or from a library that jumped on in place of a last call.
#[inline(always)]
pub fn come_from(code: usize) {
    if local().is_in_library.get() || contain(code) {
        cross(false);
    }
}

/// Comes after an exception, which may have been thrown in a library.
#[inline(always)]
pub fn come_by_unwinding() {
    if local().is_in_library.get() {
        cross(false);
    }
}

/// Comes before a stand-in does what must follow all that a library has learnt, if `caller` or the thread is in one.
#[inline(always)]
pub fn before_stand_in(caller: usize) {
    if local().is_in_library.get() || contain(caller) {
        exchange(false);
    }
}

/// Comes after a stand-in has learnt what such a caller may pass on.
#[inline(always)]
pub fn after_stand_in(caller: usize) {
    if local().is_in_library.get() || contain(caller) {
        exchange(true);
    }
}

#[inline(never)]
extern "C" fn cross(is_inward: bool) {
    local().is_in_library.set(is_inward);
    exchange(is_inward);
}

#[inline(never)]
extern "C" fn exchange(sends: bool) {
    local().with(|state| match sends {
        // A thread that is alone sends all that it has done to each thread that it starts.
        _ if !state.thread.is_announced() => {}
        true => state.thread.send_to(&LIBRARIES),
        false => state.thread.receive_from(&LIBRARIES),
    });
}
