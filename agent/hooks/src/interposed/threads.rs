//! Starting, naming and joining threads.

use std::cell::Cell;
use std::ffi::{CStr, c_char, c_int, c_void};
use std::sync::Mutex;

use foresee_analysis::{ContextId, ThreadId};
use foresee_runtime::embedding::{self, Control, lock};
use libc::{pthread_attr_t, pthread_t};
use rustc_hash::{FxBuildHasher, FxHashMap};

use super::real::Real;
use crate::contexts::{Key, SHADOW};
use crate::hangs::sleep::{self, Cause};
use crate::libraries;
use crate::local::{Status, caller, local};
use crate::state::State;
use crate::threads::{self, Legacy};

pub(super) type Routine = extern "C" fn(*mut c_void) -> *mut c_void;

stand_ins!(pthread_create pthread_join pthread_tryjoin_np pthread_timedjoin_np pthread_clockjoin_np pthread_detach pthread_setname_np);

pub static AT_EXIT: Real = real!(__cxa_thread_atexit_impl);
static JOINABLE: Mutex<FxHashMap<pthread_t, Joinable>> = Mutex::new(FxHashMap::with_hasher(FxBuildHasher));

type Joinable = (ThreadId, Legacy);

#[repr(C)]
pub(super) struct Call {
    pub routine: Routine,
    pub argument: *mut c_void,
}

struct Start {
    call: Call,
    /// None for a thread of Foresee's own, or of an allocator.
    state: Option<Box<State>>,
    legacy: Legacy,
    is_joinable: bool,
}

extern "C" fn begin(start: *mut c_void) -> *mut c_void {
    let Call { routine, argument } = take_over(start);
    routine(argument)
}

#[inline(never)]
extern "C" fn take_over(start: *mut c_void) -> Call {
    let local = local();
    local.set_status(Status::Busy);
    // SAFETY: `pthread_create` made the box for this thread alone.
    let Start { call, state, legacy, is_joinable } = *unsafe { Box::from_raw(start.cast::<Start>()) };
    if is_joinable && state.is_some() {
        // The parent has made the entry once it lets go of the lock. Until then this thread must not detach itself.
        drop(lock(&JOINABLE));
        // If this thread ends before its handle is dropped, that drop orders the parent after it, and may hide a race.
        std::thread::yield_now();
    }
    // A signal's handler can run before this does, and has then passed for a thread of its own.
    let forerunner = threads::retire(local);
    match state {
        Some(mut state) => {
            forerunner.iter().for_each(|(finished, _)| state.thread.join(finished, ContextId::NONE));
            threads::start(local, Some(state), legacy, forerunner.is_none());
        }
        None => local.leave(Status::Off),
    }
    call
}

#[unsafe(export_name = "foresee_interposed_pthread_create")]
unsafe extern "C" fn pthread_create(
    thread: *mut pthread_t,
    attributes: *const pthread_attr_t,
    routine: Routine,
    argument: *mut c_void,
) -> c_int {
    let create = |routine: Routine, argument: *mut c_void| {
        let (thread, attributes) = (thread.expose_provenance(), attributes.expose_provenance());
        // SAFETY: the caller's arguments are passed on.
        unsafe {
            real::pthread_create.function()(thread, attributes, routine as usize, argument.expose_provenance(), 0, 0)
                as c_int
        }
    };
    // SAFETY: the caller gives a place for the handle, and attributes or null.
    unsafe { spawn(thread, attributes, Call { routine, argument }, caller(), create) }
}

/// Starts a watched thread with `create`, which returns 0 if it succeeds.
///
/// # Safety
/// `create` must then have written `thread`, and `attributes` must be attributes, or null.
#[inline(always)]
pub(super) unsafe fn spawn(
    thread: *mut pthread_t,
    attributes: *const pthread_attr_t,
    call: Call,
    caller: usize,
    create: impl FnOnce(Routine, *mut c_void) -> c_int,
) -> c_int {
    let local = local();
    threads::adopt(local);
    if SHADOW.is_stopped() || local.status.get() == Status::Unknown {
        embedding::mention_fork();
        return create(call.routine, call.argument);
    }
    libraries::before_stand_in(caller);
    let state = local.with(|parent| {
        let context = parent.context(&local.calls, Key::Call, caller);
        threads::fork(parent, context)
    });
    let (state, legacy) = (state.flatten(), Legacy::default());
    let id = state.as_ref().map_or(ThreadId(0), |state| state.thread.id());
    // SAFETY: the caller gives attributes or null.
    let is_joinable = state.is_some() && !unsafe { is_detached(attributes) };
    embedding::unwatched(|| {
        let start = Box::into_raw(Box::new(Start { call, state, legacy: legacy.clone(), is_joinable }));
        let mut joinable = is_joinable.then(|| lock(&JOINABLE));
        let status = create(begin, start.cast());
        // SAFETY: a call that succeeded wrote the handle. After one that failed, no thread has the box.
        unsafe {
            match status {
                0 => joinable.iter_mut().for_each(|joinable| _ = joinable.insert(*thread, (id, legacy.clone()))),
                _ => Box::from_raw(start).state.into_iter().for_each(|state| _ = state.thread.finish()),
            }
        }
        drop(legacy);
        status
    })
}

/// # Safety
/// They must be attributes, or null.
unsafe fn is_detached(attributes: *const pthread_attr_t) -> bool {
    unsafe extern "C" {
        fn pthread_attr_getdetachstate(attributes: *const pthread_attr_t, state: *mut c_int) -> c_int;
    }
    let mut state = libc::PTHREAD_CREATE_JOINABLE;
    // SAFETY: the caller says so, and `state` is writable.
    !attributes.is_null()
        && unsafe { pthread_attr_getdetachstate(attributes, &raw mut state) } == 0
        && state == libc::PTHREAD_CREATE_DETACHED
}

/// Defines the ways to join.
macro_rules! joins {
    ($($name:ident)*) => {$(
        #[unsafe(export_name = concat!("foresee_interposed_", stringify!($name)))]
        unsafe extern "C" fn $name(thread: pthread_t, a: usize, b: usize, c: usize) -> c_int {
            // Only the first of these cannot give up.
            let caller = if stringify!($name) == "pthread_join" { caller() } else { 0 };
            // SAFETY: the caller's arguments are passed on.
            join(thread, caller, || unsafe { real::$name.function()(thread as usize, a, b, c, 0, 0) } as c_int)
        }
    )*};
}

joins!(pthread_join pthread_tryjoin_np pthread_timedjoin_np pthread_clockjoin_np);

/// Joins a thread with `wait`, which returns 0 if it succeeds. `caller` is 0 if that can give up.
#[inline(always)]
pub(super) fn join(thread: pthread_t, caller: usize, wait: impl FnOnce() -> c_int) -> c_int {
    let legacy = before_join(thread, caller);
    let status = wait();
    after_join(thread, legacy, status, caller);
    status
}

/// Must come before the real call, after which another thread can get the same handle.
#[inline(never)]
extern "C" fn before_join(thread: pthread_t, caller: usize) -> *mut Joinable {
    let joinable = local().with_any(|state| {
        let joinable = lock(&JOINABLE).remove(&thread)?;
        state
            .filter(|_| caller != 0)
            .into_iter()
            .for_each(|state| sleep::begin(state, Cause::Join(joinable.0), caller));
        Some(Box::new(joinable))
    });
    joinable.flatten().map_or(std::ptr::null_mut(), Box::into_raw)
}

#[inline(never)]
extern "C" fn after_join(thread: pthread_t, joinable: *mut Joinable, status: c_int, caller: usize) {
    local().with_any(|state| {
        // SAFETY: it is from `before_join`.
        let Some(joinable) = (!joinable.is_null()).then(|| unsafe { Box::from_raw(joinable) }) else { return };
        sleep::end();
        match (status, state.zip(joinable.1.get())) {
            (0, Some((state, finished))) => {
                let context =
                    if caller == 0 { ContextId::NONE } else { state.context(&local().calls, Key::Call, caller) };
                state.thread.join(finished, context);
            }
            (0, None) => {}
            _ => _ = lock(&JOINABLE).insert(thread, (*joinable).clone()),
        }
    });
}

#[unsafe(export_name = "foresee_interposed_pthread_detach")]
unsafe extern "C" fn pthread_detach(thread: pthread_t) -> c_int {
    before_detach(thread);
    // SAFETY: the caller's argument is passed on.
    unsafe { real::pthread_detach.function()(thread as usize, 0, 0, 0, 0, 0) as c_int }
}

pub(super) fn before_detach(thread: pthread_t) {
    local().with_any(|_| _ = lock(&JOINABLE).remove(&thread));
}

thread_local! {
    /// The name that std is about to cut down to the system's 15 bytes.
    static WHOLE_NAME: Cell<*const c_char> = const { Cell::new(std::ptr::null()) };
}

#[unsafe(no_mangle)]
extern "C" fn __foresee_naming(name: *const c_char) {
    WHOLE_NAME.set(name);
}

#[unsafe(export_name = "foresee_interposed_pthread_setname_np")]
unsafe extern "C" fn pthread_setname_np(thread: pthread_t, name: *const c_char) -> c_int {
    let whole = WHOLE_NAME.replace(std::ptr::null());
    // SAFETY: the caller's arguments are passed on, and both names are C strings.
    unsafe {
        local().with(|state| {
            if thread == libc::pthread_self() && state.thread.is_announced() {
                let name = CStr::from_ptr(if whole.is_null() { name } else { whole }).to_string_lossy();
                embedding::control(Control::Name(state.thread.id(), name.into_owned()));
            }
        });
        real::pthread_setname_np.function()(thread as usize, name.expose_provenance(), 0, 0, 0, 0) as c_int
    }
}

/// Stands in only for the runtime's own calls, which ask for a thread-local to be dropped when its thread ends.
///
/// The real one takes the loader's lock, which a thread holds while it waits for the agent in `dlclose`. The agent never
/// ends, so it can do without.
#[unsafe(no_mangle)]
unsafe extern "C" fn __cxa_thread_atexit_impl(destructor: usize, object: usize, library: usize) -> c_int {
    if local().status.get() == Status::Off {
        return 0;
    }
    // SAFETY: the caller's arguments are passed on.
    unsafe { AT_EXIT.function()(destructor, object, library, 0, 0, 0) as c_int }
}
