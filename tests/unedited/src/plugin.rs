//! A library that a scenario loads and unloads.

use std::ffi::c_int;
use std::sync::Mutex;

static LOCK: Mutex<()> = Mutex::new(());
static mut CALLS: u64 = 0;

#[unsafe(no_mangle)]
extern "C" fn count(is_locked: bool) {
    let _guard = is_locked.then(|| LOCK.lock());
    unsafe { (&raw mut CALLS).write(std::hint::black_box(1)) }; // !
    std::hint::black_box(&raw const CALLS);
}

unsafe extern "C" {
    safe fn swap_flag_in_c(value: c_int) -> c_int;
}

/// The racy twin lacks the swap that publishes its count.
#[unsafe(no_mangle)]
extern "C" fn count_between_swaps(fixed: bool) {
    swap_flag_in_c(0);
    count(false);
    if fixed {
        swap_flag_in_c(1);
    }
}
