//! The benchmarks of `cargo foresee` on programs that know nothing of it.

use std::env;
use std::path::{Path, PathBuf};
use std::process::Command;

use crate::measure::{Bench, TINY, TSAN_FLAGS, WORKSPACE, host};
use crate::tables::{header, workload};

const WORKLOADS: [&str; 8] =
    ["private", "sort", "locked_map", "read_mostly", "sharded_map", "pipeline", "tasks", "echo"];
/// Kinds of work that are far dearer or cheaper than most.
const EXTREMES: [&str; 12] = [
    "crowd",
    "senders",
    "fresh_locks",
    "text",
    "large_text",
    "records",
    "search",
    "matrix",
    "shuffle",
    "buffers",
    "counters",
    "foreign",
];

#[derive(Clone, Copy, PartialEq)]
enum Profile {
    Debug,
    Release,
}

impl Profile {
    const BEST: Self = if TINY { Self::Debug } else { Self::Release };

    fn name(self) -> &'static str {
        if self == Self::Debug { "debug" } else { "release" }
    }

    /// One that runs for about a second under ThreadSanitizer.
    fn scale(self) -> u64 {
        match self {
            _ if TINY => 1,
            Self::Debug => 10,
            Self::Release => 100,
        }
    }

    /// Has a command that takes cargo's arguments build the workloads. Returns what it says.
    fn build(self, cargo: &mut Command, name: &str) -> String {
        let folder = env::var_os("WORKLOADS").map_or(Path::new(WORKSPACE).join("benches/unedited"), PathBuf::from);
        cargo.current_dir(folder).env("CARGO_TARGET_DIR", target(name)).args(["build", "--quiet"]);
        let output = cargo.args((self == Self::Release).then_some("--release")).output().unwrap();
        let said = String::from_utf8(output.stderr).unwrap();
        assert!(output.status.success(), "{said}");
        said
    }

    fn plain(self) -> PathBuf {
        self.build(&mut Command::new("cargo"), "plain");
        target("plain").join(self.name()).join("workloads")
    }

    fn tsan(self) -> PathBuf {
        let wrapper = env::var("TSAN_CARGO");
        let mut words = wrapper.as_deref().unwrap_or("cargo").split(' ');
        let mut cargo = Command::new(words.next().unwrap());
        if wrapper.is_err() {
            println!("TSAN_CARGO is not set, so ThreadSanitizer does not watch std, and has less to do.\n");
            cargo.envs(TSAN_FLAGS).env("CARGO_BUILD_TARGET", host());
        }
        self.build(cargo.args(words), "tsan");
        target("tsan").join(host()).join(self.name()).join("workloads")
    }

    fn watched(self, bench: &Bench) -> PathBuf {
        let said = self.build(&mut Command::new(&bench.cli), "watched");
        let (_, folder) = said.split_once("the binaries are under ").expect(&said);
        Path::new(folder.trim_end()).join(self.name()).join("workloads")
    }
}

fn target(name: &str) -> PathBuf {
    Path::new(WORKSPACE).join("target/bench").join(name)
}

/// Prints a row for each workload, and returns their ratios of time and of memory.
fn compare(bench: &Bench, profile: Profile, names: &[&str]) -> Vec<[f64; 2]> {
    let programs = [profile.plain(), profile.tsan(), profile.watched(bench)];
    header(&[profile.name(), "Plain, seconds", "ThreadSanitizer", "Foresee", "Ratio of time", "Of peak memory"]);
    let row = |name: &&str| {
        let [plain, tsan, ours] = bench.medians(programs.each_ref().map(|it| workload(it, name, profile.scale())));
        let [time, memory] = [ours.seconds / tsan.seconds, ours.peak_mib / tsan.peak_mib];
        println!(
            "| {name} | {:.2} | {:.2} | {:.2} | {time:.2} | {memory:.2} |",
            plain.seconds, tsan.seconds, ours.seconds
        );
        [time, memory]
    };
    names.iter().map(row).collect()
}

pub fn cost(bench: &Bench) {
    for profile in [Profile::Release, Profile::Debug].into_iter().skip(TINY.into()) {
        let ratios = compare(bench, profile, &WORKLOADS);
        let mean = |at: usize| ratios.iter().map(|row| row[at]).product::<f64>().powf(1.0 / ratios.len() as f64);
        println!("| Geometric mean | | | | {:.2} | {:.2} |\n", mean(0), mean(1));
    }
}

pub fn extremes(bench: &Bench) {
    let profile = Profile::BEST;
    compare(bench, profile, &EXTREMES);
    let (program, scale) = (profile.watched(bench), profile.scale().div_ceil(2));
    println!();
    header(&["Workload", "Seconds", "At ten times the length", "Peak MiB", "At ten times the length"]);
    for name in ["read_mostly", "sharded_map", "pipeline", "tasks", "bursts", "sparse_tables"] {
        let [short, long] = [scale, 10 * scale].map(|scale| bench.once(&mut workload(&program, name, scale)));
        println!(
            "| {name} | {:.1} | {:.1} | {:.0} | {:.0} |",
            short.seconds, long.seconds, short.peak_mib, long.peak_mib
        );
    }
    let mib = if TINY { 2 } else { 2048 };
    let usage = bench.once(&mut workload(&program, "large_heap", mib));
    println!(
        "\nA heap of {mib} MiB, filled and freed twice: {:.1} s, and {:.0} MiB at the peak.",
        usage.seconds, usage.peak_mib
    );
}
