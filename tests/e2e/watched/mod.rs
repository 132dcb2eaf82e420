//! `cargo foresee` as it runs by default, with all memory watched. Most of these use the programs in `tests/unedited`.

mod advisories;
mod commands;
mod findings;
mod hangs;
mod medley;
mod process;
mod reports;
mod shared;
mod tutorial;

use std::os::unix::process::CommandExt;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::sync::OnceLock;

use crate::{Outcome, WORKSPACE, command, projects, run};

#[derive(Clone, Copy, Debug, PartialEq)]
enum Profile {
    Debug,
    Release,
}

const PROFILES: [Profile; 2] = [Profile::Debug, Profile::Release];

/// Builds a package, and gives the folder of its binaries.
fn build(folder: &Path, flags: &str, profile: Profile) -> PathBuf {
    let (name, flag) = if profile == Profile::Release { ("release", " --release") } else { ("debug", "") };
    let outcome = run(&mut projects::command(folder, &format!("build {flags}{flag}")));
    let (_, built) =
        outcome.stderr.split_once("the binaries are under ").unwrap_or_else(|| panic!("{}", outcome.stderr));
    Path::new(built.trim_end()).join(name)
}

/// One of its programs depends on the library's own agent, which then never runs, and is slow to optimise.
fn build_unedited(flags: &str, profile: Profile) -> PathBuf {
    let unused = "foresee-analysis foresee-report foresee-trace addr2line annotate-snippets backtrace gimli struson";
    let name = if profile == Profile::Release { "release" } else { "dev" };
    let settings = unused.split(' ').map(|package| format!(" --config profile.{name}.package.{package}.opt-level=0"));
    build(WORKSPACE.as_ref(), &format!("--package unedited{flags}{}", String::from_iter(settings)), profile)
}

/// `words` is a program of `tests/unedited`, a scenario's name, and perhaps `fixed`.
fn program(profile: Profile, words: &str, options: &str) -> Command {
    static FOLDERS: [OnceLock<PathBuf>; 2] = [const { OnceLock::new() }; _];
    let folder = FOLDERS[profile as usize].get_or_init(|| build_unedited("", profile));
    let mut words = words.split(' ');
    let mut program = command(folder.join(words.next().unwrap()), options);
    program.args(words).current_dir(WORKSPACE);
    // SAFETY: `alarm` is safe between fork and exec. It turns a hang into a failure.
    unsafe { program.pre_exec(|| Ok(_ = libc::alarm(60))) };
    program
}

fn scenario(words: &str, options: &str) -> Outcome {
    run(&mut program(Profile::Debug, words, options))
}
