//! `--track memory`: building everything with hooks, std too.

mod compile;
mod link;
mod sysroot;

use std::ffi::OsString;
use std::fs;
use std::path::{Path, PathBuf};

use anyhow::{Result, ensure};
use include_dir::{Dir, include_dir};
use serde::{Deserialize, Serialize};

use super::arguments::{links_libc_in, options};
use super::cache::{Cache, take_turn};
use super::kit::{self, Sources};
use super::progress;
use super::toolchain::Toolchain;
use crate::instrument::archive::{self, Member};
use crate::instrument::{Exclusion, Instrumenter, Llvm, Optimisation, Runtime, TARGET};

/// What was built by another version of these must not be used.
static INSTRUMENTER: Dir<'_> = include_dir!("$CARGO_MANIFEST_DIR/src/instrument");
static BUILD_STEPS: Dir<'_> = include_dir!("$CARGO_MANIFEST_DIR/src/cargo/memory");

const RUNTIME: &str = "runtime.o";
/// An archive of that object.
const RUNTIME_LIBRARY: &str = "runtime.a";
const STUB: &str = "stub.o";

#[derive(Hash, Serialize, Deserialize)]
pub(super) struct Memory {
    llvm: PathBuf,
    /// A std with hooks.
    sysroot: PathBuf,
    /// The folder of the two objects that answer the hooks, and of the kit's sources.
    runtime: PathBuf,
    exclusion: Exclusion,
}

/// A compiler whose programs can be watched.
pub(super) struct Watchable {
    llvm: Llvm,
    library: PathBuf,
}

impl Watchable {
    /// The error says why not.
    pub fn check(toolchain: &Toolchain) -> Result<Self> {
        let (target, host) = (&toolchain.target, toolchain.fact("host")?);
        ensure!(target == TARGET, "the target is {target}, and the hooks are only for {TARGET}");
        ensure!(host == TARGET, "the compiler runs on {host}, and the hooks are only for {TARGET}");
        check_flags(&toolchain.flags)?;
        let library = Llvm::find(&toolchain.sysroot)?;
        let llvm = Llvm::load(&library)?;
        llvm.check_version(toolchain.fact("LLVM version")?)?;
        sysroot::check(&toolchain.sysroot)?;
        Ok(Self { llvm, library })
    }
}

fn check_flags(flags: &[OsString]) -> Result<()> {
    ensure!(!links_libc_in(flags), "`+crt-static` links the C library in, where its calls cannot be intercepted");
    ensure!(options(flags, "-Z", "sanitizer").is_empty(), "a sanitizer intercepts the same calls");
    ensure!(options(flags, "-Z", "codegen-backend").iter().all(|it| it == "llvm"), "only LLVM's code can get hooks");
    Ok(())
}

impl Memory {
    pub fn prepare(cache: &Cache, toolchain: &Toolchain, watchable: Watchable, exclusion: Exclusion) -> Result<Self> {
        let Watchable { llvm, library } = watchable;
        let key = (&toolchain.version, &toolchain.sysroot, Sources::of(&INSTRUMENTER), Sources::of(&BUILD_STEPS));
        let sysroot = cache.once("sysroots", &key, |folder| {
            let instrumenter = Instrumenter { llvm, optimisation: Optimisation::Done, exclusion: Exclusion::default() };
            progress::during("preparing std", || sysroot::make(&toolchain.sysroot, folder, &instrumenter))
        })?;
        let sources = Sources::kit();
        let runtime = cache.once("runtimes", (&key, &sources), |folder| {
            // Its dependencies are built once for all versions of Foresee.
            let workshop = cache.folder("workshops", &toolchain.version)?;
            sources.unpack(folder)?;
            progress::during("building the runtime", || make_runtime(llvm, &sources, &workshop, folder))
        })?;
        Ok(Self { llvm: library, sysroot, runtime, exclusion })
    }

    fn instrumenter(&self, level: &str) -> Result<Instrumenter> {
        Ok(Instrumenter {
            llvm: Llvm::load(&self.llvm)?,
            optimisation: level.parse()?,
            exclusion: self.exclusion.clone(),
        })
    }
}

fn make_runtime(llvm: Llvm, sources: &Sources, workshop: &Path, folder: &Path) -> Result<()> {
    let (_turn, bitcode) = (take_turn(workshop)?, workshop.join("runtime.bc"));
    sources.unpack(workshop)?;
    kit::build(workshop, "rustc", TARGET, |cargo| {
        cargo.args(["--package=foresee-hooks", "--crate-type=staticlib", "--"]).env("CARGO_PROFILE_RELEASE_LTO", "fat");
        cargo.arg(format!("--emit=llvm-bc={}", bitcode.display()));
    })?;
    let Runtime { object, stub } = Runtime::new(llvm, &fs::read(bitcode)?)?;
    fs::write(folder.join(RUNTIME), &object)?;
    archive::write(&folder.join(RUNTIME_LIBRARY), vec![Member { name: RUNTIME.into(), contents: object }])?;
    Ok(fs::write(folder.join(STUB), stub)?)
}
