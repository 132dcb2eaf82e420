//! Libraries that have no hooks. One may pass data between threads with atomics of its own, as GLib does.
//!
//! ```text
//! T1  write x  call the library, which queues a job
//! T2                                                 the library takes the job and calls back  read x
//! ```
//!
//! So a thread sends whenever it goes into such a library, and receives whenever it comes out. All are one object, since
//! they call each other. The C library is not one of them: its functions that order have stand-ins. Nor is C code
//! that is linked statically, unless the command has found atomics in it.

pub mod code;

use foresee_shadow::Signal;

use self::code::is_of_library;
use crate::local::local;

static LIBRARIES: Signal = Signal::new();

/// Comes before the thread goes to the code at an address, by a call or a return.
#[inline(always)]
pub fn go_to(address: usize) {
    if is_of_library(address) {
        cross(true);
    }
}

/// Comes after the thread has come from there, or from a library that jumped on in place of a last call.
#[inline(always)]
pub fn come_from(address: usize) {
    if local().is_in_library.get() || is_of_library(address) {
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
    if local().is_in_library.get() || is_of_library(caller) {
        exchange(false);
    }
}

/// Comes after a stand-in has learnt what such a caller may pass on.
#[inline(always)]
pub fn after_stand_in(caller: usize) {
    if local().is_in_library.get() || is_of_library(caller) {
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
