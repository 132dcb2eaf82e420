//! Seeing the threads that Foresee did not start, by standing in for glibc's functions.
//!
//! glibc ends a thread that exits early or is cancelled by unwinding, through `begin` and `pthread_join`. Calling
//! `C-unwind` functions there would bar this crate from programs built with `panic = "abort"`. So those two call only
//! `extern "C"` helpers, which leaves their frames with nothing for the unwinder to stop at.

use std::ffi::{CStr, c_int, c_void};
use std::sync::{LazyLock, Mutex, OnceLock};

use foresee_analysis::{ContextId, Op, ThreadId};
use libc::{pthread_attr_t, pthread_t};
use rustc_hash::FxHashMap;

use super::local::{Birth, Hook, emit, local};
use crate::channel::Control;
use crate::common::mute::Muted;
use crate::common::{lock, system};
use crate::link;

type Routine = extern "C" fn(*mut c_void) -> *mut c_void;
type Join = unsafe extern "C" fn(pthread_t, *mut *mut c_void) -> c_int;

/// The foreign threads that can still be joined.
static JOINABLE: LazyLock<Mutex<FxHashMap<pthread_t, ThreadId>>> = LazyLock::new(Mutex::default);

#[repr(C)]
struct Call {
    routine: Routine,
    argument: *mut c_void,
}

struct Start {
    call: Call,
    birth: Birth,
}

/// glibc's own function of this name.
///
/// # Safety
/// `F` must be its type.
pub(super) unsafe fn next<F: Copy>(cache: &OnceLock<F>, name: &CStr) -> F {
    *cache.get_or_init(|| {
        // SAFETY: the name is a C string.
        let address = unsafe { libc::dlsym(libc::RTLD_NEXT, name.as_ptr()) };
        assert!(!address.is_null(), "glibc has {name:?}");
        // SAFETY: the caller vouches for the type.
        unsafe { std::mem::transmute_copy(&address) }
    })
}

extern "C" fn begin(start: *mut c_void) -> *mut c_void {
    let Call { routine, argument } = adopt(start);
    routine(argument)
}

#[inline(never)]
extern "C" fn adopt(start: *mut c_void) -> Call {
    let _muted = Muted::new();
    // SAFETY: `pthread_create` made the box for this thread alone.
    let start = unsafe { Box::from_raw(start.cast::<Start>()) };
    local().unnamed.set(Some(system::thread_name()));
    start.birth.adopt();
    start.call
}

#[unsafe(no_mangle)]
unsafe extern "C" fn pthread_create(
    thread: *mut pthread_t,
    attributes: *const pthread_attr_t,
    routine: Routine,
    argument: *mut c_void,
) -> c_int {
    type Create = unsafe extern "C" fn(*mut pthread_t, *const pthread_attr_t, Routine, *mut c_void) -> c_int;
    static REAL: OnceLock<Create> = OnceLock::new();
    // SAFETY: this is the function's type, and the caller's arguments are passed on.
    let create = |routine, argument| unsafe { next(&REAL, c"pthread_create")(thread, attributes, routine, argument) };

    let Some(hook) = Hook::enter() else { return create(routine, argument) };
    let ours = hook.local().expecting.take();
    let is_foreign = ours.is_none();
    let birth = ours.unwrap_or_else(|| announce_foreign(&hook));
    let id = birth.id();
    let start = Box::into_raw(Box::new(Start { call: Call { routine, argument }, birth }));
    // The new thread could detach itself, or be joined, before its entry is made.
    let mut joinable = lock(&JOINABLE);
    let status = create(begin, start.cast());
    if status == 0 {
        // SAFETY: the call succeeded, so it wrote the handle.
        let handle = unsafe { *thread };
        _ = if is_foreign { joinable.insert(handle, id) } else { joinable.remove(&handle) };
    } else {
        // SAFETY: no thread took the box.
        drop(unsafe { Box::from_raw(start) });
        hook.send(Op::Join(id), ContextId::NONE);
    }
    status
}

fn announce_foreign(hook: &Hook) -> Birth {
    let place = hook.place(None, None);
    let birth = Birth::fork(hook, hook.follow_other_owners(place));
    if !place.traits.in_unscoped_spawn {
        link::control(Control::MaybeScoped { thread: birth.id(), parent: hook.thread });
    }
    birth
}

/// Must come before the real call, after which another thread can get the same handle.
fn forget(thread: pthread_t) -> Option<ThreadId> {
    let _hook = Hook::enter()?;
    lock(&JOINABLE).remove(&thread)
}

#[unsafe(no_mangle)]
unsafe extern "C" fn pthread_join(thread: pthread_t, result: *mut *mut c_void) -> c_int {
    let mut id = None;
    // SAFETY: the caller's arguments are passed on.
    let status = unsafe { before_join(thread, &mut id)(thread, result) };
    after_join(&id, status);
    status
}

#[inline(never)]
extern "C" fn before_join(thread: pthread_t, id: &mut Option<ThreadId>) -> Join {
    static REAL: OnceLock<Join> = OnceLock::new();
    *id = forget(thread);
    // SAFETY: this is the function's type.
    unsafe { next(&REAL, c"pthread_join") }
}

#[inline(never)]
extern "C" fn after_join(id: &Option<ThreadId>, status: c_int) {
    if let Some(id) = id.filter(|_| status == 0) {
        emit(Op::Join(id));
    }
}

#[unsafe(no_mangle)]
unsafe extern "C" fn pthread_detach(thread: pthread_t) -> c_int {
    static REAL: OnceLock<unsafe extern "C" fn(pthread_t) -> c_int> = OnceLock::new();
    if let Some(id) = forget(thread) {
        link::control(Control::Detached(id));
    }
    // SAFETY: this is the function's type, and the caller's argument is passed on.
    unsafe { next(&REAL, c"pthread_detach")(thread) }
}
