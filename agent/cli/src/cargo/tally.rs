//! Summing up the processes that cargo ran. Each leaves its report in a folder, since a runner may hide its output.

use std::fs;
use std::path::Path;

use anyhow::Result;
use foresee_report::{Format, Report, Text};

use crate::output;

#[derive(Default)]
pub(super) struct Tally {
    report: Report,
    pub processes: usize,
    /// The exit code that some process's findings called for.
    pub failure: Option<u8>,
}

impl Tally {
    pub fn read(folder: &Path) -> Result<Self> {
        let (mut tally, mut unreported) = (Self::default(), 0);
        let mut paths = folder.read_dir()?.map(|entry| Ok(entry?.path())).collect::<Result<Vec<_>>>()?;
        // Their names begin with when they started.
        paths.sort();
        for path in paths {
            tally.processes += 1;
            match serde_json::from_slice::<(Option<u8>, Report)>(&fs::read(path)?) {
                Ok((failure, report)) => {
                    tally.failure = tally.failure.or(failure);
                    tally.report.merge(report);
                }
                Err(_) => unreported += 1,
            }
        }
        tally.report.summary.warnings.extend(match unreported {
            0 => None,
            1 => Some("1 process was killed or is still running, and is not counted".into()),
            count => Some(format!("{count} processes were killed or are still running, and are not counted")),
        });
        tally.report.summary.incomplete |= unreported > 0 || tally.processes == 0;
        Ok(tally)
    }

    pub fn write(&self, format: Format) -> Result<()> {
        output::to_stdout(|out| format.write(&self.report, false, out))
    }

    pub fn tell(&self, with_findings: bool) {
        let failing = self.report.findings.iter().filter(|it| it.fails() && with_findings && self.failure.is_some());
        failing.for_each(|finding| output::tell(&Text::new(false).finding(finding)));
        output::tell(&Text::tally(&self.report));
    }
}
