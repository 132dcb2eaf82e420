//! Making every other thread pass a memory barrier, so that their own quick paths need none.

use std::ffi::c_int;
use std::sync::atomic::Ordering::{Relaxed, SeqCst};
use std::sync::atomic::{AtomicBool, fence};
use std::time::Duration;

use crate::syscall::system_call;

/// Thousands of times as long as a store waits in a core's buffer.
const DRAIN: Duration = Duration::from_millis(1);

static IS_REGISTERED: AtomicBool = AtomicBool::new(false);

fn membarrier(command: c_int) -> bool {
    // SAFETY: it takes no pointer.
    unsafe { system_call(libc::SYS_membarrier, [command as usize, 0, 0, 0, 0, 0]) }.is_some()
}

/// Comes at the start of the process, since it is slow once there are other threads.
pub fn register() {
    IS_REGISTERED.store(membarrier(libc::MEMBARRIER_CMD_REGISTER_PRIVATE_EXPEDITED), Relaxed);
}

/// Whether the kernel does it. One from before Linux 4.14 does not, and a sandbox may not.
pub fn is_available() -> bool {
    IS_REGISTERED.load(Relaxed)
}

pub fn fence_others() {
    // The program may have forbidden the call since it started.
    if !membarrier(libc::MEMBARRIER_CMD_PRIVATE_EXPEDITED) {
        fence(SeqCst);
        std::thread::sleep(DRAIN);
    }
}
