//! One run of the command, and the files that it leaves.

use std::ffi::OsStr;
use std::fs::{self, File};
use std::io::{Read, Seek, SeekFrom};
use std::num::NonZeroUsize;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::sync::atomic::AtomicBool;

use anyhow::{Context, Error, Result};
use foresee_report::{Format, Options, Report, Reproduction, Target};
use tempfile::TempDir;

use super::process::{self, Ending};
use crate::args::Stress;
use crate::{merge, replay};

/// How much of a failed run's output is shown.
const TAIL_BYTES: u64 = 4096;

pub(super) struct Run<'a> {
    args: &'a Stress,
    pub seed: u64,
    is_steered: bool,
    folder: TempDir,
}

impl<'a> Run<'a> {
    pub fn new(args: &'a Stress, seed: u64, targets: &[Target]) -> Result<Self> {
        let folder = TempDir::with_prefix("foresee-").context("cannot make a temporary folder")?;
        fs::write(folder.path().join("plan"), serde_json::to_vec_pretty(targets)?)?;
        Ok(Self { args, seed, is_steered: !targets.is_empty(), folder })
    }

    fn path(&self, name: &str) -> PathBuf {
        self.folder.path().join(name)
    }

    /// The user's own options, then those that disturb the run.
    fn options(&self, plan: &Path) -> String {
        let steer = if self.is_steered { format!(" steer=\"{}\"", plan.display()) } else { String::new() };
        format!("{} seed={}{steer}", std::env::var(Options::VARIABLE).unwrap_or_default(), self.seed).trim().to_owned()
    }

    pub fn execute(&self, interrupted: &AtomicBool) -> Result<Ending> {
        let folder = self.folder.path().display();
        let recording = format!("suspects=1 format=json log_path=\"{folder}/%p.json\" dump=\"{folder}/%p.dump\"");
        let log = File::create(self.path("output"))?;
        let mut command = Command::new(&self.args.command[0]);
        command.args(&self.args.command[1..]).stdin(Stdio::null()).stdout(log.try_clone()?).stderr(log);
        command.env(Options::VARIABLE, format!("{} {recording}", self.options(&self.path("plan"))));
        process::supervise(command, self.folder.path(), self.args.timeout, interrupted)
            .with_context(|| format!("cannot run `{}`", self.args.command[0].display()))
    }

    /// The report of each process, with its dump. One that died before it wrote a report has its dump replayed.
    pub fn reports(&self) -> Vec<(Report, PathBuf)> {
        let files = fs::read_dir(self.folder.path()).into_iter().flatten().flatten().map(|entry| entry.path());
        let mut dumps: Vec<_> = files.filter(|path| path.extension() == Some(OsStr::new("dump"))).collect();
        dumps.sort();
        let report = |dump: PathBuf| {
            let report =
                merge::read(&dump.with_extension("json")).or_else(|_| Self::replay(&dump)).unwrap_or_else(|_| {
                    let mut report = Report::default();
                    report
                        .summary
                        .warnings
                        .push(format!("a process of the run with seed {} left no readable dump", self.seed));
                    report
                });
            (report, dump)
        };
        dumps.into_iter().map(report).collect()
    }

    fn replay(dump: &Path) -> Result<Report> {
        let mut options = Options { format: Format::Json, ..Options::load("").map_err(Error::msg)? };
        options.analysis.suspects = true;
        let mut report = replay::analyse(dump, options, NonZeroUsize::MIN)?;
        report.summary.warnings = vec!["a process ended abruptly, so its last events may be missing".into()];
        Ok(report)
    }

    /// Copies what is needed to look at this run again.
    pub fn keep(&self, dump: Option<&Path>) -> Result<Reproduction> {
        let keep = |from: &Path| {
            let name = from.file_name().unwrap_or_default().display();
            let to = std::path::absolute(self.args.keep.join(format!("seed-{}.{name}", self.seed)))?;
            let copied = fs::create_dir_all(&self.args.keep).and_then(|()| fs::copy(from, &to));
            copied.with_context(|| format!("cannot write {}", to.display())).map(|_| to)
        };
        let plan = if self.is_steered { keep(&self.path("plan"))? } else { PathBuf::new() };
        let (options, words) =
            (self.options(&plan), self.args.command.iter().map(|word| word.to_string_lossy()).collect::<Vec<_>>());
        let command = shlex::try_join(words.iter().map(|word| &**word))?;
        Ok(Reproduction {
            seed: self.seed,
            command: format!("{}={} {command}", Options::VARIABLE, shlex::try_quote(&options)?),
            dump: dump.map(keep).transpose()?.map(|path| path.display().to_string()),
        })
    }

    pub fn last_output(&self) -> String {
        let mut tail = Vec::new();
        _ = File::open(self.path("output")).and_then(|mut log| {
            log.seek(SeekFrom::Start(log.metadata()?.len().saturating_sub(TAIL_BYTES)))?;
            log.read_to_end(&mut tail)
        });
        String::from_utf8_lossy(&tail).into_owned()
    }
}
