//! Standing in for rustc, rustdoc and the linker.

use std::ffi::OsString;
use std::os::unix::process::CommandExt;
use std::path::Path;
use std::process::Command;
use std::{env, fs};

use anyhow::{Context, Result, bail};
use serde::{Deserialize, Serialize};

use super::arguments::flag;
use super::memory::Memory;
use super::swap::Swap;

/// The names of the links through which this program is called.
pub(super) const RUSTC: &str = "foresee-rustc";
pub(super) const RUSTDOC: &str = "foresee-rustdoc";
const LINKER: &str = "foresee-link";
const PLAN: &str = "plan.json";

/// What the stand-ins are to do.
#[derive(Hash, Serialize, Deserialize)]
pub(super) struct Plan {
    pub tracking: Tracking,
    /// These are not put in `RUSTFLAGS`, which would displace the flags in cargo's configuration.
    pub cfgs: Vec<String>,
}

#[derive(Hash, Serialize, Deserialize)]
pub(super) enum Tracking {
    Memory(Memory),
    Locks(Swap),
}

impl Plan {
    /// Other runs may be using the folder, so each file is replaced in one step.
    pub fn install(&self, folder: &Path) -> Result<()> {
        let staging = tempfile::tempdir_in(folder)?;
        fs::write(staging.path().join(PLAN), serde_json::to_vec(self)?)?;
        for link in [RUSTC, RUSTDOC, LINKER] {
            std::os::unix::fs::symlink(env::current_exe()?, staging.path().join(link))?;
        }
        let put_in_place = |name| fs::rename(staging.path().join(name), folder.join(name));
        Ok([PLAN, RUSTC, RUSTDOC, LINKER].into_iter().try_for_each(put_in_place)?)
    }

    fn beside(link: &Path) -> Result<Self> {
        Ok(serde_json::from_slice(&fs::read(link.with_file_name(PLAN))?)?)
    }
}

/// Compiles or links, if this program was called through one of its links.
pub fn act_as_compiler(arguments: &[OsString]) -> Option<Result<u8>> {
    let (link, rest) = arguments.split_first()?;
    let link = Path::new(link);
    match link.file_name()?.to_str()? {
        RUSTC => rest.split_first().map(|(rustc, rest)| compile(link, Command::new(rustc), rest.to_vec())),
        RUSTDOC => Some(compile(link, Command::new("rustdoc"), rest.to_vec())),
        LINKER => Some(Plan::beside(link).and_then(|plan| match plan.tracking {
            Tracking::Memory(memory) => memory.link(rest.to_vec()),
            Tracking::Locks(_) => bail!("only `--track memory` links"),
        })),
        _ => None,
    }
}

fn compile(link: &Path, mut compiler: Command, mut arguments: Vec<OsString>) -> Result<u8> {
    let plan = Plan::beside(link)?;
    let is_for_target = flag(&arguments, "--target").is_some();
    if is_for_target {
        // Cargo learns of them when it asks rustc about the target, and chooses dependencies by them.
        arguments.extend(plan.cfgs.iter().map(|name| format!("--cfg={name}").into()));
    }
    let has_source = arguments.iter().any(|word| Path::new(word).extension().is_some_and(|kind| kind == "rs"));
    let is_macro = arguments.iter().any(|word| word == "proc-macro" || word == "proc_macro");
    if !is_for_target || !has_source || is_macro || is_called_by_build_script() {
        return Err(compiler.args(arguments).exec()).context("cannot run the compiler");
    }
    match plan.tracking {
        Tracking::Memory(memory) => memory.compile(compiler, arguments, &link.with_file_name(LINKER)),
        Tracking::Locks(swap) => swap.compile(&compiler, &arguments),
    }
}

/// One may ask whether some code compiles, and must get the answer that it would without Foresee.
///
/// Cargo sets the first variable only for build scripts, and the second only for the compiler.
fn is_called_by_build_script() -> bool {
    env::var_os("CARGO_CFG_TARGET_ARCH").is_some() && env::var_os("CARGO_CRATE_NAME").is_none()
}
