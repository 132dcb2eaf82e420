//! `cargo foresee test|run|nextest|bench|build`.
//!
//! Cargo runs as usual, but in a target folder of ours and with this program standing in for rustc and rustdoc. The
//! stand-in either has all memory watched ([`memory`]) or swaps std's types for Foresee's ([`swap`]).

mod arguments;
mod cache;
mod kit;
mod memory;
mod progress;
mod project;
mod swap;
mod tally;
mod toolchain;
mod wrapper;

use std::collections::BTreeMap;
use std::ffi::OsString;
use std::os::unix::process::ExitStatusExt;
use std::path::{Path, PathBuf};
use std::process::{Command, ExitStatus, Stdio};
use std::sync::Arc;
use std::{env, fs};

use anyhow::{Context, Result, bail, ensure};
use foresee_report::{Format, Options, TALLY_VARIABLE};
use signal_hook::consts::SIGINT;

use crate::args::{Cargo, Track};
use crate::instrument::Exclusion;
use crate::output;
use arguments::{flag, remove_flag};
use cache::Cache;
use memory::{Memory, Watchable};
use project::Project;
use swap::Swap;
use tally::Tally;
use toolchain::Toolchain;
pub use wrapper::act_as_compiler;
use wrapper::{Plan, Tracking};

/// Success, and the codes with which nextest and cargo say that tests failed. A finding says more than any of them.
const YIELDING_CODES: [u8; 3] = [0, 100, 101];

pub fn run(subcommand: &str, args: &Cargo) -> Result<u8> {
    let dashes = args.cargo_arguments.iter().position(|word| word == "--").unwrap_or(args.cargo_arguments.len());
    let (mut cargos, programs) = (args.cargo_arguments[..dashes].to_vec(), &args.cargo_arguments[dashes..]);
    let project = Project::find(flag(&cargos, "--manifest-path"))?;
    let packages = {
        let _lock_file = project.preserve_lock_file()?;
        project.choose(&args.include_package, &args.exclude_package, &cargos)?
    };
    let (toolchain, cache) = (Toolchain::find(&cargos)?, Cache::find()?);
    let cfgs = if args.loom && args.cfg.is_empty() { vec!["loom".into()] } else { args.cfg.clone() };
    let plan = Plan { tracking: prepare(args, &cache, &toolchain, packages)?, cfgs };

    // Cargo does not know what the stand-ins do, so each plan builds in a folder that no other build uses.
    let folder = cache.folder("projects", (&project.root, &plan))?;
    plan.install(&folder).with_context(|| format!("cannot write to {}", folder.display()))?;
    let built = match remove_flag(&mut cargos, "--target-dir").map(PathBuf::from).or(toolchain.target_folder.clone()) {
        Some(chosen) => Cache::within(&chosen)?.folder("builds", &plan)?,
        None => folder.join("target"),
    };
    let reports = tempfile::tempdir_in(&folder)?;

    let mut cargo = cargo();
    cargo.arg(subcommand);
    if subcommand == "nextest" {
        configure_nextest(&mut cargo, &cargos, &folder)?;
    }
    cargo.args(&cargos).args(programs).env("CARGO_TARGET_DIR", &built).env("CARGO_BUILD_BUILD_DIR", &built);
    // Build scripts and proc macros are then told apart by having no `--target`.
    cargo.env("CARGO_BUILD_TARGET", &toolchain.target).env(TALLY_VARIABLE, reports.path());
    cargo.env("RUSTC_WRAPPER", folder.join(wrapper::RUSTC)).env("RUSTDOC", folder.join(wrapper::RUSTDOC));
    if let Some(limit) = args.hang_after {
        ensure!(matches!(plan.tracking, Tracking::Memory(_)), "`--hang-after` needs `--track memory`");
        let options = env::var(Options::VARIABLE).unwrap_or_default();
        cargo.env(Options::VARIABLE, format!("{options} hang_after={}", limit.as_secs_f64()));
    }
    if args.format.is_some() {
        cargo.stdout(std::io::stderr());
    }
    // Ctrl-C reaches cargo too. This process stays to put the lock file back.
    signal_hook::flag::register(SIGINT, Arc::default())?;
    let _lock_file = project.preserve_lock_file()?;
    let code = exit_code(cargo.status().context("cannot run cargo")?);

    if !runs_programs(subcommand, &cargos) {
        if code == 0 {
            output::tell(&format!(
                "foresee: nothing was run; the binaries are under {}",
                built.join(toolchain.target).display()
            ));
        }
        return Ok(code);
    }
    conclude(code, Tally::read(reports.path())?, &plan, args.format)
}

fn prepare(args: &Cargo, cache: &Cache, toolchain: &Toolchain, packages: BTreeMap<PathBuf, bool>) -> Result<Tracking> {
    ensure!(!args.loom || args.track != Some(Track::Memory), "`--loom` swaps types, so it cannot track memory");
    if !args.loom && args.track != Some(Track::Locks) {
        match Watchable::check(toolchain) {
            Ok(watchable) => {
                let exclusion = Exclusion(if args.exclude_package.is_empty() { BTreeMap::new() } else { packages });
                return Memory::prepare(cache, toolchain, watchable, exclusion).map(Tracking::Memory);
            }
            Err(reason) if args.track.is_some() => bail!("memory cannot be watched: {reason:#}"),
            Err(reason) => output::tell(&format!(
                "warning: memory cannot be watched: {reason:#}\n\
                 note: tracking locks instead, so deadlocks are checked and races are not"
            )),
        }
    }
    let chosen = packages.into_iter().filter_map(|(folder, is_excluded)| (!is_excluded).then_some(folder));
    Swap::prepare(cache, toolchain, chosen.collect(), args.loom).map(Tracking::Locks)
}

fn runs_programs(subcommand: &str, arguments: &[OsString]) -> bool {
    let only_builds = subcommand == "nextest" && arguments.first().is_some_and(|it| it == "list" || it == "archive");
    subcommand != "build" && !only_builds && !arguments.iter().any(|word| word == "--no-run")
}

fn conclude(code: u8, tally: Tally, plan: &Plan, format: Option<Format>) -> Result<u8> {
    if let Some(format) = format {
        tally.write(format)?;
    }
    let failure = tally.failure.filter(|_| YIELDING_CODES.contains(&code));
    match (tally.processes, code, &plan.tracking) {
        (0, 0, Tracking::Memory(_)) => bail!("no watched program ran, so nothing was checked"),
        (0, 0, Tracking::Locks(_)) => {
            output::tell("warning: no program with Foresee's types ran, so nothing was checked")
        }
        // Cargo has said what went wrong.
        (0, ..) => {}
        // A runner that expected a failure has hidden the reports too.
        _ => tally.tell(code == 0 && format.is_none()),
    }
    Ok(failure.unwrap_or(code))
}

/// nextest has a store of its own under `target`, and its `run` goes without saying here.
fn configure_nextest(cargo: &mut Command, arguments: &[OsString], folder: &Path) -> Result<()> {
    let config = folder.join("nextest.toml");
    fs::write(
        &config,
        format!("[store]\ndir = {}\n", toml::Value::from(folder.join("nextest").display().to_string())),
    )?;
    cargo.arg(format!("--tool-config-file=foresee:{}", config.display()));
    if !arguments.first().is_some_and(|first| ["run", "r", "list", "archive"].iter().any(|known| first == known)) {
        cargo.arg("run");
    }
    Ok(())
}

fn cargo() -> Command {
    Command::new(env::var_os("CARGO").unwrap_or("cargo".into()))
}

fn stdout_of(command: &mut Command) -> Result<String> {
    let name = command.get_program().display().to_string();
    let output = command.stderr(Stdio::inherit()).output().with_context(|| format!("cannot run {name}"))?;
    ensure!(output.status.success(), "{name} failed");
    Ok(String::from_utf8_lossy(&output.stdout).into_owned())
}

fn exit_code(status: ExitStatus) -> u8 {
    status.code().unwrap_or_else(|| 128 + status.signal().unwrap_or(0)) as u8
}
