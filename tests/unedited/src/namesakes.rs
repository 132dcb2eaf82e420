//! A program whose libraries have functions under the C library's names. They are the ones that it must get.

use std::ffi::c_int;

#[link(name = "namesake", kind = "static")]
unsafe extern "C" {
    safe fn lockf() -> c_int;
}

#[link(name = "portable_threads")]
unsafe extern "C" {
    fn thrd_create(thread: *mut libc::pthread_t, routine: extern "C" fn(&mut u8), argument: &mut u8) -> c_int;
    fn thrd_join(thread: libc::pthread_t, result: Option<&mut c_int>) -> c_int;
    safe fn thrd_succeeded(status: c_int) -> c_int;
}

extern "C" fn add_one(number: &mut u8) {
    *number += 1;
}

fn main() {
    let (mut thread, mut number) = (0, 1);
    let statuses = unsafe { [thrd_create(&raw mut thread, add_one, &mut number), thrd_join(thread, None)] };
    println!("{} {:?} {number}", lockf(), statuses.map(|status| thrd_succeeded(status)));
}
