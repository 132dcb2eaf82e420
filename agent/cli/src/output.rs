//! Standard output and standard error.

use std::io::{self, BufWriter, ErrorKind, IsTerminal, Write};

use anyhow::{Context, Result};
use foresee_report::{EXIT_FINDINGS, Format, Report, printable};

/// A reader that has seen enough, as `head` has, is no error.
pub fn to_stdout(write: impl FnOnce(&mut dyn Write) -> io::Result<()>) -> Result<()> {
    let mut out = BufWriter::new(io::stdout().lock());
    match write(&mut out).and_then(|()| out.flush()) {
        Err(error) if error.kind() == ErrorKind::BrokenPipe => Ok(()),
        outcome => outcome.context("cannot write to standard output"),
    }
}

/// Writes a report, and gives the exit code that it calls for.
pub fn report(report: &Report, format: Format) -> Result<u8> {
    for warning in &report.summary.warnings {
        tell(&format!("warning: {}", printable(warning)));
    }
    let colour = io::stdout().is_terminal() && std::env::var_os("NO_COLOR").is_none();
    to_stdout(|out| format.write(report, colour, out))?;
    Ok(if report.fails() { EXIT_FINDINGS } else { 0 })
}

/// Unlike `eprintln!`, this does not panic if nobody is listening.
pub fn tell(line: &str) {
    _ = writeln!(io::stderr(), "{line}");
}
