//! Keeping signals from a thread.

use std::ffi::c_int;
use std::sync::atomic::Ordering::Relaxed;

use foresee_runtime::embedding::system_thread_id;
use libc::siginfo_t;

use crate::local::local;

/// Blocks or unblocks the signals whose bits are set. The C library leaves out those that it needs itself.
pub fn change_mask(how: c_int, signals: u64) {
    let mut set = [0; size_of::<libc::sigset_t>() / 8];
    set[0] = signals;
    // SAFETY: a set of signals is one bit for each.
    unsafe { libc::pthread_sigmask(how, set.as_ptr().cast(), std::ptr::null_mut()) };
}

pub fn bit(signal: c_int) -> u64 {
    1 << (signal - 1)
}

/// Sends a signal again, and leaves it blocked when its handler returns.
///
/// Signals that come together are stacked, and each handler's return restores the mask from before the next came. So
/// each must block all that were put off. Otherwise the later ones would come again, a billion times in all for thirty.
///
/// # Safety
/// The arguments must be those of a handler that is running.
pub unsafe fn put_off(signal: c_int, info: *mut siginfo_t, context: *mut libc::ucontext_t) {
    // SAFETY: a set of signals is one bit for each, and the kernel restores the context's when the handler returns.
    unsafe {
        let (errno, bit) = (*libc::__errno_location(), bit(signal));
        change_mask(libc::SIG_BLOCK, u64::MAX);
        *(&raw mut (*context).uc_sigmask).cast::<u64>() |= local().put_off.fetch_or(bit, Relaxed) | bit;
        libc::syscall(libc::SYS_rt_tgsigqueueinfo, libc::getpid(), system_thread_id(), signal, info);
        *libc::__errno_location() = errno;
    }
}
