//! Asking the dynamic loader about the executable and the libraries.

use std::ffi::{CStr, c_int, c_void};
use std::ops::Range;

#[cfg(target_pointer_width = "32")]
use libc::Elf32_Phdr as Header;
#[cfg(target_pointer_width = "64")]
use libc::Elf64_Phdr as Header;

/// An executable or a library, for as long as it stays loaded.
#[derive(Clone, Copy)]
pub struct Module<'a> {
    /// Empty for the executable.
    pub(crate) path: &'a CStr,
    /// What was added to the addresses in its headers.
    pub base: usize,
    /// Its program headers.
    pub headers: &'a [Header],
}

impl Module<'_> {
    /// Runs `action` on the module that an address lies in, if there is one.
    ///
    /// `dladdr` would wait for the loader's lock, which a thread that waits for the agent may hold.
    pub fn at<R>(address: usize, mut action: impl FnMut(Module<'_>) -> R) -> Option<R> {
        Self::find_map(|module| module.segments().any(|it| it.contains(&address)).then(|| action(module)))
    }

    /// Runs `action` on each module, until it gives a result.
    pub fn find_map<R>(mut action: impl FnMut(Module<'_>) -> Option<R>) -> Option<R> {
        type Visitor<'a> = &'a mut dyn FnMut(Module<'_>) -> bool;
        unsafe extern "C" fn visit(module: *mut libc::dl_phdr_info, _: usize, visitor: *mut c_void) -> c_int {
            // SAFETY: the loader describes a module that stays for this call, and `visitor` is the one below.
            unsafe {
                let (module, visitor) = (&*module, &mut *visitor.cast::<Visitor<'_>>());
                let headers = std::slice::from_raw_parts(module.dlpi_phdr, module.dlpi_phnum.into());
                visitor(Module { path: CStr::from_ptr(module.dlpi_name), base: module.dlpi_addr as usize, headers })
                    .into()
            }
        }

        let mut result = None;
        let mut visitor: Visitor<'_> = &mut |module| {
            result = action(module);
            result.is_some()
        };
        // SAFETY: the callback gets the pointer back, during this call.
        unsafe { libc::dl_iterate_phdr(Some(visit), (&raw mut visitor).cast()) };
        result
    }

    /// The last part of its path.
    pub fn file_name(&self) -> &[u8] {
        self.path.to_bytes().rsplit(|&byte| byte == b'/').next().unwrap_or_default()
    }

    /// The memory that it was loaded into.
    pub fn segments(self) -> impl Iterator<Item = Range<usize>> {
        self.segments_with(0)
    }

    /// The part of that which can be run.
    pub fn code(self) -> impl Iterator<Item = Range<usize>> {
        self.segments_with(libc::PF_X)
    }

    fn segments_with(self, flags: u32) -> impl Iterator<Item = Range<usize>> {
        let is_wanted = move |header: &&Header| header.p_type == libc::PT_LOAD && header.p_flags & flags == flags;
        self.headers.iter().filter(is_wanted).map(move |header| {
            let start = self.base.wrapping_add(header.p_vaddr as usize);
            start..start + header.p_memsz as usize
        })
    }
}
