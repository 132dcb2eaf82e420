//! The life of the process: its start, exit, abort and fork.

use std::ffi::c_int;
use std::mem::MaybeUninit;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::SeqCst;

use foresee_report::{EXIT_TROUBLE, Format, printable};

use crate::channel::{self, GATE};
use crate::settings;

/// The exit code of a Rust program whose main thread panicked, and of a test harness with a failure.
const EXIT_PANIC: c_int = 101;

static FOUND: AtomicBool = AtomicBool::new(false);
static UNCHECKED: AtomicBool = AtomicBool::new(false);
static FORKED: AtomicBool = AtomicBool::new(false);
static FORK_UNMENTIONED: AtomicBool = AtomicBool::new(false);

#[used]
#[cfg_attr(target_vendor = "apple", unsafe(link_section = "__DATA,__mod_init_func"))]
#[cfg_attr(not(target_vendor = "apple"), unsafe(link_section = ".init_array"))]
static BEFORE_MAIN: extern "C" fn() = before_main;

/// Exit handlers run in reverse, so registering this early lets the program's own run first, and be checked.
extern "C" fn before_main() {
    settings::current();
    // SAFETY: the handler only stores to atomics.
    unsafe { libc::pthread_atfork(None, None, Some(in_forked_child)) };
    register_exit();
}

#[cfg(all(target_os = "linux", target_env = "gnu"))]
fn register_exit() {
    use std::ffi::c_void;
    unsafe extern "C" {
        fn on_exit(handler: extern "C" fn(c_int, *mut c_void), argument: *mut c_void) -> c_int;
    }
    extern "C" fn handler(status: c_int, _: *mut c_void) {
        if let Some(code) = at_exit(status) {
            // SAFETY: glibc lets a handler call `exit`, and goes on with the remaining handlers.
            unsafe { libc::exit(code.into()) }
        }
    }
    // SAFETY: the handler ignores its argument.
    unsafe { on_exit(handler, std::ptr::null_mut()) };
}

#[cfg(not(all(target_os = "linux", target_env = "gnu")))]
fn register_exit() {
    extern "C" fn handler() {
        if let Some(code) = at_exit(0) {
            // SAFETY: null asks for every stream.
            unsafe { libc::fflush(std::ptr::null_mut()) };
            exit_now(code)
        }
    }
    // SAFETY: the handler takes nothing.
    unsafe { libc::atexit(handler) };
}

/// Drains the channel. Returns the code that should replace `status`.
fn at_exit(status: c_int) -> Option<u8> {
    if FORKED.load(SeqCst) {
        return None;
    }
    let settings = settings::current();
    let options = &settings.options;
    // Whoever asked for a file expects one, even of no events.
    if !GATE.is_idle() || options.dump.is_some() || options.format != Format::Text {
        channel::finish(false);
    }
    match status & 0xFF {
        0 | EXIT_PANIC if FOUND.load(SeqCst) && options.exit_code != 0 => Some(options.exit_code),
        0 if UNCHECKED.load(SeqCst) => Some(EXIT_TROUBLE),
        _ => None,
    }
}

/// The child has no agent, and other threads may have held the runtime's locks.
extern "C" fn in_forked_child() {
    FORKED.store(true, SeqCst);
    FORK_UNMENTIONED.store(true, SeqCst);
    channel::close();
}

/// Called for each operation that goes untracked because the channel is closed.
#[cold]
pub(crate) fn mention_fork() {
    if FORK_UNMENTIONED.load(SeqCst) && FORK_UNMENTIONED.swap(false, SeqCst) {
        say("foresee: a forked child is not checked until it calls `exec`\n");
    }
}

/// Reports before an abort, which is how a panic ends under `panic = "abort"`. A program's own handler stays.
pub(crate) fn drain_on_abort() {
    extern "C" fn handler(signal: c_int) {
        if !FORKED.load(SeqCst) && !crate::agent::is_current_thread() {
            channel::finish(true);
        }
        // SAFETY: both are async-signal-safe. The signal is delivered once this handler returns.
        unsafe {
            libc::signal(signal, libc::SIG_DFL);
            libc::raise(signal);
        }
    }
    let mut old = MaybeUninit::<libc::sigaction>::zeroed();
    // SAFETY: `old` is writable and valid when zeroed, and the handler has the right signature.
    unsafe {
        libc::sigaction(libc::SIGABRT, std::ptr::null(), old.as_mut_ptr());
        if old.assume_init().sa_sigaction == libc::SIG_DFL {
            libc::signal(libc::SIGABRT, handler as extern "C" fn(c_int) as libc::sighandler_t);
        }
    }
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

pub(crate) fn note_failing_finding() {
    FOUND.store(true, SeqCst);
}

/// Whether some of the run went unchecked or unrecorded.
pub(crate) fn is_unchecked() -> bool {
    UNCHECKED.load(SeqCst)
}

/// Tells the user that something they asked for failed, and keeps the run from passing.
pub(crate) fn complain(problem: &str) {
    UNCHECKED.store(true, SeqCst);
    say(&format!("foresee: {}\n", printable(problem)));
}

/// Stops checking, and lets the program run on. This does not allocate, as the allocator may be what is stuck.
pub(crate) fn abandon(problem: &str) {
    static TOLD: AtomicBool = AtomicBool::new(false);
    UNCHECKED.store(true, SeqCst);
    if !TOLD.swap(true, SeqCst) {
        ["foresee: ", problem, "; the rest of this run is not checked\n"].into_iter().for_each(say);
    }
    channel::close();
}

pub(crate) fn say(text: &str) {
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

/// Moves a new file above the standard descriptors. If the program closed one, its output would land in the file.
pub(crate) fn above_stdio(file: std::fs::File) -> std::io::Result<std::fs::File> {
    // std never gives a copy a descriptor below 3.
    file.try_clone()
}

/// Exits without running handlers, which could wait for threads that never finish.
pub(crate) fn exit_now(code: u8) -> ! {
    // SAFETY: `_exit` is always safe to call.
    unsafe { libc::_exit(code.into()) }
}

#[cfg(target_os = "linux")]
pub(crate) fn is_main_thread() -> bool {
    // SAFETY: neither call can fail.
    unsafe { libc::gettid() == libc::getpid() }
}

#[cfg(not(target_os = "linux"))]
pub(crate) fn is_main_thread() -> bool {
    std::thread::current().name() == Some("main")
}

/// The system's name for this thread, padded with zeros.
pub(crate) fn thread_name() -> [u8; 16] {
    let mut name = [0_u8; 16];
    // SAFETY: the buffer is as long as it is said to be.
    unsafe { libc::pthread_getname_np(libc::pthread_self(), name.as_mut_ptr().cast(), name.len()) };
    name
}
