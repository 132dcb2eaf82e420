//! What a stand-in calls if this C library has no function of its name to look up.

use std::ffi::{CStr, c_long};

use libc::*;

use super::real::Function;

/// Before glibc 2.33, `stat` and its like are only in a static library, whose place the stand-in has taken. The others
/// are newer than some versions, and a program that looks for one finds the stand-in.
pub fn substitute(name: &CStr) -> Function {
    match name.to_bytes() {
        b"stat" | b"stat64" => direct::<SYS_stat>,
        b"lstat" | b"lstat64" => direct::<SYS_lstat>,
        b"fstat" | b"fstat64" => direct::<SYS_fstat>,
        b"fstatat" | b"fstatat64" => direct::<SYS_newfstatat>,
        b"mknod" => direct::<SYS_mknod>,
        b"mknodat" => direct::<SYS_mknodat>,
        b"statx" => direct::<SYS_statx>,
        b"renameat2" => direct::<SYS_renameat2>,
        b"copy_file_range" => direct::<SYS_copy_file_range>,
        b"getdents64" => direct::<SYS_getdents64>,
        b"tgkill" => direct::<SYS_tgkill>,
        b"execveat" => direct::<SYS_execveat>,
        b"close_range" => direct::<SYS_close_range>,
        _ => unsupported,
    }
}

unsafe extern "C" fn direct<const NUMBER: c_long>(a: usize, b: usize, c: usize, d: usize, e: usize, f: usize) -> isize {
    // SAFETY: the function takes just what its system call takes.
    unsafe { syscall(NUMBER, a, b, c, d, e, f) as isize }
}

extern "C" fn unsupported(_: usize, _: usize, _: usize, _: usize, _: usize, _: usize) -> isize {
    // SAFETY: every thread has an `errno`.
    unsafe { *__errno_location() = ENOSYS };
    -1
}
