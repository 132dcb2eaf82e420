//! The threads of `<threads.h>`. The C library builds them on its `pthread` functions, but not through those names.
//!
//! Other libraries have functions of these names too, with other types and results. Those are only passed on to.

use std::ffi::{c_int, c_void};

use libc::pthread_t;

use super::locks::run_once;
use super::threads::{Call, Routine, before_detach, join, spawn};
use crate::local::caller;

stand_ins!(thrd_create thrd_join thrd_detach call_once);

/// Its routine returns an `int`, in the register that would hold a pointer.
#[unsafe(export_name = "foresee_interposed_thrd_create")]
unsafe extern "C" fn thrd_create(thread: *mut pthread_t, routine: Routine, argument: *mut c_void) -> c_int {
    let create = |routine: Routine, argument: *mut c_void| {
        let (thread, argument) = (thread.expose_provenance(), argument.expose_provenance());
        // SAFETY: the caller's arguments are passed on.
        unsafe { real::thrd_create.function()(thread, routine as usize, argument, 0, 0, 0) as c_int }
    };
    if !real::thrd_create.is_the_c_librarys() {
        return create(routine, argument);
    }
    // SAFETY: the caller gives a place for the handle.
    unsafe { spawn(thread, std::ptr::null(), Call { routine, argument }, caller(), create) }
}

#[unsafe(export_name = "foresee_interposed_thrd_join")]
unsafe extern "C" fn thrd_join(thread: pthread_t, result: usize) -> c_int {
    // SAFETY: the caller's arguments are passed on.
    let wait = || unsafe { real::thrd_join.function()(thread as usize, result, 0, 0, 0, 0) as c_int };
    if real::thrd_join.is_the_c_librarys() { join(thread, caller(), wait) } else { wait() }
}

#[unsafe(export_name = "foresee_interposed_thrd_detach")]
unsafe extern "C" fn thrd_detach(thread: pthread_t) -> c_int {
    if real::thrd_detach.is_the_c_librarys() {
        before_detach(thread);
    }
    // SAFETY: the caller's argument is passed on.
    unsafe { real::thrd_detach.function()(thread as usize, 0, 0, 0, 0, 0) as c_int }
}

#[unsafe(export_name = "foresee_interposed_call_once")]
unsafe extern "C" fn call_once(once: usize, initialise: extern "C" fn()) {
    // SAFETY: the caller's arguments are passed on. The C library's function is `pthread_once` under another name.
    unsafe {
        match real::call_once.is_the_c_librarys() {
            true => run_once(once, initialise, caller()),
            false => real::call_once.function()(once, initialise as usize, 0, 0, 0, 0),
        }
    };
}
