//! Building the contestants, and measuring whole processes.

use std::fs::File;
use std::mem::MaybeUninit;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::time::Instant;

use tempfile::TempDir;

pub const WORKSPACE: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/..");
/// An unoptimised build measures nothing, so it does as little as it can.
pub const TINY: bool = cfg!(debug_assertions);
const PROFILE: &str = if TINY { "debug" } else { "release" };
const REPEATS: usize = if TINY { 1 } else { 3 };
pub const TSAN_FLAGS: [(&str, &str); 2] =
    [("RUSTC_BOOTSTRAP", "1"), ("RUSTFLAGS", "-Zsanitizer=thread -Cunsafe-allow-abi-mismatch=sanitizer")];

pub struct Bench {
    scratch: TempDir,
    pub cli: PathBuf,
}

#[derive(Clone)]
pub struct Usage {
    pub seconds: f64,
    pub peak_mib: f64,
    pub stdout: String,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Build {
    Plain,
    Tsan,
    Foresee,
}

fn cargo_build(target_folder: &Path) -> Command {
    let mut cargo = Command::new("cargo");
    cargo.current_dir(WORKSPACE).args(["build", "--quiet", "--target-dir"]).arg(target_folder);
    cargo.args((!TINY).then_some("--release"));
    cargo
}

pub fn host() -> String {
    let output = Command::new("rustc").args(["--print", "host-tuple"]).output().unwrap();
    String::from_utf8(output.stdout).unwrap().trim().into()
}

impl Bench {
    pub fn new() -> Self {
        let target = Path::new(WORKSPACE).join("target");
        // With the features that the tests have, nothing needs building again.
        let packages: &[_] =
            if TINY { &["--workspace", "--test", "e2e"] } else { &["-p", "cargo-foresee", "-p", "foresee-bench"] };
        assert!(
            cargo_build(&target)
                .args(packages)
                .args(["--bin", "foresee", "--bin", "workload"])
                .status()
                .unwrap()
                .success()
        );
        Self { scratch: tempfile::tempdir().unwrap(), cli: target.join(PROFILE).join("foresee") }
    }

    pub fn file(&self, name: &str) -> PathBuf {
        self.scratch.path().join(name)
    }

    pub fn cli(&self, subcommand: &str, file: &Path) -> Command {
        let mut command = Command::new(&self.cli);
        command.arg(subcommand).arg(file);
        command
    }

    pub fn workload(&self, build: Build) -> PathBuf {
        if build == Build::Foresee {
            return self.cli.with_file_name("workload");
        }
        let target = Path::new(WORKSPACE).join(format!("target/bench/library-{build:?}"));
        let mut cargo = cargo_build(&target);
        cargo.args(["-p", "foresee-bench", "--bin", "workload", "--no-default-features", "--target", &host()]);
        if build == Build::Tsan {
            cargo.envs(TSAN_FLAGS);
        }
        assert!(cargo.status().unwrap().success());
        target.join(host()).join(PROFILE).join("workload")
    }

    /// Runs a command that must end cleanly or with findings.
    #[expect(clippy::zombie_processes, reason = "`wait4` reaps it, and gives its peak memory")]
    pub fn once(&self, command: &mut Command) -> Usage {
        let (output, start) = (self.file("stdout"), Instant::now());
        let child = command.stdin(Stdio::null()).stdout(File::create(&output).unwrap()).spawn().unwrap();
        let (mut status, mut usage) = (0, MaybeUninit::<libc::rusage>::zeroed());
        // SAFETY: both outputs are writable, and zero is a valid `rusage`.
        let usage = unsafe {
            libc::wait4(child.id().cast_signed(), &raw mut status, 0, usage.as_mut_ptr());
            usage.assume_init()
        };
        let seconds = start.elapsed().as_secs_f64();
        assert!(libc::WIFEXITED(status) && matches!(libc::WEXITSTATUS(status), 0 | 66), "{command:?} failed");
        Usage { seconds, peak_mib: usage.ru_maxrss as f64 / 1024.0, stdout: std::fs::read_to_string(output).unwrap() }
    }

    /// Each command's run of median time. They take turns, so that a slow spell falls on all of them.
    pub fn medians<const N: usize>(&self, mut commands: [Command; N]) -> [Usage; N] {
        let rounds = [(); REPEATS].map(|()| commands.each_mut().map(|command| self.once(command)));
        std::array::from_fn(|index| {
            let mut runs = rounds.each_ref().map(|round| &round[index]);
            runs.sort_by(|a, b| a.seconds.total_cmp(&b.seconds));
            runs[REPEATS / 2].clone()
        })
    }
}
