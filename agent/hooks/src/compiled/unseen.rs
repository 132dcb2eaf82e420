//! Calls and instructions whose effects have no hooks.

use crate::libraries;
use crate::local::local;

#[unsafe(no_mangle)]
extern "C" fn __foresee_unseen() {
    local().with(|state| state.thread.run_unseen());
}

#[unsafe(no_mangle)]
extern "C" fn __foresee_foreign_call(callee: usize) {
    __foresee_unseen();
    libraries::go_to(callee);
}

#[unsafe(no_mangle)]
extern "C" fn __foresee_foreign_return(callee: usize) {
    libraries::come_from(callee);
}

#[unsafe(no_mangle)]
extern "C" fn __foresee_clock() {
    local().with(|state| state.thread.pin_sections());
}
