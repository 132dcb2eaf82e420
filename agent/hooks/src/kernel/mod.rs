//! What system calls order, whether they are made through the C library or in assembly.

mod mappings;
mod objects;
pub mod shared;
mod uses;

use std::ffi::{c_int, c_long};
use std::mem::MaybeUninit;
use std::ops::Range;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;

use foresee_analysis::Order;
use foresee_shadow::{Effect, Kind};
use libc::*;

pub use self::mappings::maps;
pub use self::objects::{Descriptors, SIGNALS};
use self::uses::{Buffer, Uses, opens};
use crate::contexts::Key;
use crate::hangs::sleep::{self, Cause};
use crate::local::local;
use crate::state::State;
use crate::syscall::system_call;
use crate::{hangs, process};

/// A child can pass anything on to anywhere.
static HAS_CHILDREN: AtomicBool = AtomicBool::new(false);
/// The program makes other threads fence from afar, so its compiler fences stand for real ones.
pub static HAS_REMOTE_FENCES: AtomicBool = AtomicBool::new(false);

/// A write may pass on only the start of its buffer, and be tried again. Checking all the rest each time would be slow.
const LARGEST_BUFFER: usize = 64 << 10;

/// A system call's first arguments.
pub type Arguments = [usize; 4];

/// Comes before a system call.
#[expect(non_upper_case_globals, reason = "the C library's names")]
pub fn before(number: c_long, arguments: Arguments, caller: usize) {
    match number {
        SYS_munmap | SYS_mremap | SYS_shmdt => return mappings::before(number, arguments, caller),
        SYS_exit_group => return process::before_exit(arguments[0] as c_int),
        SYS_execve | SYS_execveat => process::before_exec(),
        SYS_fork | SYS_vfork | SYS_clone | SYS_clone3 => HAS_CHILDREN.store(true, Relaxed),
        SYS_inotify_add_watch | SYS_fanotify_mark | SYS_signalfd | SYS_signalfd4 => {
            objects::HAS_DETOURS.store(true, Relaxed)
        }
        SYS_membarrier => HAS_REMOTE_FENCES.store(true, Relaxed),
        _ => {}
    }
    local().with(|state| match number {
        SYS_futex if is_wait(arguments) => {
            state.thread.block();
            // Another process can wake a futex that is not private.
            if arguments[1] as c_int & FUTEX_PRIVATE_FLAG != 0 {
                sleep::begin(state, if arguments[3] == 0 { Cause::Futex } else { Cause::TimedFutex }, caller);
            }
        }
        SYS_futex if is_hand_over(arguments) => {
            guess_at_futex(state, arguments, Effect::Update, Order::Release, caller)
        }
        SYS_epoll_wait | SYS_epoll_pwait if (arguments[3] as c_int) < 0 => {
            sleep::begin(state, Cause::Epoll(arguments[0] as c_int), caller);
        }
        SYS_nanosleep => sleep::begin(state, Cause::Unknown, caller),
        SYS_membarrier => state.thread.fence(Order::AcqRel),
        // A thread that is alone sends all that it has done to each thread that it starts.
        _ if !state.thread.is_announced() => {}
        _ => {
            match Buffer::of(number) {
                Some(Buffer::Read) => {
                    access_buffer(state, Kind::UNCHECKED_READ, span(arguments[1], arguments[2]), caller)
                }
                Some(Buffer::Unknown) => state.thread.run_unseen(),
                Some(Buffer::Filled) | None => {}
            }
            objects::publish(state, Uses::of(number, &arguments));
            if opens(number) {
                objects::before_open(state);
            }
        }
    });
}

/// Comes after a system call. A `result` that is negative is a failure.
#[expect(non_upper_case_globals, reason = "the C library's names")]
pub fn after(number: c_long, arguments: Arguments, result: isize, caller: usize) {
    let local = local();
    if let (true, Ok(start)) = (maps(number), usize::try_from(result)) {
        return mappings::after(number, arguments, start, caller);
    }
    if result == 0 && is_fork(number, arguments) {
        process::after_fork();
    }
    if matches!(number, SYS_futex | SYS_epoll_wait | SYS_epoll_pwait | SYS_nanosleep) {
        local.with(|_| sleep::end());
    }
    local.with(|state| match number {
        SYS_socketpair if result == 0 => {
            // SAFETY: the call succeeded, so it wrote both descriptors.
            hangs::note_socket_pair(unsafe { *std::ptr::with_exposed_provenance(arguments[3]) })
        }
        _ if !state.thread.is_announced() => {}
        // A condvar's waiter does not look at the word again, but a program may count on having been woken.
        SYS_futex if is_wait(arguments) && !state.thread.block() => {
            guess_at_futex(state, arguments, Effect::Load, Order::Relaxed, caller);
        }
        SYS_futex if is_hand_over(arguments) => guess_at_futex(state, arguments, Effect::Load, Order::Acquire, caller),
        _ => {
            objects::follow(state, Uses::of(number, &arguments), result < 0);
            if opens(number) && result >= 0 {
                objects::after_open(state, result as c_int);
            }
            if let (Some(Buffer::Filled), Ok(count)) = (Buffer::of(number), usize::try_from(result)) {
                // A datagram that was cut short can give its whole length.
                access_buffer(state, Kind::UNCHECKED_WRITE, span(arguments[1], count.min(arguments[2])), caller);
            }
        }
    });
}

/// Gives the kernel's access to a buffer the edges that any other would have. Its races are not reported.
///
/// Only a section needs them. Outside one, whatever handed the buffer over has given an edge already.
fn access_buffer(state: &mut State, kind: Kind, span: Range<usize>, caller: usize) {
    if span.len() > LARGEST_BUFFER {
        return state.thread.run_unseen();
    }
    if state.thread.is_in_section() && !span.is_empty() {
        let context = state.context(&local().calls, Key::Call, caller);
        state.thread.access(kind, span, context);
    }
}

pub fn status(descriptor: c_int) -> Option<stat> {
    let mut file = MaybeUninit::<stat>::uninit();
    let arguments = [descriptor as usize, file.as_mut_ptr().expose_provenance(), 0, 0, 0, 0];
    // SAFETY: the kernel's type is the C library's, and it is read only once it is filled in.
    unsafe { system_call(SYS_fstat, arguments).map(|_| file.assume_init()) }
}

pub fn has_children() -> bool {
    HAS_CHILDREN.load(Relaxed)
}

/// Whether a call makes a child with memory of its own. Of `clone3`, it must be asked only once that has succeeded.
#[expect(non_upper_case_globals, reason = "the C library's names")]
pub fn is_fork(number: c_long, [first, ..]: Arguments) -> bool {
    match number {
        SYS_fork => true,
        SYS_clone => first as c_int & CLONE_VM == 0,
        // SAFETY: the kernel has read the same arguments, which start with the flags.
        SYS_clone3 => unsafe { std::ptr::with_exposed_provenance::<c_int>(first).read_unaligned() & CLONE_VM == 0 },
        _ => false,
    }
}

fn is_wait(futex: Arguments) -> bool {
    matches!(futex[1] as c_int & FUTEX_CMD_MASK, FUTEX_WAIT | FUTEX_WAIT_BITSET)
}

/// Whether it takes or leaves a lock with priority inheritance, whose word the kernel then writes.
fn is_hand_over(futex: Arguments) -> bool {
    matches!(futex[1] as c_int & FUTEX_CMD_MASK, FUTEX_LOCK_PI | FUTEX_LOCK_PI2 | FUTEX_TRYLOCK_PI | FUTEX_UNLOCK_PI)
}

fn guess_at_futex(state: &mut State, futex: Arguments, effect: Effect, order: Order, caller: usize) {
    let context = state.context(&local().calls, Key::Atomic, caller);
    state.thread.guess_atomic(futex[0], effect, order, context);
}

fn span(start: usize, size: usize) -> Range<usize> {
    start..start.saturating_add(size)
}
