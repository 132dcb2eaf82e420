//! The command line.

use std::ffi::OsString;
use std::num::{NonZeroU64, NonZeroUsize};
use std::path::{Path, PathBuf};
use std::str::FromStr;
use std::time::Duration;

use clap::builder::{PossibleValuesParser, TypedValueParser};
use clap::{Args, CommandFactory, FromArgMatches, Parser, Subcommand, ValueEnum};
use foresee_analysis::{Bound, EngineKind, GrainShape, MemoryLimit};
use foresee_report::{Format, seconds};

const REPORT_FORMATS: &[&str] = &["text", "json", "sarif", "html"];

/// Finds data races and deadlocks, including those that a run did not hit
#[derive(Parser)]
#[command(
    name = "foresee",
    version,
    after_help = "\
Examples:
  cargo foresee test                       Check a crate's tests, with no edit to it
  cargo foresee test --loom                Run its loom tests on real threads
  foresee stress --runs 50 -- ./server     Steer many runs at whatever is suspected
  foresee replay run.dump --format html    Turn a dump into a page

Exit codes: 0 clean, 66 findings, 2 bad usage or input. A program's own failure keeps its code."
)]
pub struct Cli {
    #[command(subcommand)]
    pub command: Command,
}

#[derive(Subcommand)]
pub enum Command {
    /// Analyse a dump, or an STD or RapidBin trace
    #[command(after_help = "\
Examples:
  FORESEE_OPTIONS=dump=run.dump ./server; foresee replay run.dump
  zcat trace.std.gz | foresee replay - --format events
  foresee replay trace.std --engine nfa --grain-size none --verify

FORESEE_OPTIONS gives the defaults for the flags of the same names.")]
    Replay(Replay),
    /// Write a trace as STD text, on standard output
    #[command(after_help = "Example:\n  foresee convert run.dump --to std > run.std")]
    Convert(Convert),
    /// Run a command many times, steering each run at what earlier ones suspected
    #[command(after_help = "\
Examples:
  foresee stress --runs 20 -- cargo foresee test
  foresee stress --runs 400 --shard 1/4 --format json -- ./target/debug/server > 1.json")]
    Stress(Stress),
    /// Join JSON reports into one
    #[command(after_help = "Example:\n  foresee merge shard-*.json --format sarif > foresee.sarif")]
    Merge(Merge),
    /// `cargo test`, with all memory and synchronisation watched
    #[command(after_help = "\
Examples:
  cargo foresee test --workspace -- --nocapture
  cargo foresee test --exclude-package wire-format
  cargo foresee test --format sarif > foresee.sarif
  cargo foresee test --loom --features loom --test loom")]
    Test(Cargo),
    /// `cargo run`, in the same way
    #[command(after_help = "Example:\n  cargo foresee run --release -- --port 8080")]
    Run(Cargo),
    /// `cargo nextest`, in the same way
    #[command(after_help = "Example:\n  cargo foresee nextest run --no-fail-fast")]
    Nextest(Cargo),
    /// `cargo bench`, in the same way
    #[command(after_help = "Example:\n  cargo foresee bench --bench queue")]
    Bench(Cargo),
    /// `cargo build`, which leaves binaries that check themselves
    #[command(after_help = "Example:\n  cargo foresee build --release --message-format json")]
    Build(Cargo),
    /// Print completions for a shell
    #[command(after_help = "Example:\n  foresee completions bash > ~/.local/share/bash-completion/completions/foresee")]
    Completions { shell: clap_complete::Shell },
}

#[derive(Args)]
pub struct Replay {
    /// The trace, which may be compressed with gzip or zstd; `-` for standard input
    pub file: PathBuf,
    /// The race engine [default: granular]
    #[arg(long, value_parser = one_of::<EngineKind>(&["granular", "nfa", "prefix", "shb"]))]
    pub engine: Option<EngineKind>,
    /// How to write the report [default: text]
    #[arg(long, value_parser = one_of::<Format>(&["text", "json", "sarif", "html", "events"]))]
    pub format: Option<Format>,
    /// Threads to share the cells out among. The output does not depend on it
    #[arg(long, value_name = "N", default_value = "1")]
    pub jobs: NonZeroUsize,
    /// Check each witness against the trace, which is then kept in memory
    #[arg(long)]
    pub verify: bool,
    /// Also show suspected races
    #[arg(long)]
    pub suspects: bool,
    /// A file of `race:` and `deadlock:` lines
    #[arg(long, value_name = "FILE")]
    pub suppressions: Option<PathBuf>,
    /// The budget for each job's history, such as 64M [default: 512M]
    #[arg(long, value_name = "SIZE")]
    pub memory_limit: Option<MemoryLimit>,
    /// Cut paths after this text
    #[arg(long, value_name = "TEXT")]
    pub strip_path_prefix: Option<String>,
    /// The most events in a grain [default: 5]
    #[arg(long, value_name = "N|none", help_heading = "The nfa engine")]
    pub grain_size: Option<Bound>,
    /// Which grains to try [default: section]
    #[arg(long, value_parser = one_of::<GrainShape>(&["section", "any"]), help_heading = "The nfa engine")]
    pub grain_shape: Option<GrainShape>,
    /// The most states for a cell [default: 100]
    #[arg(long, value_name = "N|none", help_heading = "The nfa engine")]
    pub max_states: Option<Bound>,
}

#[derive(Args)]
pub struct Convert {
    /// The trace, which may be compressed with gzip or zstd; `-` for standard input
    pub file: PathBuf,
    /// The format to write
    #[arg(long, value_parser = ["std"])]
    pub to: String,
}

#[derive(Args)]
pub struct Stress {
    /// How many seeds to run, over all shards
    #[arg(long, value_name = "N", default_value = "100")]
    pub runs: NonZeroU64,
    /// The first seed
    #[arg(long, value_name = "S", default_value = "0")]
    pub seed: u64,
    /// How many runs to have going at once
    #[arg(long, value_name = "N", default_value = "1")]
    pub jobs: NonZeroUsize,
    /// Run only the Ith of every N seeds, counting from 1
    #[arg(long, value_name = "I/N", default_value = "1/1")]
    pub shard: Shard,
    /// When a run counts as hung
    #[arg(long, value_name = "SECS", default_value = "300", value_parser = seconds)]
    pub timeout: Duration,
    /// How to write the report
    #[arg(long, default_value = "text", value_parser = one_of::<Format>(REPORT_FORMATS))]
    pub format: Format,
    /// Also show the suspected races that no run confirmed
    #[arg(long)]
    pub suspects: bool,
    /// Where to keep the dump and plan of each finding's first run
    #[arg(long, value_name = "DIR", default_value = "foresee-stress")]
    pub keep: PathBuf,
    /// The command, and its arguments
    #[arg(required = true, trailing_var_arg = true)]
    pub command: Vec<OsString>,
}

#[derive(Args)]
pub struct Merge {
    /// Reports that were written with `--format json`
    #[arg(required = true)]
    pub files: Vec<PathBuf>,
    /// How to write the report
    #[arg(long, default_value = "json", value_parser = one_of::<Format>(REPORT_FORMATS))]
    pub format: Format,
}

#[derive(Args)]
#[command(override_usage = "cargo foresee test|run|nextest|bench|build [OPTIONS] [CARGO_ARGUMENTS]...")]
pub struct Cargo {
    /// What to watch [default: memory, wherever that can run]
    #[arg(long)]
    pub track: Option<Track>,
    /// With `--track locks`, also swap in this dependency
    #[arg(long, value_name = "NAME")]
    pub include_package: Vec<String>,
    /// Leave this package's plain accesses unchecked, or with `--track locks` its types unswapped
    #[arg(long, value_name = "NAME")]
    pub exclude_package: Vec<String>,
    /// End a process that runs this long, and show where each of its threads and tasks is
    #[arg(long, value_name = "SECS", value_parser = seconds)]
    pub hang_after: Option<Duration>,
    /// Write one report for all processes to standard output. Cargo's own then goes to standard error
    #[arg(long, value_parser = one_of::<Format>(REPORT_FORMATS))]
    pub format: Option<Format>,
    /// Build with `--cfg loom`, and swap loom for a stand-in on real threads
    #[arg(long)]
    pub loom: bool,
    /// Build with this cfg, in place of `loom`
    #[arg(long, value_name = "NAME")]
    pub cfg: Vec<String>,
    /// Everything else goes to cargo
    #[arg(last = true, hide = true)]
    pub cargo_arguments: Vec<OsString>,
}

#[derive(Clone, Copy, PartialEq, ValueEnum)]
pub enum Track {
    /// Every access and all synchronisation, in the program, its dependencies and std
    Memory,
    /// Only std's and parking_lot's synchronisation, by swapping their types: finds deadlocks, and no races
    Locks,
}

#[derive(Clone, Copy)]
pub struct Shard {
    /// From 0.
    pub index: u64,
    pub count: u64,
}

impl FromStr for Shard {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        match text.split_once('/').map(|(index, count)| (index.parse::<u64>(), count.parse())) {
            Some((Ok(index), Ok(count))) if (1..=count).contains(&index) => Ok(Self { index: index - 1, count }),
            _ => Err("expected I/N, with I from 1 to N"),
        }
    }
}

fn one_of<T>(names: &'static [&'static str]) -> impl TypedValueParser<Value = T>
where
    T: FromStr<Err = &'static str> + Clone + Send + Sync + 'static,
{
    PossibleValuesParser::new(names).try_map(|name| name.parse::<T>())
}

impl Cli {
    /// Exits with code 2 on bad usage.
    pub fn from_arguments(mut arguments: Vec<OsString>) -> Self {
        // Cargo passes the subcommand's own name first.
        let is_through_cargo = arguments.get(1).is_some_and(|name| name == "foresee");
        if is_through_cargo {
            arguments.remove(1);
        }
        let is_cargos =
            is_through_cargo || arguments.first().is_some_and(|it| Path::new(it).ends_with("cargo-foresee"));
        if arguments.get(1).is_some_and(|name| ["test", "run", "nextest", "bench", "build"].iter().any(|it| name == it))
        {
            let (ours, cargos) = separate(arguments.split_off(2));
            arguments.extend(ours.into_iter().chain(["--".into()]).chain(cargos));
        }
        let command = Self::command().bin_name(if is_cargos { "cargo foresee" } else { "foresee" });
        Self::from_arg_matches(&command.get_matches_from(arguments)).unwrap_or_else(|error| error.exit())
    }
}

/// Foresee's flags that take a value.
const VALUED: [&str; 6] = ["--include-package", "--exclude-package", "--cfg", "--track", "--hang-after", "--format"];

/// Picks Foresee's flags out from among cargo's.
fn separate(arguments: Vec<OsString>) -> (Vec<OsString>, Vec<OsString>) {
    let (mut ours, mut cargos, mut rest) = (Vec::new(), Vec::new(), arguments.into_iter());
    while let Some(argument) = rest.next() {
        let text = argument.to_string_lossy().into_owned();
        match text.split_once('=').map_or((&*text, false), |(flag, _)| (flag, true)) {
            ("--", _) => cargos.extend([argument].into_iter().chain(&mut rest)),
            (flag, false) if VALUED.contains(&flag) => ours.extend([argument].into_iter().chain(rest.next())),
            (flag, _) if VALUED.contains(&flag) || ["--loom", "--help", "-h"].contains(&flag) => ours.push(argument),
            _ => cargos.push(argument),
        }
    }
    (ours, cargos)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn our_flags_are_found_among_cargos_but_not_among_the_programs() {
        let line = "cargo-foresee foresee test --release --cfg x -p a --loom --exclude-package=b -- --loom";
        let Command::Test(args) = Cli::from_arguments(line.split(' ').map(Into::into).collect()).command else {
            panic!()
        };
        assert_eq!((args.loom, args.cfg, args.exclude_package), (true, vec!["x".into()], vec!["b".into()]));
        assert_eq!(args.cargo_arguments, ["--release", "-p", "a", "--", "--loom"]);
    }
}
