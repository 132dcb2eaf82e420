//! Functions that amount to one system call. Each is listed under one that does the same with the same arguments.

#![expect(non_snake_case, reason = "the C library's names")]

use std::ffi::{c_int, c_long};

use libc::*;

use super::threads::{Call, Routine};
use crate::kernel::{self, Arguments};
use crate::local::caller;
use crate::{libraries, process};

// `posix_spawn` has two versions, which a stand-in could not tell apart. Whoever calls it has called one of its helpers.
bracketed! {
    others: [syscall clone];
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
    recv __recv_chk recvfrom __recvfrom_chk => SYS_recvfrom,
    recvmsg recvmmsg => SYS_recvmsg,
    accept accept4 => SYS_accept,
    lseek lseek64 eventfd_read => SYS_lseek,
    ioctl => SYS_ioctl,
    flock lockf lockf64 => SYS_flock,
    fcntl fcntl64 => SYS_fcntl,
    sendfile sendfile64 => SYS_sendfile,
    splice copy_file_range => SYS_splice,
    tee => SYS_tee,
    vmsplice => SYS_vmsplice,
    open open64 __open_2 __open64_2 shm_open => SYS_open,
    openat openat64 __openat_2 __openat64_2 => SYS_openat,
    mkdir mkdirat rename renameat renameat2 unlink unlinkat rmdir link linkat symlink symlinkat => SYS_mkdir,
    remove shm_unlink sem_unlink => SYS_unlink,
    creat creat64 => SYS_creat,
    mkfifo mkfifoat mknod mknodat sem_open truncate truncate64 chdir fchdir => SYS_mknod,
    mkdtemp mkstemp mkstemp64 mkstemps mkstemps64 mkostemp mkostemp64 mkostemps mkostemps64 => SYS_mknod,
    chmod fchmod fchmodat chown fchown lchown fchownat => SYS_chmod,
    utimensat futimens utime utimes lutimes futimes futimesat => SYS_utimensat,
    setxattr lsetxattr fsetxattr removexattr lremovexattr fremovexattr => SYS_setxattr,
    getxattr lgetxattr fgetxattr listxattr llistxattr flistxattr => SYS_getxattr,
    access eaccess euidaccess faccessat getcwd __getcwd_chk realpath __realpath_chk => SYS_access,
    readlink __readlink_chk readlinkat __readlinkat_chk => SYS_readlink,
    opendir readdir readdir64 readdir_r readdir64_r scandir scandir64 getdents64 => SYS_getdents64,
    stat stat64 lstat lstat64 fstatat fstatat64 => SYS_stat,
    __xstat __xstat64 __lxstat __lxstat64 __fxstat __fxstat64 __fxstatat __fxstatat64 => SYS_stat,
    fstat fstat64 => SYS_fstat,
    statx => SYS_statx,
    poll __poll_chk ppoll __ppoll_chk select pselect epoll_pwait2 => SYS_poll,
    epoll_wait epoll_pwait => SYS_epoll_wait,
    nanosleep clock_nanosleep => SYS_nanosleep,
    socketpair => SYS_socketpair,
    inotify_add_watch fanotify_mark signalfd => SYS_signalfd,
    msgsnd msgrcv msgctl semop semtimedop semctl => SYS_semop,
    mq_open mq_unlink mq_send mq_timedsend mq_receive mq_timedreceive mq_getattr => SYS_mq_timedsend,
    close_range => SYS_close_range,
    epoll_ctl => SYS_epoll_ctl,
    wait waitpid waitid wait3 wait4 => SYS_wait4,
    fork _Fork popen system => SYS_fork,
    kill killpg tgkill raise pthread_kill sigqueue pthread_sigqueue => SYS_kill,
    alarm ualarm setitimer => SYS_alarm,
    sigwait sigwaitinfo sigtimedwait => SYS_rt_sigtimedwait,
    posix_spawn_file_actions_init posix_spawnattr_init => SYS_fork,
    mmap mmap64 => SYS_mmap,
    mremap => SYS_mremap,
    munmap => SYS_munmap,
    shmat => SYS_shmat,
    shmdt => SYS_shmdt,
    _exit _Exit => SYS_exit_group,
    execv execve execvp execvpe fexecve execveat => SYS_execve,
}

#[inline(never)]
extern "C" fn before(number: c_long, arguments: &Arguments, caller: usize) {
    libraries::before_stand_in(caller);
    kernel::before(number, *arguments, caller);
}

#[inline(never)]
extern "C" fn after(number: c_long, arguments: &Arguments, result: isize, caller: usize) {
    // Only these return more than an `int`, or more of it than matters here.
    let is_address = kernel::maps(number);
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

/// Its child starts in `routine`, and returns from no call.
#[unsafe(export_name = "foresee_interposed_clone")]
unsafe extern "C" fn clone(
    routine: Option<Routine>,
    stack: usize,
    flags: usize,
    argument: *mut c_void,
    a: usize,
    b: usize,
    c: usize,
) -> isize {
    type Clone = unsafe extern "C" fn(Option<Routine>, usize, usize, *mut c_void, usize, usize, usize) -> isize;

    extern "C" fn begin(call: *mut c_void) -> *mut c_void {
        // SAFETY: the child has a copy of its parent's stack, where this lies.
        let Call { routine, argument } = unsafe { call.cast::<Call>().read() };
        process::after_fork();
        routine(argument)
    }

    let arguments = [flags, stack, a, c];
    before(SYS_clone, &arguments, caller());
    let is_fork = real::clone.is_the_c_librarys() && kernel::is_fork(SYS_clone, arguments);
    let mut call = routine.filter(|_| is_fork).map(|routine| Call { routine, argument });
    let (routine, argument) = match &mut call {
        Some(call) => (Some(begin as Routine), std::ptr::from_mut(call).cast()),
        None => (routine, argument),
    };
    // SAFETY: this is the function's type, and the caller's arguments are passed on.
    unsafe {
        std::mem::transmute::<*mut c_void, Clone>(real::clone.address())(routine, stack, flags, argument, a, b, c)
    }
}
