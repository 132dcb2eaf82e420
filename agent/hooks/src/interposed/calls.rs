//! Functions that amount to one system call. Each is listed under one that does the same with the same arguments.

use std::ffi::{c_int, c_long};

use foresee_runtime::embedding;
use libc::*;

use crate::kernel::{self, Arguments};
use crate::libraries;
use crate::local::{caller, local};

// `posix_spawn` has two versions, which a stand-in could not tell apart. Whoever calls it has called one of its helpers.
bracketed! {
    others: [syscall _exit];
    write => SYS_write,
    writev pwritev pwritev64 pwritev2 pwritev64v2 => SYS_writev,
    pwrite pwrite64 => SYS_pwrite64,
    send sendto => SYS_sendto,
    sendmsg sendmmsg => SYS_sendmsg,
    close => SYS_close,
    shutdown => SYS_shutdown,
    listen => SYS_listen,
    bind => SYS_bind,
    connect => SYS_connect,
    dup2 dup3 => SYS_dup2,
    ftruncate ftruncate64 fallocate fallocate64 posix_fallocate posix_fallocate64 => SYS_ftruncate,
    timerfd_settime eventfd_write => SYS_timerfd_settime,
    read __read_chk => SYS_read,
    readv preadv preadv64 preadv2 preadv64v2 => SYS_readv,
    pread pread64 __pread_chk __pread64_chk => SYS_pread64,
    recv __recv_chk recvfrom => SYS_recvfrom,
    recvmsg recvmmsg => SYS_recvmsg,
    accept accept4 => SYS_accept,
    lseek lseek64 eventfd_read => SYS_lseek,
    ioctl => SYS_ioctl,
    flock lockf lockf64 => SYS_flock,
    fcntl fcntl64 => SYS_fcntl,
    sendfile sendfile64 => SYS_sendfile,
    splice copy_file_range => SYS_splice,
    tee => SYS_tee,
    open open64 => SYS_open,
    openat openat64 => SYS_openat,
    mkdir mkdirat rename renameat renameat2 unlink unlinkat rmdir link linkat symlink symlinkat => SYS_mkdir,
    creat creat64 mkfifo mkfifoat truncate truncate64 chdir fchdir => SYS_creat,
    chmod fchmod fchmodat chown fchown lchown fchownat utimensat futimens => SYS_chmod,
    access faccessat readlink readlinkat opendir readdir readdir64 getcwd realpath => SYS_access,
    statx => SYS_statx,
    poll __poll_chk ppoll select pselect epoll_pwait2 => SYS_poll,
    epoll_wait epoll_pwait => SYS_epoll_wait,
    nanosleep clock_nanosleep => SYS_nanosleep,
    socketpair => SYS_socketpair,
    inotify_add_watch fanotify_mark signalfd => SYS_signalfd,
    msgsnd msgrcv semop semtimedop => SYS_semop,
    epoll_ctl => SYS_epoll_ctl,
    wait waitpid waitid wait4 => SYS_wait4,
    fork popen system => SYS_fork,
    kill killpg raise pthread_kill sigqueue pthread_sigqueue => SYS_kill,
    sigwait sigwaitinfo sigtimedwait => SYS_rt_sigtimedwait,
    posix_spawn_file_actions_init posix_spawnattr_init => SYS_fork,
    mmap mmap64 => SYS_mmap,
    mremap => SYS_mremap,
    munmap => SYS_munmap,
    execv execve execvp execvpe fexecve => SYS_execve,
}

#[inline(never)]
extern "C" fn before(number: c_long, arguments: &Arguments, caller: usize) {
    if matches!(number, libc::SYS_execve | libc::SYS_execveat) {
        // Nothing would be left to report what is still in the channel.
        local().with(|_| embedding::checkpoint());
    }
    libraries::before_stand_in(caller);
    kernel::before(number, *arguments, caller);
}

#[inline(never)]
extern "C" fn after(number: c_long, arguments: &Arguments, result: isize, caller: usize) {
    // Only these return more than an `int`, or more of it than matters here.
    let is_address = matches!(number, libc::SYS_mmap | libc::SYS_mremap);
    kernel::after(number, *arguments, if is_address { result } else { result as c_int as isize }, caller);
    libraries::after_stand_in(caller);
}

#[unsafe(export_name = "foresee_interposed_syscall")]
unsafe extern "C" fn syscall(number: c_long, a: usize, b: usize, c: usize, d: usize, e: usize, f: usize) -> isize {
    type Syscall = unsafe extern "C" fn(c_long, usize, usize, usize, usize, usize, usize) -> isize;
    let (arguments, caller) = ([a, b, c, d], caller());
    before(number, &arguments, caller);
    // SAFETY: this is the function's type, and the caller's arguments are passed on.
    let result =
        unsafe { std::mem::transmute::<*mut c_void, Syscall>(real::syscall.address())(number, a, b, c, d, e, f) };
    after(number, &arguments, result, caller);
    result
}

/// It runs no exit handlers, so the report must be finished here.
#[unsafe(export_name = "foresee_interposed__exit")]
extern "C" fn _exit(status: c_int) -> ! {
    let code = local().with(|_| embedding::finish(status)).flatten().map_or(status, c_int::from);
    loop {
        // SAFETY: it ends the process.
        unsafe { libc::syscall(SYS_exit_group, code) };
    }
}
