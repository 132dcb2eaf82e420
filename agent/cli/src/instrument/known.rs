//! The functions that are known by name. One that is missed here costs predictions, and nothing else.

use super::abi::{Role, Scope};
use super::names::Name;

/// Every symbol that [`scope`] or [`allocation`] knows has one of these in it, which spares demangling the rest.
pub const HINTS: [&str; 8] =
    ["lock_api", "Condvar", "stack_overflow", "print", "3fmt5write", "__rust_", "__rdl_", "Raw"];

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
        // It looks at the word once more, and only to decide whether to sleep.
        (owner, "futex_wait") if owner.starts_with("std::sys::") => Role::Unlock,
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

/// How a call of the function is treated.
pub fn scope(name: &Name) -> Option<Scope> {
    if name.of_trait.starts_with("lock_api::") && name.of_trait.contains("::Raw") {
        return lock_method(&name.item);
    }
    Some(match (&*name.owner, &*name.item) {
        // Every thread enters itself in one table, under a lock of std's own making.
        (owner, "make_handler" | "drop_handler" | "signal_handler" | "set_current_info" | "drop")
            if owner.starts_with("std::sys::") && owner.contains("::stack_overflow::") =>
        {
            Scope::Hidden
        }
        ("std::io::stdio", "_print" | "_eprint") => Scope::Print,
        ("core::fmt", "write") => Scope::Format,
        ("parking_lot::condvar::Condvar", "wait_until_internal") => Scope::Wait,
        ("parking_lot::condvar::Condvar", "notify_one" | "notify_all") => Scope::Notify,
        _ => return None,
    })
}

fn lock_method(method: &str) -> Option<Scope> {
    let is_shared = method.contains("_shared") || method.contains("_upgradable");
    let either = |shared, exclusive| Some(if is_shared { shared } else { exclusive });
    match method.split('_').next()? {
        // `is_locked` really reads the state, and a closure is part of its method.
        _ if method.starts_with("is_") || method.starts_with('{') => None,
        "upgrade" => Some(Scope::Upgrade),
        "unlock" if method.contains("_upgradable") => Some(Scope::UnlockUpgradable),
        _ if method.starts_with("try_upgrade") || method == "bump_upgradable" => Some(Scope::OtherLocking),
        // This one never queues behind a writer, so it is no ordinary wait.
        "lock" if method.ends_with("_recursive") => Some(Scope::TryShared),
        "lock" => either(Scope::LockShared, Scope::Lock),
        "try" => either(Scope::TryShared, Scope::Try),
        "unlock" => Some(Scope::Unlock),
        "bump" => either(Scope::RelockShared, Scope::Relock),
        "downgrade" => Some(Scope::Downgrade),
        _ => Some(Scope::OtherLocking),
    }
}

/// One of the global allocator's functions.
#[derive(Clone, Copy, PartialEq)]
pub enum Allocation {
    Allocate,
    Reallocate,
    Free,
}

/// Which it is, and whether it is the system allocator's.
pub fn allocation(name: &Name) -> Option<(Allocation, bool)> {
    let system = name.item.strip_prefix("__rdl_");
    let function = match system.or_else(|| name.item.strip_prefix("__rust_"))? {
        "alloc" | "alloc_zeroed" => Allocation::Allocate,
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
