//! `cargo foresee test|run|nextest`.
//!
//! Cargo runs as usual, but in a target folder of ours and with this program standing in for rustc and rustdoc. The
//! stand-in gives the chosen packages a prebuilt facade in place of `std`.

mod kit;
mod project;
mod wrapper;

use std::ffi::OsString;
use std::hash::{DefaultHasher, Hash, Hasher};
use std::os::unix::process::ExitStatusExt;
use std::path::{Path, PathBuf};
use std::process::{Command, ExitStatus, Stdio};
use std::sync::Arc;
use std::{env, fs};

use anyhow::{Context, Result, ensure};
use signal_hook::consts::SIGINT;

use crate::args::Swap;
use project::Project;
use wrapper::Plan;
pub use wrapper::act_as_compiler;

pub fn run(subcommand: &str, args: &Swap) -> Result<u8> {
    let ours = args.cargo_arguments.split(|argument| argument == "--").next().unwrap_or_default();
    let project = Project::find(flag(ours, "--manifest-path"))?;
    // Ctrl-C reaches cargo too. This process stays to put the lock file back.
    signal_hook::flag::register(SIGINT, Arc::default())?;
    let _lock_file = project.preserve_lock_file()?;
    let packages = project.choose(&args.include_package, &args.exclude_package, ours)?;

    let compiler = stdout_of(Command::new(env::var_os("RUSTC").unwrap_or("rustc".into())).arg("-vV"))?;
    let host = compiler.lines().find_map(|line| line.strip_prefix("host: ")).context("rustc names no host")?;
    let target = flag(ours, "--target").or_else(|| env::var("CARGO_BUILD_TARGET").ok()).unwrap_or(host.into());
    let cache = cache_folder()?;
    let plan = Plan { kit: kit::build(&cache, &compiler, &target)?, packages, loom: args.loom };
    // Cargo does not know what the wrapper does, so each plan builds in a folder of its own.
    let folder = cache.join("projects").join(format!("{:016x}", hash(&(&project.root, &plan))));
    plan.install(&folder).with_context(|| format!("cannot write to {}", folder.display()))?;

    let mut cargo = cargo();
    cargo.arg(subcommand);
    if subcommand == "nextest" {
        configure_nextest(&mut cargo, ours, &folder)?;
    }
    cargo.args(&args.cargo_arguments).env("CARGO_TARGET_DIR", folder.join("target"));
    // Build scripts and proc macros are then told apart by having no `--target`.
    cargo.env("CARGO_BUILD_TARGET", target);
    cargo.env("RUSTC_WRAPPER", folder.join(wrapper::RUSTC)).env("RUSTDOC", folder.join(wrapper::RUSTDOC));
    let default_cfg = Vec::from_iter(args.loom.then(|| "loom".to_owned()));
    for variable in ["RUSTFLAGS", "RUSTDOCFLAGS"] {
        add_cfgs(&mut cargo, variable, if args.cfg.is_empty() { &default_cfg } else { &args.cfg });
    }
    cargo.status().context("cannot run cargo").map(exit_code)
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

fn add_cfgs(cargo: &mut Command, variable: &str, names: &[String]) {
    let encoded = format!("CARGO_ENCODED_{variable}");
    let (variable, separator) = if env::var_os(&encoded).is_some() { (&*encoded, "\x1F") } else { (variable, " ") };
    let own = env::var(variable).ok().filter(|flags| !flags.is_empty());
    if !names.is_empty() {
        let flags: Vec<_> = own.into_iter().chain(names.iter().map(|name| format!("--cfg={name}"))).collect();
        cargo.env(variable, flags.join(separator));
    }
}

/// The value of `--name VALUE` or `--name=VALUE`.
fn flag(arguments: &[OsString], name: &str) -> Option<String> {
    let mut words = arguments.iter().map(|argument| argument.to_string_lossy());
    let word = words.find(|word| word.split('=').next() == Some(name))?;
    word.split_once('=').map(|(_, value)| value.to_owned()).or_else(|| words.next().map(Into::into))
}

fn cache_folder() -> Result<PathBuf> {
    let variable = |name| env::var_os(name).filter(|value| !value.is_empty()).map(PathBuf::from);
    let shared = || Some(variable("XDG_CACHE_HOME").or_else(|| Some(env::home_dir()?.join(".cache")))?.join("foresee"));
    let folder = variable("FORESEE_CACHE").or_else(shared).context("there is no home folder; set FORESEE_CACHE")?;
    Ok(std::path::absolute(folder)?)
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

fn hash(value: &impl Hash) -> u64 {
    let mut hasher = DefaultHasher::new();
    value.hash(&mut hasher);
    hasher.finish()
}
