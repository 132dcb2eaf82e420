//! The C library's locks, condvars, semaphores and barriers. They order, but their sections are never reordered.

use std::ffi::c_int;

use foresee_analysis::Order;
use foresee_shadow::Effect;

use crate::contexts::Key;
use crate::kernel::{Arguments, shared};
use crate::local::{caller, local};
use crate::state::State;

/// What a function does with the object that is its first argument.
#[derive(Clone, Copy, PartialEq)]
#[repr(u8)]
enum Does {
    Acquire,
    /// Acquires, and learns what other threads have taken.
    Look,
    Release,
    Both,
    /// Acquires a read-write lock for writing.
    Write,
    /// Releases one, whichever way it is held.
    Unlock,
    /// Waits on a condvar, and so releases and acquires the mutex that is its second argument.
    Wait,
}

bracketed! {
    others: [pthread_once];
    pthread_mutex_lock pthread_mutex_trylock pthread_mutex_timedlock pthread_mutex_clocklock => Does::Acquire,
    pthread_spin_lock pthread_spin_trylock mtx_lock mtx_trylock mtx_timedlock => Does::Acquire,
    pthread_rwlock_rdlock pthread_rwlock_tryrdlock pthread_rwlock_timedrdlock pthread_rwlock_clockrdlock => Does::Acquire,
    sem_wait sem_trywait sem_timedwait sem_clockwait => Does::Acquire,
    sem_getvalue => Does::Look,
    pthread_rwlock_wrlock pthread_rwlock_trywrlock pthread_rwlock_timedwrlock pthread_rwlock_clockwrlock => Does::Write,
    pthread_mutex_unlock pthread_spin_unlock mtx_unlock sem_post => Does::Release,
    pthread_cond_signal pthread_cond_broadcast cnd_signal cnd_broadcast => Does::Release,
    pthread_rwlock_unlock => Does::Unlock,
    pthread_cond_wait pthread_cond_timedwait pthread_cond_clockwait cnd_wait cnd_timedwait => Does::Wait,
    pthread_barrier_wait => Does::Both,
}

/// Readers pass their past on to writers, but not to each other, so they release through the next byte.
fn readers(lock: usize) -> usize {
    lock + 1
}

fn guess(state: &mut State, address: usize, effect: Effect, order: Order, caller: usize) {
    let context = state.context(&local().calls, Key::Atomic, caller);
    state.thread.guess_atomic(address, effect, order, context);
    if shared::contains(address) {
        if effect == Effect::Load { shared::receive(state) } else { shared::send(state) }
    }
}

#[inline(never)]
extern "C" fn before(does: Does, &[object, mutex, ..]: &Arguments, caller: usize) {
    local().with(|state| {
        let address = match does {
            Does::Acquire | Does::Look | Does::Write => return state.disturb(),
            Does::Release | Does::Both => object,
            Does::Wait => mutex,
            Does::Unlock => match state.written_locks.iter().rposition(|&lock| lock == object) {
                Some(at) => state.written_locks.swap_remove(at),
                None => readers(object),
            },
        };
        guess(state, address, Effect::Update, Order::Release, caller);
    });
}

#[inline(never)]
extern "C" fn after(does: Does, &[object, mutex, ..]: &Arguments, result: isize, caller: usize) {
    // A call that failed has only seen the object. A barrier's leader gets another code, as does a wait that timed out.
    let is_done = matches!(result as c_int, 0 | libc::EOWNERDEAD) || matches!(does, Does::Both | Does::Wait);
    let order = if is_done { Order::Acquire } else { Order::Relaxed };
    local().with(|state| {
        let second = match does {
            Does::Release | Does::Unlock => return,
            Does::Acquire | Does::Look | Does::Both => None,
            Does::Write => Some(readers(object)),
            Does::Wait => Some(mutex),
        };
        [object].into_iter().chain(second).for_each(|address| guess(state, address, Effect::Load, order, caller));
        if does == Does::Write && is_done {
            state.written_locks.push(object);
        }
        // Its last owner has ended, and released nothing.
        if result as c_int == libc::EOWNERDEAD {
            state.thread.receive_from_all();
        }
        // Taking leaves no write on the object, so it cannot be told whom the call has seen.
        if !is_done || does == Does::Look {
            state.thread.pin_after_all();
        }
    });
}

thread_local! {
    /// The `pthread_once` that this thread is in, and its initialiser, which takes no argument to find them by.
    static ONCE: std::cell::Cell<(usize, Option<extern "C" fn()>)> = const { std::cell::Cell::new((0, None)) };
}

#[unsafe(export_name = "foresee_interposed_pthread_once")]
unsafe extern "C" fn pthread_once(once: usize, initialise: extern "C" fn()) -> isize {
    // SAFETY: the caller's arguments are passed on.
    unsafe { run_once(once, initialise, caller()) }
}

/// # Safety
/// As for `pthread_once`.
#[inline(always)]
pub(super) unsafe fn run_once(once: usize, initialise: extern "C" fn(), from: usize) -> isize {
    extern "C" fn run() {
        let (once, initialise) = ONCE.get();
        if let Some(initialise) = initialise {
            initialise();
        }
        before(Does::Release, &[once, 0, 0, 0], caller());
    }

    let outer = ONCE.replace((once, Some(initialise)));
    // SAFETY: `run` calls the caller's initialiser.
    let result = unsafe { real::pthread_once.function()(once, run as *const () as usize, 0, 0, 0, 0) };
    ONCE.set(outer);
    after(Does::Acquire, &[once, 0, 0, 0], result, from);
    result
}
