//! What the methods of lock_api's traits do, in its versions 0.4 and 0.5.
//!
//! A method that is taken for the wrong thing can make a false finding. So a doubtful one is taken to say less.

use super::abi::Scope;
use super::names::Name;

/// What a function's symbol does not say.
#[derive(Clone, Copy)]
pub struct Signature<'a> {
    /// Its own name with its generic arguments, such as `lock_shared<true>`.
    pub instance: &'a str,
    /// An `Option` of an empty type is returned so too, with `Some` as true.
    pub returns_bool: bool,
}

/// Whether the function implements a method of one of its traits.
pub fn has(name: &Name) -> bool {
    name.of_trait.starts_with("lock_api::")
}

/// How a call of a method of one of those traits is treated.
pub fn scope(name: &Name, signature: Signature<'_>) -> Option<Scope> {
    let is_of = |family| name.of_trait.rsplit("::").next().is_some_and(|it| it.starts_with(family));
    if is_of("RawCondvar") {
        return condvar_method(&name.item);
    }
    Some(match lock_method(&name.item).filter(|_| is_of("RawMutex") || is_of("RawRwLock"))? {
        // The hooks could not tell whether it got the lock.
        Scope::Try | Scope::TryShared if name.item.starts_with("try_") && !signature.returns_bool => {
            Scope::OtherLocking
        }
        Scope::LockShared if !readers_queue(name, signature) => Scope::LockSharedUnfairly,
        // Under another guard of the same lock it may not wait at all. The methods that it calls tell what it does.
        Scope::RelockShared if !readers_queue(name, signature) => return None,
        scope => scope,
    })
}

/// Whether a reader is known to wait for a writer that itself only waits.
///
/// From parking_lot 0.13 on, `RawRwLock<false>` does and `RawRwLock<true>`, the recursive one, does not.
fn readers_queue(name: &Name, Signature { instance, .. }: Signature<'_>) -> bool {
    name.owner.starts_with("parking_lot::") && matches!(instance.strip_prefix(&name.item), Some("" | "<false>"))
}

fn condvar_method(method: &str) -> Option<Scope> {
    match method {
        "wait" | "wait_for" | "wait_until" => Some(Scope::Wait),
        "notify_one" | "notify_all" => Some(Scope::Notify),
        _ => None,
    }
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
