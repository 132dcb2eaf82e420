//! The start and end of the process, and what the agent asks of the hooks.

use std::ffi::c_int;
use std::sync::OnceLock;
use std::sync::atomic::Ordering::Relaxed;

use foresee_analysis::ContextId;
use foresee_runtime::embedding::{self, Hooks, Module, RawContext, Subscriber, Waiter};
use foresee_shadow::Limits;
use foresee_trace::Watched;

use crate::contexts::{self, SHADOW, TREE};
use crate::local::{Status, local};
use crate::syscall::system_call;
use crate::{barrier, constants, hangs, interposed, libraries, threads};

/// Where findings go as `tracing` events, if the program has the library.
pub static SUBSCRIBER: OnceLock<Subscriber> = OnceLock::new();

/// The lowest number runs first, so this comes before the program's own constructors.
#[used]
#[unsafe(link_section = ".init_array.00001")]
static BEFORE_MAIN: extern "C" fn() = before_main;

extern "C" fn before_main() {
    local().set_status(Status::Busy);
    interposed::find_real_functions();
    embedding::install(&Process);
    Module::at((&raw const BEFORE_MAIN).addr(), |own| {
        constants::find(own.base, own.headers);
        libraries::code::find(own);
    });
    libraries::late::begin();
    SHADOW.limit(Limits { address_space: address_space(), ..Limits::default() });
    if barrier::register() {
        SHADOW.fence_with(barrier::fence_others);
    }
    TREE.limit(embedding::memory_limit() / 8);
    // SAFETY: the handler only stores to memory.
    unsafe { libc::pthread_atfork(None, None, Some(in_forked_child)) };
    local().set_status(Status::Unknown);
    threads::begin();
    if embedding::has_deadline() {
        local().with(|state| state.thread.announce());
    }
}

/// The child has no agent, and other threads may have held any of the hooks' locks.
extern "C" fn in_forked_child() {
    SHADOW.stop();
}

/// Comes after a fork that may have gone round the C library's handlers. It does nothing in the parent.
pub fn after_fork() {
    if embedding::is_child() && !embedding::is_forked() {
        in_forked_child();
        embedding::in_forked_child();
    }
}

/// Nothing would be left to report what is still in the channel.
pub fn before_exec() {
    local().with(|_| embedding::checkpoint());
}

/// Finishes the report before an exit that runs no handlers. Returns only if the program's `status` stands.
pub fn before_exit(status: c_int) {
    if let Some(code) = local().with(|_| embedding::finish(status)).flatten() {
        // SAFETY: it ends the process.
        unsafe { system_call(libc::SYS_exit_group, [code.into(), 0, 0, 0, 0, 0]) };
    }
}

/// The shadow may take half of what `ulimit` allows, so that the program is not starved.
fn address_space() -> usize {
    let cap = |resource| {
        let mut limit = libc::rlimit { rlim_cur: libc::RLIM_INFINITY, rlim_max: 0 };
        // SAFETY: `limit` is writable.
        unsafe { libc::getrlimit(resource, &raw mut limit) };
        limit.rlim_cur as usize
    };
    cap(libc::RLIMIT_AS).min(cap(libc::RLIMIT_DATA)) / 2
}

struct Process;

impl Hooks for Process {
    fn context(&self, id: ContextId) -> Option<RawContext> {
        contexts::resolve(id)
    }

    fn watched(&self) -> Watched {
        let (threads, accesses) = threads::totals();
        let unchecked = SHADOW.unchecked.load(Relaxed);
        Watched {
            processes: 1,
            threads,
            accesses: accesses.saturating_sub(unchecked),
            unchecked,
            evicted: SHADOW.evicted.load(Relaxed),
            merged_threads: SHADOW.merged_threads(),
            cut_stacks: TREE.cut(),
        }
    }

    fn asleep(&self) -> Option<Vec<Waiter>> {
        hangs::sleep::all().filter(|_| !SHADOW.is_stopped())
    }

    fn is_cut_off(&self) -> bool {
        hangs::is_cut_off()
    }

    fn whereabouts(&self) -> Vec<Waiter> {
        hangs::whereabouts()
    }

    fn tasks(&self, threads: &[Waiter]) -> Vec<Waiter> {
        hangs::tasks::all(threads)
    }

    fn find_suspects(&self) {
        SHADOW.find_suspects(true);
    }

    fn subscriber(&self) -> Option<Subscriber> {
        SUBSCRIBER.get().copied()
    }

    fn unwatched(&self, action: &mut dyn FnMut()) {
        local().unwatched(action);
    }
}
