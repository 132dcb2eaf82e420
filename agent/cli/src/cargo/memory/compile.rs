//! Having rustc stop at bitcode, and finishing the libraries that it leaves.

use std::ffi::OsString;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::{env, fs};

use anyhow::{Context, Result};

use super::link::{LEVEL_VARIABLE, LINKER_VARIABLE};
use super::{Memory, RUNTIME, check_flags};
use crate::cargo::arguments::{codegen_option, flag, flags};
use crate::cargo::exit_code;
use crate::instrument::archive::{self, Member};
use crate::instrument::{Instrumenter, is_bitcode};

/// A later flag overrides an earlier one.
const TO_BITCODE: [&str; 5] =
    ["-Clinker-plugin-lto", "-Cno-prepopulate-passes", "-Clto=off", "-Cstrip=none", "-Csplit-debuginfo=off"];

/// The library's own runtime would be a second agent. These crates are compiled from the kit's sources instead.
const REPLACED: [(&str, &str, &str); 2] =
    [("foresee-runtime", "foresee_runtime", "facades/runtime"), ("foresee", "foresee", "runtime-shim")];

impl Memory {
    /// `compiler` is rustc or rustdoc, and `linker` is this program's stand-in for one.
    pub fn compile(&self, mut compiler: Command, mut arguments: Vec<OsString>, linker: &Path) -> Result<u8> {
        check_flags(&arguments).context("memory cannot be watched; use `--track locks`")?;
        let short = arguments.iter().any(|word| word == "-O").then(|| "3".into());
        let level = codegen_option(&arguments, "opt-level").or(short).unwrap_or("0".into());
        self.replace_source(&mut arguments);
        compiler.args(&arguments).args(TO_BITCODE).args(tuning(&arguments, &level));
        compiler.arg("--sysroot").arg(&self.sysroot).arg(format!("-Clinker={}", linker.display()));
        compiler
            .env(LEVEL_VARIABLE, &level)
            .env(LINKER_VARIABLE, codegen_option(&arguments, "linker").unwrap_or("cc".into()));
        let status = compiler.status().context("cannot run the compiler")?;
        if status.success() {
            self.finish_libraries(&arguments, &level)?;
        }
        Ok(exit_code(status))
    }

    fn replace_source(&self, arguments: &mut [OsString]) {
        let (package, name) = (env::var("CARGO_PKG_NAME").unwrap_or_default(), flag(arguments, "--crate-name"));
        let replaced = REPLACED.iter().find(|(it, its_name, _)| *it == package && name.as_deref() == Some(its_name));
        if let Some((.., folder)) = replaced.filter(|_| !arguments.iter().any(|word| word == "--test"))
            && let Some(source) = arguments.iter_mut().find(|word| Path::new(word).ends_with("src/lib.rs"))
        {
            *source = self.runtime.join(folder).join("src/lib.rs").into();
        }
    }

    fn finish_libraries(&self, arguments: &[OsString], level: &str) -> Result<()> {
        let (Some(folder), Some(name)) = (flag(arguments, "--out-dir"), flag(arguments, "--crate-name")) else {
            return Ok(());
        };
        let stem = format!("lib{name}{}", codegen_option(arguments, "extra-filename").unwrap_or_default());
        let links = flags(arguments, "--emit").join(",").split(',').any(|output| output == "link");
        for kind in flags(arguments, "--crate-type").join(",").split(',').filter(|_| links) {
            let extension = match kind {
                "lib" | "rlib" => "rlib",
                "staticlib" => "a",
                _ => continue,
            };
            let path = PathBuf::from(&folder).join(format!("{stem}.{extension}"));
            let mut members = archive::read(&path)?;
            compile_members(&mut members, &self.instrumenter(level)?)?;
            // Someone else's linker will make the executable.
            if kind == "staticlib" {
                members.push(Member { name: "foresee.o".into(), contents: fs::read(self.runtime.join(RUNTIME))? });
            }
            archive::write(&path, members)?;
        }
        Ok(())
    }
}

pub(super) fn compile_members(members: &mut [Member], instrumenter: &Instrumenter) -> Result<()> {
    archive::change_each(members, |member| {
        (member.is_code() && is_bitcode(&member.contents)).then(|| instrumenter.compile(&member.contents)).transpose()
    })
}

fn tuning(arguments: &[OsString], level: &str) -> Vec<&'static str> {
    let mut flags = Vec::new();
    // Reports need lines, and recognising a lock needs the names of inlined functions.
    if !matches!(codegen_option(arguments, "debuginfo").as_deref(), Some("2" | "full")) {
        flags.push("-Cdebuginfo=1");
    }
    // Above this level rustc inlines by itself, before a lock's methods can be marked. LLVM still gets the true level.
    if level != "0" {
        flags.push("-Copt-level=1");
    }
    // No LTO will inline across units.
    if level != "0" && codegen_option(arguments, "incremental").is_none() {
        flags.push("-Ccodegen-units=1");
    }
    flags
}
