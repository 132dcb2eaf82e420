//! What system calls order, whether they are made through the C library or in assembly.
//!
//! Whoever receives from a kernel object follows all that was sent to it. Where it cannot be told which object a
//! call involves, it takes a wider one: too much order hides a race, but too little invents one.

use std::ffi::{c_int, c_long};
use std::mem::MaybeUninit;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;

use foresee_analysis::Order;
use foresee_shadow::{Effect, Ending, Signal};
use libc::*;

use crate::contexts::Key;
use crate::hangs::sleep::{self, Cause};
use crate::local::local;
use crate::state::State;
use crate::{hangs, memory};

/// Pipes, files and the like, by a hash of their inodes.
static INODES: [Signal; 1021] = [const { Signal::new() }; _];
/// The two ends of a connection have nothing in common that can be asked for cheaply.
static SOCKETS: Signal = Signal::new();
/// Which files there are.
static PATHS: Signal = Signal::new();
/// Every send, but for those to standard output and error.
static ANYTHING: Signal = Signal::new();
/// Whoever installed a handler or sent a signal.
pub static SIGNALS: Signal = Signal::new();

/// A child can pass anything on to anywhere.
static HAS_CHILDREN: AtomicBool = AtomicBool::new(false);
/// The program makes other threads fence from afar, so its compiler fences stand for real ones.
pub static HAS_REMOTE_FENCES: AtomicBool = AtomicBool::new(false);

/// A system call's first arguments.
pub type Arguments = [usize; 4];

/// One end of what a call does.
#[derive(Clone, Copy)]
enum Object {
    /// What the descriptor in this argument refers to.
    File(usize),
    /// The same, in a call that takes only a socket, which spares asking.
    Socket,
    Paths,
    Anything,
    Signals,
    None,
}

/// What a call sends to, and what it receives from.
#[expect(non_upper_case_globals, reason = "the C library's names")]
fn objects(number: c_long, arguments: Arguments) -> (Object, Object) {
    use Object::{Anything, File, None, Paths, Signals, Socket};
    let opening = |flags: usize| (if flags as c_int & (O_CREAT | O_TRUNC) == 0 { None } else { Paths }, Paths);
    let is_lock = |command| matches!(command, F_GETLK | F_SETLK | F_SETLKW | F_OFD_GETLK | F_OFD_SETLK | F_OFD_SETLKW);
    match number {
        SYS_write | SYS_writev | SYS_pwrite64 | SYS_pwritev | SYS_pwritev2 | SYS_close | SYS_ftruncate
        | SYS_fallocate | SYS_timerfd_settime => (File(0), None),
        SYS_read | SYS_readv | SYS_pread64 | SYS_preadv | SYS_preadv2 | SYS_fstat | SYS_lseek | SYS_ioctl => {
            (None, File(0))
        }
        SYS_sendto | SYS_sendmsg | SYS_sendmmsg | SYS_shutdown | SYS_listen => (Socket, None),
        SYS_recvfrom | SYS_recvmsg | SYS_recvmmsg | SYS_accept | SYS_accept4 => (None, Socket),
        SYS_connect => (Socket, Socket),
        SYS_flock => (File(0), File(0)),
        SYS_fcntl if is_lock(arguments[1] as c_int) => (File(0), File(0)),
        SYS_sendfile => (File(0), File(1)),
        SYS_splice | SYS_copy_file_range => (File(2), File(0)),
        SYS_statx if arguments[2] as c_int & AT_EMPTY_PATH != 0 => (None, File(0)),
        SYS_open => opening(arguments[1]),
        SYS_openat => opening(arguments[2]),
        SYS_mkdir | SYS_mkdirat | SYS_rename | SYS_renameat | SYS_renameat2 | SYS_unlink | SYS_unlinkat | SYS_rmdir
        | SYS_link | SYS_linkat | SYS_symlink | SYS_symlinkat | SYS_bind => (Paths, Paths),
        SYS_access | SYS_faccessat | SYS_faccessat2 | SYS_readlink | SYS_readlinkat | SYS_getdents64 => (None, Paths),
        SYS_stat | SYS_lstat | SYS_newfstatat | SYS_statx | SYS_poll | SYS_ppoll | SYS_select | SYS_pselect6
        | SYS_epoll_wait | SYS_epoll_pwait | SYS_epoll_pwait2 | SYS_wait4 | SYS_waitid => (None, Anything),
        SYS_epoll_ctl | SYS_fork | SYS_vfork | SYS_clone | SYS_clone3 => (Anything, None),
        SYS_io_uring_enter => (Anything, Anything),
        SYS_kill | SYS_tgkill | SYS_rt_sigqueueinfo | SYS_pidfd_send_signal => (Signals, None),
        SYS_rt_sigtimedwait => (None, Signals),
        _ => (None, None),
    }
}

/// Comes before a system call.
#[expect(non_upper_case_globals, reason = "the C library's names")]
pub fn before(number: c_long, arguments: Arguments, caller: usize) {
    match number {
        SYS_munmap => return memory::freeing(span(arguments), Ending::default(), caller),
        SYS_mremap => return memory::freeing(span(arguments), Ending { is_read: true, ..Ending::default() }, caller),
        SYS_fork | SYS_vfork | SYS_clone | SYS_clone3 => HAS_CHILDREN.store(true, Relaxed),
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
        SYS_epoll_wait | SYS_epoll_pwait if (arguments[3] as c_int) < 0 => {
            sleep::begin(state, Cause::Epoll(arguments[0] as c_int), caller);
        }
        SYS_nanosleep => sleep::begin(state, Cause::Unknown, caller),
        SYS_membarrier => state.thread.fence(Order::AcqRel),
        // A thread that is alone sends all that it has done to each thread that it starts.
        _ if !state.thread.is_announced() => {}
        _ => send(state, objects(number, arguments).0, arguments),
    });
}

/// Comes after a system call. A `result` that is negative is a failure.
#[expect(non_upper_case_globals, reason = "the C library's names")]
pub fn after(number: c_long, arguments: Arguments, result: isize, caller: usize) {
    let local = local();
    if let (SYS_mmap | SYS_mremap, Ok(start)) = (number, usize::try_from(result)) {
        return memory::allocated(start, arguments[if number == SYS_mmap { 1 } else { 2 }], Key::Mapping, caller);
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
            let context = state.context(&local.calls, Key::Atomic, caller);
            state.thread.guess_atomic(arguments[0], Effect::Load, Order::Relaxed, context);
        }
        _ => {
            let (sent, received) = objects(number, arguments);
            // A send that fails may have seen the other end close.
            receive(state, if matches!(received, Object::None) && result < 0 { sent } else { received }, arguments);
        }
    });
}

fn send(state: &mut State, object: Object, arguments: Arguments) {
    let is_output =
        matches!(object, Object::File(at) if matches!(arguments[at] as c_int, STDOUT_FILENO | STDERR_FILENO));
    if let Some(signal) = signal(object, arguments) {
        state.disturb();
        state.thread.send_to(signal);
        if !is_output {
            state.thread.send_to(&ANYTHING);
        }
    }
}

fn receive(state: &mut State, object: Object, arguments: Arguments) {
    if let Some(signal) = signal(object, arguments) {
        if has_children() {
            state.thread.receive_from(&ANYTHING);
        }
        state.thread.look_at(signal);
    }
}

fn signal(object: Object, arguments: Arguments) -> Option<&'static Signal> {
    match object {
        Object::File(at) => {
            let file = status(arguments[at] as c_int)?;
            let inode = file.st_dev.wrapping_mul(0x9E37_79B9).wrapping_add(file.st_ino) as usize;
            Some(if file.st_mode & S_IFMT == S_IFSOCK { &SOCKETS } else { &INODES[inode % INODES.len()] })
        }
        Object::Socket => Some(&SOCKETS),
        Object::Paths => Some(&PATHS),
        Object::Anything => Some(&ANYTHING),
        Object::Signals => Some(&SIGNALS),
        Object::None => None,
    }
}

pub fn status(descriptor: c_int) -> Option<stat> {
    let mut file = MaybeUninit::uninit();
    // SAFETY: it is read only once it is filled in.
    unsafe { (fstat(descriptor, file.as_mut_ptr()) == 0).then(|| file.assume_init()) }
}

pub fn has_children() -> bool {
    HAS_CHILDREN.load(Relaxed)
}

fn is_wait(futex: Arguments) -> bool {
    matches!(futex[1] as c_int & FUTEX_CMD_MASK, FUTEX_WAIT | FUTEX_WAIT_BITSET)
}

fn span([start, size, ..]: Arguments) -> std::ops::Range<usize> {
    start..start.saturating_add(size)
}
