//! The dump of a running program.

use std::fs::{File, TryLockError};
use std::io;

use foresee_analysis::{Event, Position, ThreadId};
use foresee_trace::dump::Writer;
use foresee_trace::{Names, Watched};

use super::own_file::OwnFile;
use crate::common::outcome;

/// Does nothing if no dump was asked for, or once it has failed.
pub(super) struct Recorder {
    writer: Option<Writer<OwnFile>>,
    path: String,
}

impl Recorder {
    pub fn new(pattern: Option<&str>) -> Self {
        let path = pattern.unwrap_or_default().replace("%p", &std::process::id().to_string());
        let mut recorder = Self { writer: None, path };
        if pattern.is_some() {
            let file = recorder.create().and_then(|file| OwnFile::new(file, &recorder.path));
            let outcome = file.and_then(Writer::new).map(|writer| recorder.writer = Some(writer));
            recorder.check(outcome);
        }
        recorder
    }

    fn create(&mut self) -> io::Result<File> {
        let file = File::options().write(true).create(true).truncate(false).open(&self.path)?;
        if !file.metadata()?.is_file() {
            return Ok(file);
        }
        // A child process inherits the options, and must not write over its parent's dump.
        if let Err(TryLockError::WouldBlock) = file.try_lock() {
            self.path = format!("{}.{}", self.path, std::process::id());
            return File::create(&self.path);
        }
        file.set_len(0).map(|()| file)
    }

    pub fn events(&mut self, events: &[(Position, Event)], names: &dyn Names) {
        if let Some(writer) = &mut self.writer {
            let outcome = events.iter().try_for_each(|(_, event)| writer.event(event, names));
            self.check(outcome);
        }
    }

    pub fn thread_name(&mut self, thread: ThreadId, name: &str) {
        self.writer.iter_mut().for_each(|writer| writer.thread_name(thread, name));
    }

    pub fn flush(&mut self) {
        let outcome = self.writer.as_mut().map_or(Ok(()), Writer::flush);
        self.check(outcome);
    }

    /// A dump that is not `whole` gets no end mark, so that its replay says so.
    pub fn finish(&mut self, whole: bool, watched: Option<Watched>) {
        self.writer.iter_mut().zip(watched).for_each(|(writer, watched)| writer.watched(watched));
        self.flush();
        let outcome = self.writer.take().filter(|_| whole).map_or(Ok(()), |writer| writer.finish().map(drop));
        self.check(outcome);
    }

    fn check(&mut self, outcome: io::Result<()>) {
        if let Err(error) = outcome {
            self.writer = None;
            outcome::complain(&format!("cannot write the dump {}: {error}", self.path));
        }
    }
}
