//! The functions that are known by name. One that is missed here only costs predictions, unless it is on the environment.

use super::abi::{Poll, Role, Scope};
use super::names::Name;

/// Every symbol that is marked as a whole has one of these in it, which spares demangling the rest.
pub const HINTS: &[&str] = &[
    "lock_api",
    "Condvar",
    "stack_overflow",
    "print",
    "3fmt5write",
    "Adapter",
    "10write_char",
    "__rust_",
    "__rdl_",
    "tokio",
    "Waker",
    "Pending",
    "Once",
    "Lazy",
    "3env4vars",
    "3env7vars_os",
];

/// Whether the function is one of the layers between `AtomicU32::load` and the instruction.
pub fn is_atomic_method(name: &Name) -> bool {
    name.owner.starts_with("core::sync::atomic")
}

/// What the atomic operations that are written in a function are for.
pub fn role(name: &Name) -> Option<Role> {
    Some(match (&*name.owner, &*name.item) {
        ("std::sys::sync::mutex::futex::Mutex", item) => match item {
            "lock" | "lock_contended" => Role::MutexLock,
            "try_lock" => Role::MutexTry,
            _ => Role::Unlock,
        },
        ("std::sys::sync::rwlock::futex::RwLock", item) => match item {
            "read" | "read_contended" => Role::Read,
            "write" | "write_contended" => Role::Write,
            "try_read" | "try_write" => Role::RwLockTry,
            "wake_writer" => Role::Count,
            _ => Role::Unlock,
        },
        ("std::sys::sync::once::futex::Once", "call") => Role::OnceCall,
        ("std::sys::sync::once::futex::CompletionGuard", "drop") => Role::OnceDone,
        // It looks at the word once more, and only to decide whether to sleep.
        (owner, "futex_wait") if owner.starts_with("std::sys::") => Role::Unlock,
        // Each guard asks whether its thread is panicking. The count of all panics only spares a look at its own.
        ("std::panicking::panic_count", "count_is_zero") => Role::Unlock,
        ("alloc::sync::Arc" | "alloc::sync::Weak", "clone") => Role::Count,
        ("alloc::sync::Arc" | "alloc::sync::Weak", "drop") => Role::CountDown,
        (owner, "new") if owner.starts_with("std::thread::") && owner.ends_with("::ThreadId") => Role::Count,
        ("std::thread::scoped::ScopeData", "increment_num_running_threads" | "decrement_num_running_threads") => {
            Role::Count
        }
        ("parking_lot_core::parking_lot::ThreadData", "new" | "drop") => Role::Count,
        _ => return None,
    })
}

/// Whether it is where libtest takes a mutex that it holds for the whole of a test, and that no other thread wants.
///
/// That one is left to its atomics. As a lock it would make every section of the test's thread a nested one, and the
/// search for each witness would start where the test did.
pub fn locks_around_test(name: &Name) -> bool {
    name.owner == "test::run_test" && name.item.contains("closure")
}

/// Whether the function starts by looking at a `Once`, and waits if another thread is initialising that.
pub fn uses_once(name: &Name) -> bool {
    let is_once = ["::Once", "::OnceLock", "::LazyLock"].iter().any(|it| name.owner.ends_with(it));
    let waits =
        ["call_once", "call_once_force", "get_or_init", "get_or_try_init", "force", "deref"].contains(&&*name.item);
    name.owner.starts_with("std::sync::") && is_once && waits
}

/// How a call of the function is treated, unless it is [lock_api's](super::lock_api).
pub fn scope(name: &Name) -> Option<Scope> {
    Some(match (&*name.owner, &*name.item) {
        // Every thread enters itself in one table, under a lock of std's own making.
        (owner, "make_handler" | "drop_handler" | "signal_handler" | "set_current_info" | "drop")
            if owner.starts_with("std::sys::") && owner.contains("::stack_overflow::") =>
        {
            Scope::Hidden
        }
        ("std::io::stdio", "_print" | "_eprint") => Scope::Print,
        ("core::fmt", "write") => Scope::Format,
        (owner, "write_str" | "write_char") if owner.starts_with("std::io::") && owner.ends_with("::Adapter") => {
            Scope::Write
        }
        // The older mangling does not say whose a provided method is.
        ("core::fmt::Write", "write_char") => Scope::Write,
        // It goes through the C library's list by itself.
        ("std::env", "vars" | "vars_os") => Scope::GetVariable,
        // Before parking_lot 0.13 a condvar had no trait.
        ("parking_lot::condvar::Condvar", "wait_until_internal") => Scope::Wait,
        ("parking_lot::condvar::Condvar", "notify_one" | "notify_all") => Scope::Notify,
        _ => return None,
    })
}

/// The same for a function of the C library's. It keeps the environment, so std's lock would seem to guard nothing.
pub fn foreign_scope(symbol: &str) -> Option<Scope> {
    match symbol {
        "setenv" | "unsetenv" | "putenv" | "clearenv" => Some(Scope::SetVariable),
        "getenv" => Some(Scope::GetVariable),
        _ => None,
    }
}

/// Its part in running tasks.
pub fn poll(name: &Name) -> Option<Poll> {
    let is_async_lock =
        ["tokio::sync::mutex::Mutex", "tokio::sync::rwlock::RwLock"].iter().any(|it| name.owner.contains(it));
    Some(match (&*name.owner, &*name.item) {
        ("tokio::runtime::task::raw::RawTask", "new") => Poll::Spawn,
        ("tokio::runtime::task::raw", "try_read_output") => Poll::Join,
        ("tokio::runtime::task::harness", "poll_future") => Poll::Task,
        ("tokio::runtime::task::harness", "cancel_task") => Poll::Cancel,
        (owner, "poll_proceed" | "poll_notified") if owner.starts_with("tokio::") => Poll::Await,
        ("core::task::wake::Waker", "clone") | ("core::future::pending::Pending", "poll") => Poll::Await,
        // The body of an `async fn` is a closure.
        (owner, item) if is_async_lock && item.contains("closure") && owner.contains("::read") => Poll::LockShared,
        (_, item) if is_async_lock && item.contains("closure") => Poll::Lock,
        ("tokio::sync::batch_semaphore::Acquire", "poll") => Poll::Acquirer,
        ("tokio::sync::batch_semaphore::Acquire", "drop") => Poll::DropAcquirer,
        ("tokio::sync::batch_semaphore::Semaphore", "poll_acquire") => Poll::TrySemaphore,
        ("tokio::sync::batch_semaphore::Semaphore", "release") => Poll::ReleaseSemaphore,
        _ => return None,
    })
}

/// One of the global allocator's functions.
#[derive(Clone, Copy, PartialEq)]
pub enum Allocation {
    Allocate,
    AllocateZeroed,
    Reallocate,
    Free,
}

/// Which it is, and whether it is the system allocator's.
pub fn allocation(name: &Name) -> Option<(Allocation, bool)> {
    let system = name.item.strip_prefix("__rdl_");
    let function = match system.or_else(|| name.item.strip_prefix("__rust_"))? {
        "alloc" => Allocation::Allocate,
        "alloc_zeroed" => Allocation::AllocateZeroed,
        "realloc" => Allocation::Reallocate,
        "dealloc" => Allocation::Free,
        _ => return None,
    };
    Some((function, system.is_some()))
}

/// Whether it is where std cuts a thread's name down for the system.
pub fn cuts_thread_name(name: &Name) -> bool {
    name.owner.starts_with("std::sys::") && name.item == "set_name"
}
