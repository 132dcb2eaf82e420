//! The compiler, the target and the flags that cargo is about to use.

use std::ffi::OsString;
use std::path::PathBuf;
use std::process::Command;

use anyhow::{Context, Result, bail};
use cargo_config2::Config;

use super::arguments::flags;
use super::stdout_of;

pub(super) struct Toolchain {
    /// All of `rustc -vV`.
    pub version: String,
    pub sysroot: PathBuf,
    pub target: String,
    /// `CARGO_TARGET_DIR`, or the same in cargo's configuration.
    pub target_folder: Option<PathBuf>,
    /// The user's rustflags, from the environment or cargo's configuration.
    pub flags: Vec<OsString>,
}

impl Toolchain {
    pub fn find(cargo_arguments: &[OsString]) -> Result<Self> {
        let config = Config::load().context("cannot read cargo's configuration")?;
        let rustc = || Command::new(config.build.rustc.clone().unwrap_or("rustc".into()));
        let (version, sysroot) = (stdout_of(rustc().arg("-vV"))?, stdout_of(rustc().arg("--print=sysroot"))?);
        let (sysroot, target_folder) = (sysroot.trim_end().into(), config.build.target_dir.clone());
        let mut toolchain = Self { version, sysroot, target: String::new(), target_folder, flags: Vec::new() };
        toolchain.target = match &config.build_target_for_cli(flags(cargo_arguments, "--target"))?[..] {
            [target] if target != "host-tuple" => target.clone(),
            [] | [_] => toolchain.fact("host")?.into(),
            _ => bail!("`cargo foresee` builds for one target at a time"),
        };
        toolchain.flags =
            config.rustflags(&*toolchain.target)?.into_iter().flat_map(|it| it.flags).map(Into::into).collect();
        Ok(toolchain)
    }

    /// One line of `rustc -vV`.
    pub fn fact(&self, name: &str) -> Result<&str> {
        let value = self.version.lines().find_map(|line| line.strip_prefix(name)?.strip_prefix(": "));
        value.with_context(|| format!("rustc names no {name}"))
    }
}
