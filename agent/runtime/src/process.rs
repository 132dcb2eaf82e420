//! The life of the process: its start, exit and fork.

use std::ffi::c_int;
use std::sync::OnceLock;

use foresee_report::{EXIT_TROUBLE, Format, Report};

use crate::channel::{self, Control, GATE};
use crate::common::mute::Muted;
use crate::common::settings::{self, Settings};
use crate::common::{hooks, outcome, system, tally};
use crate::{crash, link};

/// The exit code of a Rust program whose main thread panicked, and of a test harness with a failure.
const EXIT_PANIC: c_int = 101;

/// The id of the process that is checked.
static ID: OnceLock<u32> = OnceLock::new();

#[cfg(feature = "library")]
#[used]
#[cfg_attr(target_vendor = "apple", unsafe(link_section = "__DATA,__mod_init_func"))]
#[cfg_attr(not(target_vendor = "apple"), unsafe(link_section = ".init_array"))]
static BEFORE_MAIN: extern "C" fn() = begin;

/// Exit handlers run in reverse, so registering this early lets the program's own run first, and be checked.
pub(crate) extern "C" fn begin() {
    ID.get_or_init(system::process_id);
    tally::begin();
    apply(&settings::current());
    // SAFETY: the handler only stores to atomics.
    unsafe { libc::pthread_atfork(None, None, Some(in_forked_child)) };
    register_exit();
}

#[cfg(all(target_os = "linux", target_env = "gnu"))]
fn register_exit() {
    use std::ffi::c_void;
    unsafe extern "C" {
        fn on_exit(handler: extern "C" fn(c_int, *mut c_void), argument: *mut c_void) -> c_int;
        /// Unlike `at_quick_exit`, its type says that a handler gets the status.
        fn __cxa_at_quick_exit(handler: extern "C" fn(*mut c_void, c_int), module: *mut c_void) -> c_int;
    }
    extern "C" fn handler(status: c_int, _: *mut c_void) {
        if let Some(code) = finish(status) {
            // SAFETY: glibc lets a handler call `exit`, and goes on with the remaining handlers.
            unsafe { libc::exit(code.into()) }
        }
    }
    extern "C" fn quick_handler(_: *mut c_void, status: c_int) {
        if let Some(code) = finish(status) {
            system::exit_now(code)
        }
    }
    stay_loaded();
    // SAFETY: the handlers ignore the pointers.
    unsafe {
        on_exit(handler, std::ptr::null_mut());
        __cxa_at_quick_exit(quick_handler, std::ptr::null_mut());
    }
}

/// Keeps a shared library that this is part of from being unloaded, since the agent and the handlers run its code.
#[cfg(all(target_os = "linux", target_env = "gnu"))]
fn stay_loaded() {
    let module = |address: usize| {
        // SAFETY: zeros are a valid place for the answer, and any address can be asked about.
        unsafe {
            let mut info: libc::Dl_info = std::mem::zeroed();
            (libc::dladdr(std::ptr::without_provenance(address), &raw mut info) != 0).then_some(info)
        }
    };
    // SAFETY: it only reads the auxiliary vector.
    let executable = module(unsafe { libc::getauxval(libc::AT_ENTRY) } as usize);
    if let Some((own, executable)) = module((&raw const channel::GATE).addr()).zip(executable)
        && own.dli_fbase != executable.dli_fbase
    {
        // SAFETY: the name is the loader's, and nothing new is loaded.
        unsafe { libc::dlopen(own.dli_fname, libc::RTLD_LAZY | libc::RTLD_NOLOAD | libc::RTLD_NODELETE) };
    }
}

#[cfg(not(all(target_os = "linux", target_env = "gnu")))]
fn register_exit() {
    extern "C" fn handler() {
        if let Some(code) = finish(0) {
            // SAFETY: null asks for every stream.
            unsafe { libc::fflush(std::ptr::null_mut()) };
            system::exit_now(code)
        }
    }
    // SAFETY: the handler takes nothing.
    unsafe { libc::atexit(handler) };
}

/// Drains the channel. Returns the code that should replace `status`.
pub fn finish(status: c_int) -> Option<u8> {
    if is_child() { None } else { hooks::unwatched(|| drain(status)) }
}

/// Whether this is a child of the process that is checked. That of `vfork` or `clone` has run no handler to say so.
pub fn is_child() -> bool {
    outcome::is_forked() || ID.get().is_some_and(|&id| id != system::process_id())
}

fn drain(status: c_int) -> Option<u8> {
    let settings = settings::current();
    let options = &settings.options;
    // Whoever asked for a file expects one, even of no events.
    if !GATE.is_idle() || options.dump.is_some() || options.format != Format::Text {
        link::finish(false);
    } else {
        tally_no_events();
    }
    crash::give_way();
    match status & 0xFF {
        0 | EXIT_PANIC if outcome::failure().is_some() => outcome::failure(),
        0 if outcome::is_unchecked() => Some(EXIT_TROUBLE),
        _ => None,
    }
}

/// Has all that was found so far reported, since the process or some of its code may be about to vanish.
pub fn checkpoint() {
    if is_child() {
        return;
    }
    if GATE.is_idle() {
        tally_no_events();
    } else {
        link::control(Control::Checkpoint);
        link::flush();
    }
}

/// Leaves the report of a process that has not needed the agent.
fn tally_no_events() {
    if tally::is_wanted() {
        let mut report = Report::default();
        report.summary.watched = hooks::watched();
        tally::write(&report);
    }
}

fn apply(settings: &Settings) {
    hooks::HOOKS.get().filter(|_| settings.options.analysis.suspects).into_iter().for_each(|it| it.find_suspects());
}

/// The child has no agent, and other threads may have held the runtime's locks.
pub extern "C" fn in_forked_child() {
    outcome::note_fork();
    channel::close();
}

/// Sets options that `FORESEE_OPTIONS` can still override. It must come before any tracked operation.
pub fn configure(defaults: &str) {
    let _muted = Muted::new();
    let settings = settings::load(defaults);
    if GATE.is_idle() {
        apply(&settings);
        settings::replace(settings);
    } else if !defaults.is_empty() {
        outcome::complain("the options of #[foresee::main] came after the first event, and were not applied");
    }
}
