//! `--track locks`: giving the chosen packages a prebuilt facade in place of `std`.

mod notes;

use std::collections::BTreeSet;
use std::ffi::OsString;
use std::io::{BufRead, BufReader, Write};
use std::path::{Path, PathBuf};
use std::process::{Command, ExitStatus, Stdio};
use std::{env, fs, io};

use anyhow::{Context, Result};
use serde::{Deserialize, Serialize};

use super::arguments::{codegen_option, flag, flags, links_libc_in};
use super::cache::Cache;
use super::kit::{self, Sources};
use super::toolchain::Toolchain;
use super::{exit_code, progress};

const LIBRARIES: [&str; 7] = [
    "foresee",
    "foresee-core",
    "foresee-loom",
    "foresee-parking-lot",
    "foresee-parking-lot-raw",
    "foresee-std",
    "lock_api",
];

/// The extension of the file that says how a library was built.
const ATTEMPT: &str = "attempt";

/// What a package is given for parking_lot, from the best to the worst.
#[derive(Clone, Copy, PartialEq)]
enum ParkingLot {
    Twin,
    /// lock_api's types over tracked raw locks.
    Raw,
    Real,
}

/// One way to build a package. If that fails, the next is tried.
#[derive(Clone, Copy)]
struct Attempt {
    parking_lot: ParkingLot,
    swaps_core: bool,
}

#[derive(Hash, Serialize, Deserialize)]
pub(super) struct Swap {
    /// Where the facades were built.
    built: PathBuf,
    target: String,
    /// The folders of the packages to swap in.
    packages: BTreeSet<PathBuf>,
    loom: bool,
}

impl Swap {
    pub fn prepare(cache: &Cache, toolchain: &Toolchain, packages: BTreeSet<PathBuf>, loom: bool) -> Result<Self> {
        let (sources, target) = (Sources::kit(), toolchain.target.clone());
        // The runtime must then not stand in for the C library's functions.
        let feature = if links_libc_in(&toolchain.flags) { "\x1F-Ctarget-feature=+crt-static" } else { "" };
        let folder = cache.once("facades", (&sources, &toolchain.version, &target, feature), |folder| {
            sources.unpack(folder)?;
            let choose = |cargo: &mut Command| {
                cargo.args(LIBRARIES.map(|name| format!("--package={name}")));
                cargo.env("CARGO_ENCODED_RUSTFLAGS", format!("{}{feature}", kit::FLAGS));
            };
            progress::during("building the optimised agent", || kit::build(folder, "build", &target, choose))
        })?;
        Ok(Self { built: folder.join("target"), target, packages, loom })
    }

    pub fn compile(&self, compiler: &Command, arguments: &[OsString]) -> Result<u8> {
        let is_chosen =
            env::var_os("CARGO_MANIFEST_DIR").is_some_and(|folder| self.packages.contains(Path::new(&folder)));
        let has_parking_lot = flags(arguments, "--extern").iter().any(|it| crate_name(it) == Some("parking_lot"));
        let choices = [ParkingLot::Twin, ParkingLot::Raw, ParkingLot::Real];
        let choices = choices.into_iter().take(if has_parking_lot { choices.len() } else { 1 });
        let attempts =
            choices.flat_map(|parking_lot| [true, false].map(|swaps_core| Attempt { parking_lot, swaps_core }));
        let attempts = if is_chosen { attempts.map(Some).collect() } else { vec![None] };
        // rustdoc also fails when a doc test does, so it gets one attempt: the one that built the library.
        let is_rustdoc = Path::new(compiler.get_program()).ends_with("rustdoc");
        let skipped = if is_rustdoc { recall(arguments).unwrap_or(0).min(attempts.len() - 1) } else { 0 };
        let mut attempts = attempts.into_iter().enumerate().skip(skipped).peekable();
        loop {
            let (number, attempt) = attempts.next().expect("the last attempt returns");
            let mut command = Command::new(compiler.get_program());
            let (status, messages) = run(command.args(self.rewrite(arguments.into(), attempt)))?;
            if !status.success() && !is_rustdoc && attempts.peek().is_some() {
                continue;
            }
            io::stderr().write_all(&messages)?;
            match attempt.filter(|_| status.success() && !is_rustdoc) {
                Some(attempt) => {
                    remember(arguments, number)?;
                    notes::built(attempt);
                }
                None if !status.success() => notes::failed(&String::from_utf8_lossy(&messages), is_chosen),
                None => {}
            }
            return Ok(exit_code(status));
        }
    }

    fn library(&self, name: &str) -> PathBuf {
        self.built.join(&self.target).join("release").join(format!("lib{name}.rlib"))
    }

    /// Where the libraries that those depend on are, proc macros included.
    fn search_paths(&self) -> [PathBuf; 2] {
        [self.built.join(&self.target).join("release/deps"), self.built.join("release/deps")]
    }

    /// The kit's library that takes the place of a dependency.
    fn replacement(&self, dependency: &str, attempt: Option<Attempt>) -> Option<PathBuf> {
        Some(self.library(match (crate_name(dependency)?, attempt.map(|attempt| attempt.parking_lot)) {
            // In every package, since a dependency's loom types must be the test's.
            ("loom", _) if self.loom => "foresee_loom",
            // A program can have only one runtime.
            ("foresee", _) => "foresee",
            ("parking_lot", Some(ParkingLot::Twin)) => "foresee_parking_lot",
            ("parking_lot", Some(ParkingLot::Raw)) => "foresee_parking_lot_raw",
            ("lock_api", Some(ParkingLot::Raw)) => "lock_api",
            _ => return None,
        }))
    }

    /// A package that is not chosen has no `attempt`.
    fn rewrite(&self, mut arguments: Vec<OsString>, attempt: Option<Attempt>) -> Vec<OsString> {
        for index in 1..arguments.len() {
            if arguments[index - 1] == "--extern"
                && let Some((name, path)) = arguments[index].to_str().and_then(|value| value.split_once('='))
                && let Some(library) = self.replacement(path, attempt)
            {
                arguments[index] = format!("{name}={}", library.display()).into();
            }
        }
        for path in self.search_paths() {
            arguments.extend(["-L".into(), format!("dependency={}", path.display()).into()]);
        }
        let Some(attempt) = attempt else { return arguments };
        for name in ["std"].into_iter().chain(attempt.swaps_core.then_some("core")) {
            arguments.push(format!("--extern={name}={}", self.library(&format!("foresee_{name}")).display()).into());
        }
        // The swap can set off a lint, such as `unused_crate_dependencies`, that the package denies.
        if flags(&arguments, "--cap-lints").is_empty() {
            arguments.push("--cap-lints=warn".into());
        }
        arguments
    }
}

/// The crate whose library is at a path.
fn crate_name(path: &str) -> Option<&str> {
    Some(Path::new(path).file_stem()?.to_str()?.strip_prefix("lib")?.rsplit_once('-')?.0)
}

/// Leaves the number of the attempt that built a crate beside its library.
fn remember(arguments: &[OsString], number: usize) -> io::Result<()> {
    let (Some(folder), Some(name)) = (flag(arguments, "--out-dir"), flag(arguments, "--crate-name")) else {
        return Ok(());
    };
    let suffix = codegen_option(arguments, "extra-filename").unwrap_or_default();
    fs::write(Path::new(&folder).join(format!("lib{name}{suffix}.{ATTEMPT}")), number.to_string())
}

/// The number of the attempt that built the library whose doc tests these are.
fn recall(arguments: &[OsString]) -> Option<usize> {
    let (name, libraries) = (flag(arguments, "--crate-name")?, flags(arguments, "--extern"));
    let path = libraries.iter().find_map(|library| library.strip_prefix(&name)?.strip_prefix('='))?;
    fs::read_to_string(Path::new(path).with_extension(ATTEMPT)).ok()?.parse().ok()
}

/// Runs the compiler, and holds its messages back in case another attempt follows.
fn run(compiler: &mut Command) -> Result<(ExitStatus, Vec<u8>)> {
    let mut child = compiler.stderr(Stdio::piped()).spawn().context("cannot run the compiler")?;
    let mut messages = Vec::new();
    for line in BufReader::new(child.stderr.take().expect("it is piped")).split(b'\n') {
        let line = [line?, vec![b'\n']].concat();
        // Cargo starts the next crate as soon as it reads that this one's metadata is ready.
        match line.starts_with(br#"{"$message_type":"artifact""#) && line.ends_with(b"\"metadata\"}\n") {
            true => io::stderr().write_all(&line)?,
            false => messages.extend(line),
        }
    }
    Ok((child.wait()?, messages))
}
