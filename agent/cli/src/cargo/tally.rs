//! Summing up the processes that cargo ran. Each leaves its report in a folder, since a runner may hide its output.

use std::fs;
use std::path::Path;

use anyhow::Result;
use foresee_report::{Report, Text};

use crate::output;

#[derive(Default)]
pub(super) struct Tally {
    report: Report,
    pub processes: usize,
    /// Those that were killed, or are still running.
    unreported: usize,
    /// The exit code that some process's findings called for.
    pub failure: Option<u8>,
}

impl Tally {
    pub fn read(folder: &Path) -> Result<Self> {
        let mut tally = Self::default();
        for entry in folder.read_dir()? {
            tally.processes += 1;
            match serde_json::from_slice::<(Option<u8>, Report)>(&fs::read(entry?.path())?) {
                Ok((failure, report)) => {
                    tally.failure = tally.failure.or(failure);
                    tally.report.merge(report);
                }
                Err(_) => tally.unreported += 1,
            }
        }
        Ok(tally)
    }

    pub fn tell(mut self) {
        let loss = match self.unreported {
            0 => None,
            1 => Some("1 process was killed or is still running, and is not counted".into()),
            count => Some(format!("{count} processes were killed or are still running, and are not counted")),
        };
        self.report.summary.warnings.extend(loss);
        output::tell(&Text::tally(&self.report));
    }
}
