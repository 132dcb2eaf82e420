//! Making every other thread pass a memory barrier, so that their own quick paths need none.

use std::ffi::c_int;
use std::sync::atomic::Ordering::SeqCst;
use std::sync::atomic::fence;
use std::time::Duration;

use crate::syscall::system_call;

/// Thousands of times as long as a store waits in a core's buffer.
const DRAIN: Duration = Duration::from_millis(1);

fn membarrier(command: c_int) -> bool {
    // SAFETY: it takes no pointer.
    unsafe { system_call(libc::SYS_membarrier, [command as usize, 0, 0, 0, 0, 0]) }.is_some()
}

/// Comes at the start of the process, since it is slow once there are other threads.
///
/// It fails under a kernel from before Linux 4.14, and may in a sandbox.
pub fn register() -> bool {
    membarrier(libc::MEMBARRIER_CMD_REGISTER_PRIVATE_EXPEDITED)
}

pub fn fence_others() {
    // The program may have forbidden the call since it started.
    if !membarrier(libc::MEMBARRIER_CMD_PRIVATE_EXPEDITED) {
        fence(SeqCst);
        std::thread::sleep(DRAIN);
    }
}
