//! Instrumented libraries that are loaded and unloaded.

use std::ffi::{c_int, c_void};

use foresee_runtime::embedding;

use crate::contexts::Key;
use crate::local::{caller, local};
use crate::memory;

/// The library at this address has been loaded. Its statics are new, whatever was there before.
#[unsafe(no_mangle)]
extern "C" fn __foresee_loaded(mut address: usize) {
    unsafe extern "C" fn visit(module: *mut libc::dl_phdr_info, _: usize, address: *mut c_void) -> c_int {
        // SAFETY: the loader describes a module that stays for this call, and `address` is the one below.
        let (module, address) = unsafe { (&*module, *address.cast::<usize>()) };
        // SAFETY: as above.
        let headers = unsafe { std::slice::from_raw_parts(module.dlpi_phdr, module.dlpi_phnum.into()) };
        let segments = headers.iter().filter(|header| header.p_type == libc::PT_LOAD);
        let segments = segments.map(|it| ((module.dlpi_addr + it.p_vaddr) as usize, it.p_memsz as usize));
        let is_it = segments.clone().any(|(start, size)| address.wrapping_sub(start) < size);
        segments.filter(|_| is_it).for_each(|(start, size)| memory::allocated(start, size, Key::Static, caller()));
        is_it.into()
    }

    // SAFETY: the callback gets the pointer back, during this call.
    unsafe { libc::dl_iterate_phdr(Some(visit), (&raw mut address).cast()) };
}

/// A library is about to go, and its symbols with it.
#[unsafe(no_mangle)]
extern "C" fn __foresee_unloading() {
    local().with(|_| embedding::checkpoint());
}
