//! The compiler's own LLVM, loaded at run time so that it always reads that compiler's bitcode.

mod api;
mod builder;
mod debug;
mod module;
mod value;

use std::ffi::{CStr, CString, c_char};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, anyhow, ensure};

pub use api::Value;
pub use builder::{Builder, Word};
pub use module::Module;
pub use value::{Linkage, Opcode};

/// The one target that the hooks are written for.
pub const TARGET: &str = "x86_64-unknown-linux-gnu";

/// Proof that LLVM is loaded.
#[derive(Clone, Copy)]
pub struct Llvm(());

impl Llvm {
    /// The library through which a compiler's LLVM can be reached. Where LLVM is the system's, rustc's own leads to it.
    pub fn find(sysroot: &Path) -> Result<PathBuf> {
        let folders = ["lib", "lib64", "lib/x86_64-linux-gnu"].map(|folder| sysroot.join(folder));
        let entries = folders.iter().filter_map(|folder| folder.read_dir().ok()).flatten().flatten();
        let names: Vec<_> = entries.map(|entry| (entry.file_name().display().to_string(), entry.path())).collect();
        let bundled = names.iter().find(|(name, _)| name.starts_with("libLLVM.so.") && name.contains("-rust-"));
        let found = bundled.or_else(|| names.iter().find(|(name, _)| name.starts_with("librustc_driver-")));
        Ok(found.with_context(|| format!("there is no LLVM library in {}", folders[0].display()))?.1.clone())
    }

    pub fn load(library: &Path) -> Result<Self> {
        api::load(library).with_context(|| format!("cannot use the LLVM in {}", library.display()))?;
        api::InitializeX86TargetInfo();
        api::InitializeX86Target();
        api::InitializeX86TargetMC();
        api::InitializeX86AsmPrinter();
        api::InitializeX86AsmParser();
        Ok(Self(()))
    }

    /// Fails unless this is the LLVM of the compiler that gave `version`, such as `22.1.4`.
    pub fn check_version(self, version: &str) -> Result<()> {
        let mut major = 0;
        api::GetVersion(&mut major, &mut 0, &mut 0);
        ensure!(version.starts_with(&format!("{major}.")), "rustc has LLVM {version}, but its library is LLVM {major}");
        Ok(())
    }
}

fn c_string(text: &str) -> CString {
    CString::new(text).expect("a name has no zero byte")
}

/// Text that LLVM owns for `'m`.
fn borrowed<'m>(start: *const u8, length: usize) -> &'m str {
    // SAFETY: LLVM gave both.
    let bytes = (length > 0).then(|| unsafe { std::slice::from_raw_parts(start, length) });
    str::from_utf8(bytes.unwrap_or_default()).unwrap_or_default()
}

fn error(message: *const c_char) -> anyhow::Error {
    // SAFETY: LLVM gave a C string.
    anyhow!("LLVM failed: {}", unsafe { CStr::from_ptr(message) }.to_string_lossy())
}
