//! Reporting before the process is replaced or ends with no handlers, by standing in for glibc's functions.

use std::ffi::{CStr, c_int};
use std::sync::OnceLock;

use super::interpose::next;
use super::local::Hook;
use crate::common::{outcome, system};
use crate::process;

/// Each takes at most three arguments, all integers or pointers.
type Exec = unsafe extern "C" fn(usize, usize, usize) -> c_int;

macro_rules! stand_ins {
    ($($name:ident)*) => {$(
        #[unsafe(no_mangle)]
        unsafe extern "C" fn $name(a: usize, b: usize, c: usize) -> c_int {
            static REAL: OnceLock<Exec> = OnceLock::new();
            const NAME: Result<&CStr, std::ffi::FromBytesWithNulError> =
                CStr::from_bytes_with_nul(concat!(stringify!($name), "\0").as_bytes());
            // A forked child has no agent, and is about to stop being unchecked.
            if let Some(_hook) = (!outcome::is_forked()).then(Hook::enter).flatten() {
                process::checkpoint();
            }
            // SAFETY: the caller's arguments are passed on.
            unsafe { next(&REAL, NAME.expect("it ends in a zero"))(a, b, c) }
        }
    )*};
}

stand_ins!(execv execve execvp execvpe fexecve);

#[unsafe(no_mangle)]
extern "C" fn _exit(status: c_int) -> ! {
    system::exit_now(process::finish(status).unwrap_or(status as u8))
}

#[unsafe(export_name = "_Exit")]
extern "C" fn exit_as_in_c(status: c_int) -> ! {
    _exit(status)
}
