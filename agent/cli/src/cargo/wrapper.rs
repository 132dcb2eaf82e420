//! Standing in for rustc and rustdoc.

use std::collections::BTreeSet;
use std::ffi::OsString;
use std::io::{BufRead, BufReader, Write};
use std::os::unix::process::CommandExt;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::{env, fs, io};

use anyhow::{Context, Result};
use serde::{Deserialize, Serialize};

use super::kit::Kit;
use super::{exit_code, flag};
use crate::output;

/// The names of the links through which cargo calls this program.
pub(super) const RUSTC: &str = "foresee-rustc";
pub(super) const RUSTDOC: &str = "foresee-rustdoc";
const PLAN: &str = "plan.json";

/// Errors that a swapped type can cause, and words by which it shows in them.
const MISMATCHES: [&str; 7] = ["E0277", "E0308", "E0432", "E0433", "E0599", "E0631", "E0053"];
const SWAPPED: &str =
    "foresee Mutex RwLock Condvar Atomic Sender Receiver JoinHandle Thread Once LazyLock Barrier parking_lot";

#[derive(Hash, Serialize, Deserialize)]
pub(super) struct Plan {
    pub kit: Kit,
    /// The folders of the packages to swap in.
    pub packages: BTreeSet<PathBuf>,
    pub loom: bool,
}

impl Plan {
    /// Other runs may be using the folder, so each file is replaced in one step.
    pub fn install(&self, folder: &Path) -> Result<()> {
        fs::create_dir_all(folder)?;
        let staging = tempfile::tempdir_in(folder)?;
        fs::write(staging.path().join(PLAN), serde_json::to_vec(self)?)?;
        for link in [RUSTC, RUSTDOC] {
            std::os::unix::fs::symlink(env::current_exe()?, staging.path().join(link))?;
        }
        Ok([PLAN, RUSTC, RUSTDOC]
            .iter()
            .try_for_each(|name| fs::rename(staging.path().join(name), folder.join(name)))?)
    }

    /// The kit's library that takes the place of a dependency.
    fn replacement(&self, dependency: &Path, is_chosen: bool) -> Option<PathBuf> {
        let (name, _hash) = dependency.file_stem()?.to_str()?.strip_prefix("lib")?.rsplit_once('-')?;
        match name {
            // In every package, since a dependency's loom types must be the test's.
            "loom" if self.loom => Some(self.kit.library("foresee_loom")),
            // A program can have only one runtime.
            "foresee" => Some(self.kit.library("foresee")),
            "parking_lot" if is_chosen => Some(self.kit.library("foresee_parking_lot")),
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
        for path in self.kit.search_paths() {
            arguments.extend(["-L".into(), format!("dependency={}", path.display()).into()]);
        }
        if is_chosen {
            arguments.extend(["--extern".into(), format!("std={}", self.kit.library("foresee_std").display()).into()]);
        }
    }
}

/// Compiles, if this program was called through one of its links.
pub fn act_as_compiler(arguments: &[OsString]) -> Option<Result<u8>> {
    let (link, rest) = arguments.split_first()?;
    let link = Path::new(link);
    match link.file_name()?.to_str()? {
        RUSTC => rest.split_first().map(|(rustc, rest)| compile(link, Command::new(rustc), rest.to_vec())),
        RUSTDOC => Some(compile(link, Command::new("rustdoc"), rest.to_vec())),
        _ => None,
    }
}

fn compile(link: &Path, mut compiler: Command, mut arguments: Vec<OsString>) -> Result<u8> {
    let plan: Plan = serde_json::from_slice(&fs::read(link.with_file_name(PLAN))?)?;
    let is_for_target = flag(&arguments, "--target").is_some()
        && !arguments.iter().any(|word| word == "proc-macro" || word == "proc_macro");
    let is_chosen = env::var_os("CARGO_MANIFEST_DIR").is_some_and(|folder| plan.packages.contains(Path::new(&folder)));
    if !is_for_target || !arguments.iter().any(|word| Path::new(word).extension().is_some_and(|kind| kind == "rs")) {
        return Err(compiler.args(arguments).exec()).context("cannot run the compiler");
    }
    plan.rewrite(&mut arguments, is_chosen);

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
