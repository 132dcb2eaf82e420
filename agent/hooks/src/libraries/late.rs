//! The memory of libraries that were loaded after the start, and have no hooks to say so.
//!
//! The loader maps one through no stand-in. So its addresses may still have the past of a thread's stack, or of an earlier
//! library, which must not be taken for a race. A stand-in for `dlopen` would change where that looks for files.

use std::ffi::{c_int, c_void};
use std::sync::OnceLock;

use foresee_runtime::embedding::Module;

/// `_dl_find_object`, the only way to ask the loader that takes no lock. glibc has it from 2.35 on.
type Find = unsafe extern "C" fn(usize, *mut Found) -> c_int;

#[derive(Default)]
#[repr(C)]
struct Found {
    flags: u64,
    start: usize,
    end: usize,
    rest: [usize; 9],
}

/// That function, and an address in each module that was there from the start.
static LOADER: OnceLock<(Find, Vec<usize>)> = OnceLock::new();

/// Comes at the start of the process.
pub fn begin() {
    // SAFETY: the name is a C string, and this is the function's type.
    let find = unsafe {
        let address = libc::dlsym(libc::RTLD_DEFAULT, c"_dl_find_object".as_ptr());
        libc::dlerror();
        std::mem::transmute::<*mut c_void, Option<Find>>(address)
    };
    let (Some(find), mut early) = (find, Vec::new()) else { return };
    Module::find_map(|module| {
        early.extend(module.segments().next().map(|segment| segment.start));
        None::<()>
    });
    LOADER.get_or_init(|| (find, early));
}

/// Whether an address lies in a library that was loaded later.
pub fn contains(address: usize) -> bool {
    let (Some((find, early)), mut found) = (LOADER.get(), Found::default()) else { return false };
    // SAFETY: any address can be asked about, and `found` has room for the answer.
    let is_in_module = unsafe { find(address, &raw mut found) } == 0;
    is_in_module && !early.iter().any(|early| (found.start..found.end).contains(early))
}
