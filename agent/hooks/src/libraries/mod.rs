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
pub mod late;

use foresee_shadow::Signal;

use self::code::is_of_library;
use crate::local::local;

static LIBRARIES: Signal = Signal::new();

/// Comes before the thread goes into a library, by a call or a callback's return.
#[inline(never)]
pub extern "C" fn go_in() {
    set_in_library(true);
    send();
}

/// Comes after it has come out, by a return, a callback or an exception.
#[inline(never)]
pub extern "C" fn come_out() {
    set_in_library(false);
    receive();
}

/// Any function may be a callback: one that is `extern "C-unwind"` is compiled just as Rust's own are.
#[inline(always)]
fn set_in_library(is_in_library: bool) {
    local().is_in_library.set(is_in_library);
    local().calls.divert(is_in_library);
}

/// Comes after a call that may have been of a library has returned or thrown.
#[inline(always)]
pub fn after_call() {
    if local().is_in_library.get() {
        come_out();
    }
}

/// Comes before a stand-in does what must follow all that a library which calls it has learnt.
#[inline(always)]
pub fn before_stand_in(caller: usize) {
    if is_from_library(caller) {
        receive();
    }
}

/// Comes after a stand-in has learnt what such a library may pass on.
#[inline(always)]
pub fn after_stand_in(caller: usize) {
    if is_from_library(caller) {
        send();
    }
}

/// The address is not enough: a library that jumps in place of its last call leaves that of its own caller.
#[inline(always)]
pub fn is_from_library(address: usize) -> bool {
    local().is_in_library.get() || is_of_library(address)
}

/// A thread that is alone need not: it sends all that it has done to each thread that it starts.
#[inline(never)]
extern "C" fn send() {
    local().with(|state| state.thread.is_announced().then(|| state.thread.send_to(&LIBRARIES)));
}

#[inline(never)]
extern "C" fn receive() {
    local().with(|state| state.thread.is_announced().then(|| state.thread.receive_from(&LIBRARIES)));
}
