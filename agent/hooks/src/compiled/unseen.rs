//! Calls and instructions whose effects have no hooks.

use crate::libraries::{self, code::is_of_library};
use crate::local::local;

#[unsafe(no_mangle)]
extern "C" fn __foresee_unseen() {
    local().with(|state| state.thread.run_unseen());
}

/// Comes before a call of a foreign function, or through any pointer.
#[unsafe(no_mangle)]
extern "C" fn __foresee_call(callee: usize) {
    if is_of_library(callee) {
        __foresee_unseen();
        libraries::go_in();
    }
}

#[unsafe(no_mangle)]
extern "C" fn __foresee_returned() {
    libraries::after_call();
}

#[unsafe(no_mangle)]
extern "C" fn __foresee_clock() {
    local().with(|state| state.thread.pin_sections());
}
