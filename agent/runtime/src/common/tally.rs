//! Leaving the report where `cargo foresee` sums up its processes.

use std::path::PathBuf;
use std::sync::OnceLock;
use std::time::SystemTime;

use foresee_report::{Format, Report, TALLY_VARIABLE};

use super::outcome;

static FILE: OnceLock<PathBuf> = OnceLock::new();

/// Leaves an empty file, which stays empty if the process is killed.
pub(crate) fn begin() {
    let Some(folder) = std::env::var_os(TALLY_VARIABLE) else { return };
    // A process keeps its id through `exec`.
    let now = SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default().as_nanos();
    let path = PathBuf::from(folder).join(format!("{now}-{}", std::process::id()));
    if std::fs::write(&path, "").is_ok() {
        FILE.get_or_init(|| path);
    }
}

pub(crate) fn is_wanted() -> bool {
    FILE.get().is_some()
}

/// Writes the exit code that the findings call for, and the report. If this fails, the command says that a process left no report.
pub(crate) fn write(report: &Report) {
    let mut json = format!("[{},", outcome::failure().map_or("null".into(), |code| code.to_string())).into_bytes();
    if let Some(path) = FILE.get() {
        _ = Format::Json.write(report, false, &mut json).and_then(|()| std::fs::write(path, [&*json, b"]"].concat()));
    }
}
