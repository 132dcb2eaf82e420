//! What each system call does with the kernel's objects, and with the program's memory.

#![expect(non_upper_case_globals, reason = "the C library's names")]

use std::ffi::{c_int, c_long};

use libc::*;

use super::Arguments;
use super::objects::Object;

/// What a call does with the kernel's objects.
#[derive(Clone, Copy)]
pub(super) struct Uses {
    pub sends_to: Option<Object>,
    pub receives_from: Option<Object>,
    /// It takes away what it receives, so others get something else, or have room to send.
    pub takes: bool,
    /// What it sends is data, for which there must be room and a receiver.
    pub writes: bool,
    /// It may change any object, and so reach whoever receives from one.
    pub is_unknown: bool,
}

impl Uses {
    const NONE: Self = Self { sends_to: None, receives_from: None, takes: false, writes: false, is_unknown: false };
    pub const UNKNOWN: Self = Self {
        sends_to: Some(Object::Anything),
        receives_from: Some(Object::Anything),
        is_unknown: true,
        ..Self::NONE
    };

    fn send(object: Object) -> Self {
        Self { sends_to: Some(object), ..Self::NONE }
    }

    fn write(object: Object) -> Self {
        Self { writes: true, ..Self::send(object) }
    }

    fn look(object: Object) -> Self {
        Self { receives_from: Some(object), ..Self::NONE }
    }

    fn take(object: Object) -> Self {
        Self { takes: true, ..Self::look(object) }
    }

    fn and_send(self, object: Object) -> Self {
        Self { sends_to: Some(object), ..self }
    }

    pub fn of(number: c_long, arguments: &Arguments) -> Self {
        use Object::{Anything, Paths, Signals, Socket};
        let (file, change) = (|at: usize| Object::File(arguments[at] as c_int), |it| Self::look(it).and_send(it));
        let copy = |from, to| Self { writes: true, ..Self::take(file(from)).and_send(file(to)) };
        let creates = |at: usize| arguments[at] as c_int & (O_CREAT | O_TRUNC) != 0;
        let is_lock = |it| matches!(it, F_GETLK | F_SETLK | F_SETLKW | F_OFD_GETLK | F_OFD_SETLK | F_OFD_SETLKW);
        match number {
            SYS_write | SYS_writev | SYS_pwrite64 | SYS_pwritev | SYS_pwritev2 => Self::write(file(0)),
            SYS_close | SYS_ftruncate | SYS_fallocate | SYS_timerfd_settime => Self::send(file(0)),
            // They close what the second descriptor was.
            SYS_dup2 | SYS_dup3 => Self::send(file(1)),
            SYS_read | SYS_readv | SYS_preadv2 | SYS_lseek => Self::take(file(0)),
            SYS_pread64 | SYS_preadv | SYS_fstat | SYS_ioctl => Self::look(file(0)),
            SYS_sendto | SYS_sendmsg | SYS_sendmmsg => Self::write(Socket),
            SYS_shutdown | SYS_listen => Self::send(Socket),
            SYS_recvfrom | SYS_recvmsg | SYS_recvmmsg | SYS_accept | SYS_accept4 => Self::take(Socket),
            SYS_connect => change(Socket),
            // An address is free once its last socket is closed.
            SYS_bind => Self::look(Anything).and_send(Paths),
            SYS_flock => change(file(0)),
            SYS_fcntl if is_lock(arguments[1] as c_int) => change(file(0)),
            SYS_sendfile => copy(1, 0),
            SYS_splice | SYS_copy_file_range => copy(0, 2),
            SYS_tee => copy(0, 1),
            SYS_vmsplice => copy(0, 0),
            SYS_statx if arguments[2] as c_int & AT_EMPTY_PATH != 0 => Self::look(file(0)),
            SYS_open if creates(1) => change(Paths),
            SYS_openat if creates(2) => change(Paths),
            SYS_mkdir | SYS_mkdirat | SYS_rename | SYS_renameat | SYS_renameat2 | SYS_unlink | SYS_unlinkat
            | SYS_rmdir | SYS_link | SYS_linkat | SYS_symlink | SYS_symlinkat | SYS_mknod | SYS_mknodat | SYS_chmod
            | SYS_fchmodat | SYS_chown | SYS_lchown | SYS_fchownat | SYS_truncate | SYS_utimensat | SYS_chdir
            | SYS_fchdir | SYS_fchmod | SYS_fchown | SYS_creat | SYS_setxattr | SYS_lsetxattr | SYS_fsetxattr
            | SYS_removexattr | SYS_lremovexattr | SYS_fremovexattr => change(Paths),
            SYS_open | SYS_openat | SYS_access | SYS_faccessat | SYS_faccessat2 | SYS_readlink | SYS_readlinkat
            | SYS_getdents64 | SYS_getcwd | SYS_getxattr | SYS_lgetxattr | SYS_fgetxattr => Self::look(Paths),
            SYS_stat | SYS_lstat | SYS_newfstatat | SYS_statx | SYS_poll | SYS_ppoll | SYS_select | SYS_pselect6
            | SYS_epoll_wait | SYS_epoll_pwait | SYS_epoll_pwait2 | SYS_wait4 | SYS_waitid => Self::look(Anything),
            SYS_epoll_ctl | SYS_fork | SYS_vfork | SYS_clone | SYS_clone3 => Self::send(Anything),
            SYS_msgsnd | SYS_msgrcv | SYS_semop | SYS_semtimedop | SYS_mq_timedsend | SYS_mq_timedreceive => {
                change(Anything)
            }
            SYS_kill | SYS_tkill | SYS_tgkill | SYS_rt_sigqueueinfo | SYS_rt_tgsigqueueinfo | SYS_pidfd_send_signal => {
                Self::send(Signals)
            }
            SYS_alarm | SYS_setitimer => Self::send(Signals),
            SYS_rt_sigtimedwait => Self::look(Signals),
            _ if passes_nothing_on(number) => Self::NONE,
            _ => Self::UNKNOWN,
        }
    }
}

/// Whether a call opens a path, and returns the descriptor.
pub(super) fn opens(number: c_long) -> bool {
    matches!(number, SYS_open | SYS_openat | SYS_openat2 | SYS_creat)
}

/// The common calls that are about the caller alone, the machine, or a new object. One that is missing only hides races.
#[rustfmt::skip]
fn passes_nothing_on(number: c_long) -> bool {
    matches!(
        number,
        // A futex's order is that of its word.
        SYS_futex | SYS_futex_waitv | SYS_membarrier | SYS_sched_yield | SYS_nanosleep | SYS_clock_nanosleep
        | SYS_mmap | SYS_mremap | SYS_munmap | SYS_mprotect | SYS_madvise | SYS_mlock | SYS_munlock | SYS_mincore
        | SYS_shmat | SYS_shmdt
        | SYS_clock_gettime | SYS_clock_getres | SYS_gettimeofday | SYS_getrandom | SYS_uname | SYS_sysinfo
        | SYS_gettid | SYS_getpid | SYS_getppid | SYS_getuid | SYS_geteuid | SYS_getgid | SYS_getegid
        | SYS_getcpu | SYS_sched_getaffinity | SYS_sched_setaffinity | SYS_getrusage | SYS_prctl | SYS_prlimit64
        | SYS_rt_sigprocmask | SYS_sigaltstack | SYS_exit | SYS_exit_group | SYS_execve | SYS_execveat
        | SYS_pipe | SYS_pipe2 | SYS_eventfd2 | SYS_socket | SYS_socketpair | SYS_epoll_create1 | SYS_timerfd_create
        | SYS_memfd_create | SYS_pidfd_open | SYS_inotify_init1 | SYS_signalfd | SYS_signalfd4 | SYS_dup | SYS_fcntl
        | SYS_setsockopt | SYS_getsockname | SYS_fsync | SYS_fdatasync | SYS_fadvise64
    )
}

/// What a call does with memory that may be the program's own data.
pub(super) enum Buffer {
    /// It reads what its second and third arguments give.
    Read,
    /// It fills that, with as many bytes as it returns.
    Filled,
    /// It has several, or one of some other shape.
    Unknown,
}

impl Buffer {
    pub fn of(number: c_long) -> Option<Self> {
        Some(match number {
            SYS_write | SYS_pwrite64 | SYS_sendto => Self::Read,
            SYS_read | SYS_pread64 | SYS_recvfrom => Self::Filled,
            SYS_writev | SYS_pwritev | SYS_pwritev2 | SYS_sendmsg | SYS_sendmmsg | SYS_readv | SYS_preadv
            | SYS_preadv2 | SYS_recvmsg | SYS_recvmmsg | SYS_vmsplice | SYS_io_uring_enter => Self::Unknown,
            _ => return None,
        })
    }
}
