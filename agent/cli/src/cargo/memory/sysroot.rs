//! A copy of std with hooks. The shipped libraries carry their own bitcode, so this needs no nightly and no rust-src.

use std::fs;
use std::os::unix::fs::symlink;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use object::{Object, ObjectSection};

use crate::instrument::archive::{self, Member};
use crate::instrument::{Instrumenter, TARGET};

/// The others only serve backtraces, unwinding and the compiler's own calls.
const HOOKED: [&str; 5] = ["alloc", "core", "hashbrown", "std", "test"];

fn target_folder(sysroot: &Path) -> PathBuf {
    sysroot.join("lib/rustlib").join(TARGET)
}

/// Each file of a sysroot's libraries, with the name of its crate.
fn libraries(sysroot: &Path) -> Result<Vec<(String, PathBuf)>> {
    let folder = target_folder(sysroot).join("lib");
    let entries = folder.read_dir().with_context(|| format!("cannot read {}", folder.display()))?;
    let name = |file: String| file.trim_start_matches("lib").split('-').next().unwrap_or_default().to_owned();
    entries.map(|entry| Ok(entry.map(|it| (name(it.file_name().display().to_string()), it.path()))?)).collect()
}

fn has_extension(path: &Path, extension: &str) -> bool {
    path.extension().is_some_and(|it| it == extension)
}

fn bitcode(member: &Member) -> Result<&[u8]> {
    let file = object::File::parse(&*member.contents)?;
    Ok(file.section_by_name(".llvmbc").context("this compiler's std does not carry its bitcode")?.data()?)
}

/// Looks at one small library, since all are built alike.
pub(super) fn check(sysroot: &Path) -> Result<()> {
    let found = libraries(sysroot)?.into_iter().find(|(name, path)| name == "alloc" && has_extension(path, "rlib"));
    let members = archive::read(&found.context("this compiler has no std for the target")?.1)?;
    members.iter().filter(|member| member.is_code()).try_for_each(|member| bitcode(member).map(drop))
}

pub(super) fn make(original: &Path, copy: &Path, instrumenter: &Instrumenter) -> Result<()> {
    let folder = target_folder(copy);
    // An earlier try may have been interrupted.
    _ = fs::remove_dir_all(&folder);
    fs::create_dir_all(folder.join("lib"))?;
    symlink(target_folder(original).join("bin"), folder.join("bin"))?;
    for (name, path) in libraries(original)? {
        let place = folder.join("lib").join(path.file_name().unwrap_or_default());
        if HOOKED.contains(&&*name) && has_extension(&path, "rlib") {
            let mut members = archive::read(&path)?;
            let compile = |member: &Member| instrumenter.compile(bitcode(member)?);
            archive::change_each(&mut members, |member| member.is_code().then(|| compile(member)).transpose())?;
            archive::write(&place, members)?;
        } else if !has_extension(&path, "so") {
            // The shared std has no hooks. Without it, rustc links the other.
            symlink(path, place)?;
        }
    }
    Ok(())
}
