//! Which static an address lies in.

use std::ffi::{CStr, OsStr};
use std::mem::MaybeUninit;
use std::os::unix::ffi::OsStrExt;

use object::{Object, ObjectSegment, ObjectSymbol, SymbolKind};

/// The loader's answer about an address: the path of its file, and where that file starts.
pub(super) fn module(address: usize) -> Option<(&'static OsStr, usize)> {
    let mut info = MaybeUninit::<libc::Dl_info>::zeroed();
    // SAFETY: the address is only looked up. On success the path is a C string that lasts while the module is loaded.
    unsafe {
        let is_known = libc::dladdr(std::ptr::without_provenance(address), info.as_mut_ptr()) != 0;
        let info = Some(info.assume_init()).filter(|info| is_known && !info.dli_fname.is_null())?;
        Some((OsStr::from_bytes(CStr::from_ptr(info.dli_fname).to_bytes()), info.dli_fbase.addr()))
    }
}

/// The static's name, and the address's offset in it.
pub(super) fn find(address: usize) -> Option<(String, u64)> {
    let (path, base) = module(address)?;
    // The loader knows the executable only by what it was called.
    let is_executable = module(find as *const () as usize).is_some_and(|(_, own)| own == base);
    let file = std::fs::File::open(if is_executable { "/proc/self/exe".as_ref() } else { path }).ok()?;
    // SAFETY: the file is mapped as code already, so changing it would be the end of the process anyway.
    let bytes = unsafe { memmap2::Mmap::map(&file) }.ok()?;
    let file = object::File::parse(&*bytes).ok()?;
    let address = (address - base) as u64 + file.segments().map(|segment| segment.address()).min()?;
    let mut symbols = file.symbols().filter(|symbol| symbol.kind() == SymbolKind::Data);
    let symbol = symbols.find(|symbol| address.wrapping_sub(symbol.address()) < symbol.size())?;
    Some((format!("{:#}", backtrace::SymbolName::new(symbol.name_bytes().ok()?)), address - symbol.address()))
}
