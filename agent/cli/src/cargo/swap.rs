//! `--track locks`: giving the chosen packages a prebuilt facade in place of `std`.

use std::collections::BTreeSet;
use std::ffi::OsString;
use std::io::{BufRead, BufReader, Write};
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::{env, io};

use anyhow::{Context, Result};
use serde::{Deserialize, Serialize};

use super::cache::Cache;
use super::kit::{self, Sources};
use super::toolchain::Toolchain;
use super::{exit_code, progress};
use crate::output;

const FACADES: [&str; 4] = ["foresee", "foresee-loom", "foresee-parking-lot", "foresee-std"];

/// Errors that a swapped type can cause, and words by which it shows in them.
const MISMATCHES: [&str; 7] = ["E0277", "E0308", "E0432", "E0433", "E0599", "E0631", "E0053"];
const SWAPPED: &str =
    "foresee Mutex RwLock Condvar Atomic Sender Receiver JoinHandle Thread Once LazyLock Barrier parking_lot";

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
        let folder = cache.once("facades", (&sources, &toolchain.version, &target), |folder| {
            sources.unpack(folder)?;
            let choose = |cargo: &mut Command| _ = cargo.args(FACADES.map(|name| format!("--package={name}")));
            progress::during("building the optimised agent", || kit::build(folder, "build", &target, choose))
        })?;
        Ok(Self { built: folder.join("target"), target, packages, loom })
    }

    pub fn compile(&self, mut compiler: Command, mut arguments: Vec<OsString>) -> Result<u8> {
        let is_chosen =
            env::var_os("CARGO_MANIFEST_DIR").is_some_and(|folder| self.packages.contains(Path::new(&folder)));
        self.rewrite(&mut arguments, is_chosen);

        let mut child = compiler.args(arguments).stderr(Stdio::piped()).spawn().context("cannot run the compiler")?;
        let mut is_ours = false;
        // Line by line, since cargo starts the next crate as soon as it reads that this one's metadata is ready.
        for line in BufReader::new(child.stderr.take().expect("it is piped")).split(b'\n') {
            let line = [line?, vec![b'\n']].concat();
            let text = String::from_utf8_lossy(&line);
            is_ours |=
                MISMATCHES.iter().any(|code| text.contains(code)) && SWAPPED.split(' ').any(|word| text.contains(word));
            io::stderr().write_all(&line)?;
        }
        let status = child.wait()?;
        if is_ours && !status.success() {
            explain(is_chosen);
        }
        Ok(exit_code(status))
    }

    fn library(&self, name: &str) -> PathBuf {
        self.built.join(&self.target).join("release").join(format!("lib{name}.rlib"))
    }

    /// Where the libraries that those depend on are, proc macros included.
    fn search_paths(&self) -> [PathBuf; 2] {
        [self.built.join(&self.target).join("release/deps"), self.built.join("release/deps")]
    }

    /// The kit's library that takes the place of a dependency.
    fn replacement(&self, dependency: &Path, is_chosen: bool) -> Option<PathBuf> {
        let (name, _hash) = dependency.file_stem()?.to_str()?.strip_prefix("lib")?.rsplit_once('-')?;
        match name {
            // In every package, since a dependency's loom types must be the test's.
            "loom" if self.loom => Some(self.library("foresee_loom")),
            // A program can have only one runtime.
            "foresee" => Some(self.library("foresee")),
            "parking_lot" if is_chosen => Some(self.library("foresee_parking_lot")),
            _ => None,
        }
    }

    fn rewrite(&self, arguments: &mut Vec<OsString>, is_chosen: bool) {
        for index in 1..arguments.len() {
            if arguments[index - 1] == "--extern"
                && let Some((name, path)) = arguments[index].to_str().and_then(|value| value.split_once('='))
                && let Some(library) = self.replacement(Path::new(path), is_chosen)
            {
                arguments[index] = format!("{name}={}", library.display()).into();
            }
        }
        for path in self.search_paths() {
            arguments.extend(["-L".into(), format!("dependency={}", path.display()).into()]);
        }
        if is_chosen {
            arguments.extend(["--extern".into(), format!("std={}", self.library("foresee_std").display()).into()]);
        }
    }
}

fn explain(is_chosen: bool) {
    let package = env::var("CARGO_PKG_NAME").unwrap_or_default();
    let lines = if is_chosen {
        [
            format!(
                "note: `cargo foresee` gave `{package}` Foresee's locks, channels, atomics and threads in place of std's."
            ),
            "      The error above may be one of those types meeting a dependency that still has std's. If so, either"
                .into(),
            "help: swap in that dependency too, with `--include-package NAME`, or".into(),
            format!("help: leave this package unchecked, with `--exclude-package {package}`"),
        ]
    } else {
        [
            format!("note: `{package}` still has std's locks, channels, atomics and threads."),
            "      The error above may be one of those types meeting a package in which `cargo foresee` swapped them. If so, either".into(),
            format!("help: swap in this package too, with `--include-package {package}` or by not excluding it, or"),
            "help: leave the other unchecked, with `--exclude-package NAME`".into(),
        ]
    };
    lines.iter().for_each(|line| output::tell(line));
}
