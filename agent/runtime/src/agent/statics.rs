//! Which static an address lies in.

use std::path::PathBuf;

use object::{Object, ObjectSymbol, SymbolKind};

pub(super) const EXECUTABLE: &str = "/proc/self/exe";

/// The path of the file that an address lies in, and how far that file was moved when it was loaded.
#[cfg(target_os = "linux")]
pub(super) fn module(address: usize) -> Option<(PathBuf, usize)> {
    use std::ffi::OsStr;
    use std::os::unix::ffi::OsStrExt;

    crate::common::loader::Module::at(address, |module| {
        let path = if module.path.is_empty() { EXECUTABLE.as_ref() } else { OsStr::from_bytes(module.path.to_bytes()) };
        (path.into(), module.base)
    })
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
