//! Building the contestants, and measuring whole processes.

use std::fs::File;
use std::mem::MaybeUninit;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::time::Instant;

use tempfile::TempDir;

const WORKSPACE: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/..");
const REPEATS: usize = 5;

pub struct Bench {
    scratch: TempDir,
    cli: PathBuf,
}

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
    let mut cargo = Command::new(env!("CARGO"));
    cargo.current_dir(WORKSPACE).args(["build", "--quiet", "--release", "--target-dir"]).arg(target_folder);
    cargo
}

impl Bench {
    pub fn new() -> Self {
        let target = Path::new(WORKSPACE).join("target");
        assert!(cargo_build(&target).args(["-p", "cargo-foresee"]).status().unwrap().success());
        Self { scratch: tempfile::tempdir().unwrap(), cli: target.join("release/foresee") }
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
        let host = Command::new("rustc").args(["--print", "host-tuple"]).output().unwrap().stdout;
        let (host, target) =
            (String::from_utf8(host).unwrap(), Path::new(WORKSPACE).join(format!("target/bench/{build:?}")));
        let mut cargo = cargo_build(&target);
        cargo.args(["-p", "foresee-bench", "--bin", "workload", "--target", host.trim()]);
        cargo.args((build != Build::Foresee).then_some("--no-default-features"));
        if build == Build::Tsan {
            cargo
                .env("RUSTC_BOOTSTRAP", "1")
                .env("RUSTFLAGS", "-Zsanitizer=thread -Cunsafe-allow-abi-mismatch=sanitizer");
        }
        assert!(cargo.status().unwrap().success());
        target.join(host.trim()).join("release/workload")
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

    /// The median time of each command. They take turns, so that a slow spell falls on all of them.
    pub fn medians<const N: usize>(&self, mut commands: [Command; N]) -> [f64; N] {
        let rounds = [(); REPEATS].map(|()| commands.each_mut().map(|command| self.once(command).seconds));
        std::array::from_fn(|index| {
            let mut times = rounds.map(|round| round[index]);
            times.sort_by(f64::total_cmp);
            times[REPEATS / 2]
        })
    }
}
