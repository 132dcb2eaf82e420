//! System calls that the hooks make for themselves. Through the C library they would come back into the hooks.

/// `None` if it fails. It leaves `errno` alone.
///
/// # Safety
/// As for the system call.
pub unsafe fn system_call(number: libc::c_long, [a, b, c, d, e, f]: [usize; 6]) -> Option<usize> {
    let result: isize;
    // SAFETY: this is the kernel's calling convention.
    unsafe {
        std::arch::asm!("syscall", inlateout("rax") number as isize => result, in("rdi") a, in("rsi") b, in("rdx") c,
            in("r10") d, in("r8") e, in("r9") f, lateout("rcx") _, lateout("r11") _, options(nostack));
    }
    usize::try_from(result).ok()
}
