//! Calls to the system that std does not make, or not without a lock.

use std::ffi::c_int;
use std::mem::MaybeUninit;

/// The signals that come from the very instruction that was interrupted.
pub const FAULTS: [c_int; 7] =
    [libc::SIGSEGV, libc::SIGBUS, libc::SIGILL, libc::SIGFPE, libc::SIGTRAP, libc::SIGSYS, libc::SIGABRT];

/// Whether a signal from outside could run the program's code. The kernel is asked, since it may have been told directly.
pub fn has_signal_handler() -> bool {
    let status = std::fs::read_to_string("/proc/self/status").unwrap_or_default();
    let caught = status.lines().find_map(|line| u64::from_str_radix(line.strip_prefix("SigCgt:")?.trim(), 16).ok());
    // The C library keeps 32 and 33 for itself.
    caught.is_none_or(|caught| {
        FAULTS.iter().chain(&[32, 33]).fold(caught, |rest, signal| rest & !(1 << (signal - 1))) != 0
    })
}

/// How many cores the thread may run on, or very many if that is not known. Unlike std, this opens no file.
pub(crate) fn cores() -> usize {
    #[cfg(target_os = "linux")]
    // SAFETY: zeros are the empty set, and the size is its own.
    unsafe {
        let mut set = std::mem::zeroed();
        if libc::sched_getaffinity(0, size_of::<libc::cpu_set_t>(), &raw mut set) == 0 {
            return libc::CPU_COUNT(&set) as usize;
        }
    }
    usize::MAX
}

pub(crate) fn with_signals_blocked<R>(action: impl FnOnce() -> R) -> R {
    let (mut all, mut old) = (MaybeUninit::uninit(), MaybeUninit::uninit());
    // SAFETY: each set is filled before it is read.
    unsafe {
        libc::sigfillset(all.as_mut_ptr());
        libc::pthread_sigmask(libc::SIG_BLOCK, all.as_ptr(), old.as_mut_ptr());
    }
    let result = action();
    // SAFETY: the call above filled `old`.
    unsafe { libc::pthread_sigmask(libc::SIG_SETMASK, old.as_ptr(), std::ptr::null_mut()) };
    result
}

/// Lets the programs that the agent starts have signals.
pub(crate) fn unblock_signals() {
    // SAFETY: zeros are the empty set.
    unsafe { libc::pthread_sigmask(libc::SIG_SETMASK, &std::mem::zeroed(), std::ptr::null_mut()) };
}

/// Writes to standard error.
pub fn say(text: &str) {
    // There is nobody to tell that standard error is closed.
    let _ = write_all(libc::STDERR_FILENO, text.as_bytes());
}

/// Writes past std's lock, which a stuck thread may hold, and past the test harness's capture.
pub(crate) fn write_all(descriptor: c_int, bytes: &[u8]) -> std::io::Result<()> {
    use std::io::Write;
    use std::os::fd::FromRawFd;
    // SAFETY: the file is never dropped, so the descriptor is only borrowed.
    std::mem::ManuallyDrop::new(unsafe { std::fs::File::from_raw_fd(descriptor) }).write_all(bytes)
}

/// Exits without running handlers, which could wait for threads that never finish.
pub(crate) fn exit_now(code: u8) -> ! {
    // `_exit` has a stand-in, which would wait for the agent.
    #[cfg(target_os = "linux")]
    // SAFETY: it ends the process.
    unsafe {
        libc::syscall(libc::SYS_exit_group, c_int::from(code))
    };
    // SAFETY: `_exit` is always safe to call.
    unsafe { libc::_exit(code.into()) }
}

/// The kernel is asked, since glibc before 2.25 remembers the parent's id through a fork that it did not make.
pub(crate) fn process_id() -> u32 {
    #[cfg(target_os = "linux")]
    // SAFETY: it cannot fail.
    return unsafe { libc::syscall(libc::SYS_getpid) } as u32;
    #[cfg(not(target_os = "linux"))]
    std::process::id()
}

/// The kernel's number for this thread. glibc has a function for that only from 2.30 on.
#[cfg(target_os = "linux")]
pub fn system_thread_id() -> libc::pid_t {
    // SAFETY: it cannot fail.
    unsafe { libc::syscall(libc::SYS_gettid) as libc::pid_t }
}

#[cfg(all(feature = "library", target_os = "linux"))]
pub(crate) fn is_main_thread() -> bool {
    system_thread_id().cast_unsigned() == std::process::id()
}

#[cfg(all(feature = "library", not(target_os = "linux")))]
pub(crate) fn is_main_thread() -> bool {
    std::thread::current().name() == Some("main")
}

/// The system's name for this thread, padded with zeros.
#[cfg(feature = "library")]
pub(crate) fn thread_name() -> [u8; 16] {
    let mut name = [0_u8; 16];
    // SAFETY: the buffer is as long as it is said to be.
    unsafe { libc::pthread_getname_np(libc::pthread_self(), name.as_mut_ptr().cast(), name.len()) };
    name
}
