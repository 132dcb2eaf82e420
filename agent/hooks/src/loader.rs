//! Asking the dynamic loader about the executable and the libraries.

use std::ffi::{c_int, c_void};
use std::ops::Range;

use libc::Elf64_Phdr;

/// An executable or a library, for as long as it stays loaded.
#[derive(Clone, Copy)]
pub struct Module<'a> {
    /// What was added to the addresses in its headers.
    pub base: usize,
    pub headers: &'a [Elf64_Phdr],
}

impl Module<'_> {
    /// Runs `action` on the module that an address lies in, if there is one.
    pub fn at(address: usize, mut action: impl FnMut(Module<'_>)) {
        type Visitor<'a> = &'a mut dyn FnMut(Module<'_>) -> bool;
        unsafe extern "C" fn visit(module: *mut libc::dl_phdr_info, _: usize, visitor: *mut c_void) -> c_int {
            // SAFETY: the loader describes a module that stays for this call, and `visitor` is the one below.
            let (module, visitor) = unsafe { (&*module, &mut *visitor.cast::<Visitor<'_>>()) };
            // SAFETY: as above.
            let headers = unsafe { std::slice::from_raw_parts(module.dlpi_phdr, module.dlpi_phnum.into()) };
            visitor(Module { base: module.dlpi_addr as usize, headers }).into()
        }

        let mut visitor: Visitor<'_> =
            &mut |module| module.segments().any(|it| it.contains(&address)).then(|| action(module)).is_some();
        // SAFETY: the callback gets the pointer back, during this call.
        unsafe { libc::dl_iterate_phdr(Some(visit), (&raw mut visitor).cast()) };
    }

    pub fn segments(self) -> impl Iterator<Item = Range<usize>> {
        self.headers.iter().filter(|header| header.p_type == libc::PT_LOAD).map(move |header| {
            let start = self.base + header.p_vaddr as usize;
            start..start + header.p_memsz as usize
        })
    }
}
