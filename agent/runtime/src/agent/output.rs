//! Where reports go.

use std::fs::File;
use std::io::{self, IsTerminal, Write};

use super::own_file::OwnFile;
use crate::common::{outcome, system};

pub(super) enum Output {
    Stderr,
    Stdout,
    /// Created at the first write, so that a clean run leaves nothing.
    Log(String, Option<OwnFile>),
}

impl Output {
    /// As in ThreadSanitizer, a log's name ends in the process id, unless it is `stderr` or `stdout`.
    pub fn new(log_path: Option<&str>) -> Self {
        let id = std::process::id().to_string();
        match log_path {
            None | Some("stderr") => Self::Stderr,
            Some("stdout") => Self::Stdout,
            Some(path) if path.contains("%p") => Self::Log(path.replace("%p", &id), None),
            Some(path) => Self::Log(format!("{path}.{id}"), None),
        }
    }

    pub fn wants_colour(&self) -> bool {
        matches!(self, Self::Stderr) && io::stderr().is_terminal() && std::env::var_os("NO_COLOR").is_none()
    }

    /// Falls back to standard error, so that nothing is lost.
    pub fn write(&mut self, bytes: &[u8]) {
        let (name, outcome) = match self {
            Self::Stderr => return drop(system::write_all(libc::STDERR_FILENO, bytes)),
            Self::Stdout => ("to standard output", system::write_all(libc::STDOUT_FILENO, bytes)),
            Self::Log(path, Some(file)) => (path.as_str(), file.write_all(bytes)),
            Self::Log(path, file) => (
                path.as_str(),
                File::create(&path)
                    .and_then(|new| OwnFile::new(new, path))
                    .and_then(|new| file.insert(new).write_all(bytes)),
            ),
        };
        if let Err(error) = outcome {
            outcome::complain(&format!("cannot write the log {name}: {error}"));
            *self = Self::Stderr;
            self.write(bytes);
        }
    }
}
