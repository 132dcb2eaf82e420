//! Which static an address lies in.

use std::path::PathBuf;

use object::{Object, ObjectSymbol, SymbolKind};

pub(super) const EXECUTABLE: &str = "/proc/self/exe";

/// The path of the file that an address lies in, and how far that file was moved when it was loaded.
///
/// `dladdr` would wait for the loader's lock, which a thread that waits for the agent may hold.
#[cfg(target_os = "linux")]
pub(super) fn module(address: usize) -> Option<(PathBuf, usize)> {
    use std::ffi::{CStr, OsStr, c_int, c_void};
    use std::os::unix::ffi::OsStrExt;

    type Search = (usize, Option<(PathBuf, usize)>);
    unsafe extern "C" fn visit(module: *mut libc::dl_phdr_info, _: usize, search: *mut c_void) -> c_int {
        // SAFETY: the loader describes a module that stays for this call, and `search` is the one below.
        let (module, (address, found)) = unsafe { (&*module, &mut *search.cast::<Search>()) };
        // SAFETY: as above.
        let (headers, name) = unsafe {
            (std::slice::from_raw_parts(module.dlpi_phdr, module.dlpi_phnum.into()), CStr::from_ptr(module.dlpi_name))
        };
        let offset = address.wrapping_sub(module.dlpi_addr as usize);
        if headers
            .iter()
            .any(|it| it.p_type == libc::PT_LOAD && offset.wrapping_sub(it.p_vaddr as usize) < it.p_memsz as usize)
        {
            let path = if name.is_empty() { EXECUTABLE.as_ref() } else { OsStr::from_bytes(name.to_bytes()) };
            *found = Some((path.into(), module.dlpi_addr as usize));
        }
        found.is_some().into()
    }

    let mut search: Search = (address, None);
    // SAFETY: the callback gets the pointer back, during this call.
    unsafe { libc::dl_iterate_phdr(Some(visit), (&raw mut search).cast()) };
    search.1
}

#[cfg(not(target_os = "linux"))]
pub(super) fn module(_: usize) -> Option<(PathBuf, usize)> {
    None
}

/// Where an address lies in the executable's file, unless it is in a library.
pub(super) fn in_executable(address: usize) -> Option<u64> {
    module(address).filter(|(path, _)| path == EXECUTABLE).map(|(_, base)| (address - base) as u64)
}

/// The static's name, and the address's offset in it.
pub(super) fn find(address: usize) -> Option<(String, u64)> {
    let (path, base) = module(address)?;
    let file = std::fs::File::open(path).ok()?;
    // SAFETY: the file is mapped as code already, so changing it would be the end of the process anyway.
    let bytes = unsafe { memmap2::Mmap::map(&file) }.ok()?;
    let file = object::File::parse(&*bytes).ok()?;
    let address = (address - base) as u64;
    let mut symbols = file.symbols().filter(|symbol| symbol.kind() == SymbolKind::Data);
    let symbol = symbols.find(|symbol| address.wrapping_sub(symbol.address()) < symbol.size())?;
    Some((format!("{:#}", backtrace::SymbolName::new(symbol.name_bytes().ok()?)), address - symbol.address()))
}
