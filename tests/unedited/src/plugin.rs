//! A library that a scenario loads and unloads.

use std::sync::Mutex;

static LOCK: Mutex<()> = Mutex::new(());
static mut CALLS: u64 = 0;

#[unsafe(no_mangle)]
extern "C" fn count(is_locked: bool) {
    let _guard = is_locked.then(|| LOCK.lock());
    unsafe { (&raw mut CALLS).write(std::hint::black_box(1)) }; // !
    std::hint::black_box(&raw const CALLS);
}
