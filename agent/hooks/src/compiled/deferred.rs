//! The first step of every plain access: one to the thread's own stack or thread-locals may never reach the shadow.

use foresee_shadow::Place;

use crate::contexts::{Key, SHADOW};
use crate::local::{Busy, local};

/// One of the hooks of plain accesses.
pub trait Hook {
    const WRITES: bool;

    /// What it does with an access that is not deferred.
    fn check_in_shadow(address: usize, size: usize, caller: usize);
}

#[inline(always)]
pub fn check<H: Hook>(address: usize, size: usize, caller: usize) {
    local().count();
    match local().window.get().place(H::WRITES, address, size) {
        None => H::check_in_shadow(address, size, caller),
        Some(place) if !place.is_held() => miss::<H>(address, size, caller, place),
        Some(place) if place.is_repeat(local().stamp.get()) => {}
        Some(place) => defer_again::<H>(address, size, caller, place),
    }
}

#[inline(never)]
extern "C" fn defer_again<H: Hook>(address: usize, size: usize, caller: usize, place: Place) {
    let Some((mut busy, context)) = local().busy_at(Key::Call, caller) else {
        return defer::<H>(address, size, caller, place);
    };
    match busy.state().thread.defer_again(place, context) {
        true => busy.end(false),
        false => overtaken::<H>(address, size, caller, busy),
    }
}

#[cold]
extern "C" fn overtaken<H: Hook>(address: usize, size: usize, caller: usize, busy: Busy) {
    busy.end(false);
    check_in_shadow::<H>(address, size, caller);
}

#[inline(never)]
extern "C" fn miss<H: Hook>(address: usize, size: usize, caller: usize, place: Place) {
    if SHADOW.probe(address).is_some_and(|probe| probe.is_deferred(address)) && place.is_due(&local().misses) {
        return defer::<H>(address, size, caller, place);
    }
    H::check_in_shadow(address, size, caller);
}

/// The stack may be one that has not been seen before.
#[inline(never)]
extern "C" fn defer<H: Hook>(address: usize, size: usize, caller: usize, place: Place) {
    let is_deferred = local().with(|state| {
        !state.needs_approach && {
            let context = state.context(&local().calls, Key::Call, caller);
            state.thread.defer(place, context)
        }
    });
    if is_deferred != Some(true) {
        check_in_shadow::<H>(address, size, caller);
    }
}

#[inline(never)]
extern "C" fn check_in_shadow<H: Hook>(address: usize, size: usize, caller: usize) {
    H::check_in_shadow(address, size, caller);
}
