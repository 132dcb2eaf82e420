//! Finishing the bitcode that reaches the linker, and adding the runtime.

use std::ffi::OsString;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::{env, fs};

use anyhow::{Context, Result};
use object::read::archive::ArchiveFile;

use super::compile::compile_members;
use super::{Memory, RUNTIME, RUNTIME_LIBRARY, STUB};
use crate::cargo::arguments::flag;
use crate::cargo::exit_code;
use crate::instrument::archive::{self, Member};
use crate::instrument::{HOSTED, Instrumenter, is_bitcode, linked_code};

/// What the stand-in for rustc tells the one for the linker: the optimisation level, and the real linker.
pub(super) const LEVEL_VARIABLE: &str = "FORESEE_OPT_LEVEL";
pub(super) const LINKER_VARIABLE: &str = "FORESEE_LINKER";

impl Memory {
    pub fn link(&self, arguments: Vec<OsString>) -> Result<u8> {
        let has_file = matches!(&arguments[..], [only] if only.as_encoded_bytes().starts_with(b"@"));
        let mut arguments = if has_file { read_arguments(&arguments[0].to_string_lossy()[1..])? } else { arguments };
        // No bitcode will be left for a plugin, and GNU ld refuses options for one that it has not got.
        arguments.retain(|word| !word.as_encoded_bytes().starts_with(b"-Wl,-plugin-opt="));

        // rustc's own files may be links into its incremental cache, so they are not changed.
        let (folder, instrumenter) = (tempfile::tempdir()?, self.instrumenter(&env::var(LEVEL_VARIABLE)?)?);
        compile_objects(&mut arguments, &instrumenter, folder.path())?;
        compile_libraries(&mut arguments, &instrumenter, folder.path())?;

        let is_shared = arguments.iter().any(|word| word == "-shared");
        let (linked, object) = if is_shared { (STUB, STUB) } else { (RUNTIME_LIBRARY, RUNTIME) };
        let output = flag(&arguments, "-o");
        arguments.insert(place_for_runtime(&arguments), self.runtime.join(linked).into());
        if !is_shared {
            arguments.push(format!("-Wl,--undefined={HOSTED}enter,--export-dynamic-symbol={HOSTED}*").into());
        }
        if has_file {
            arguments = vec![write_arguments(&arguments, &folder.path().join("arguments"))?];
        }
        let linker = env::var(LINKER_VARIABLE)?;
        let status =
            Command::new(&linker).args(arguments).status().with_context(|| format!("cannot run `{linker}`"))?;
        if let Some(path) = output.filter(|_| status.success()) {
            linked_code::describe(path.as_ref(), &fs::read(self.runtime.join(object))?)
                .with_context(|| format!("cannot look for C code in {path}"))?;
        }
        Ok(exit_code(status))
    }
}

/// Just before the system's libraries, which it needs and std names last.
///
/// Any earlier, its stand-in for a function such as `flock` would keep a static library's own from being linked. With
/// mold, an object would do that wherever it stood, so the runtime is a library too.
fn place_for_runtime(arguments: &[OsString]) -> usize {
    let first_object = || arguments.iter().position(|word| word.as_encoded_bytes().ends_with(b".o"));
    arguments.iter().rposition(|word| word == "-lgcc_s").or_else(first_object).unwrap_or(0)
}

fn compile_objects(arguments: &mut [OsString], instrumenter: &Instrumenter, folder: &Path) -> Result<()> {
    let paths = Vec::from_iter(arguments.iter_mut().filter(|word| word.as_encoded_bytes().ends_with(b".rcgu.o")));
    let read = |path: &&mut OsString| Ok(Member { name: file_name(path), contents: fs::read(&**path)? });
    let mut members = paths.iter().map(read).collect::<Result<Vec<_>>>()?;
    compile_members(&mut members, instrumenter)?;
    for (path, Member { name, contents }) in paths.into_iter().zip(members) {
        *path = folder.join(name).into();
        fs::write(path, contents)?;
    }
    Ok(())
}

/// rustdoc builds a library of doc tests by itself, which no stand-in has seen.
fn compile_libraries(arguments: &mut [OsString], instrumenter: &Instrumenter, folder: &Path) -> Result<()> {
    for path in arguments.iter_mut().filter(|word| word.as_encoded_bytes().ends_with(b".rlib")) {
        // SAFETY: cargo does not change a library while it is being linked.
        let bytes = unsafe { memmap2::Mmap::map(&fs::File::open(&*path)?) }?;
        let is_unfinished = |name: &[u8], data| name.ends_with(b".rcgu.o") && is_bitcode(data);
        let mut members = ArchiveFile::parse(&*bytes)?.members().flatten();
        if members.any(|member| member.data(&*bytes).is_ok_and(|data| is_unfinished(member.name(), data))) {
            let (mut members, place) = (archive::read(Path::new(path))?, folder.join(file_name(path)));
            compile_members(&mut members, instrumenter)?;
            archive::write(&place, members)?;
            *path = place.into();
        }
    }
    Ok(())
}

fn file_name(path: &OsString) -> String {
    PathBuf::from(path).file_name().unwrap_or_default().display().to_string()
}

/// A command line that is too long comes in a file: one argument a line, with spaces and backslashes escaped.
fn read_arguments(path: &str) -> Result<Vec<OsString>> {
    Ok(fs::read_to_string(path)?.lines().map(|line| line.replace("\\ ", " ").replace("\\\\", "\\").into()).collect())
}

fn write_arguments(arguments: &[OsString], path: &Path) -> Result<OsString> {
    let line = |word: &OsString| word.to_string_lossy().replace('\\', "\\\\").replace(' ', "\\ ") + "\n";
    fs::write(path, String::from_iter(arguments.iter().map(line)))?;
    Ok(format!("@{}", path.display()).into())
}
