//! Opening a trace.

use std::cell::Cell;
use std::fs::File;
use std::io::{self, Read};
use std::path::Path;
use std::rc::Rc;

use anyhow::{Context, Error, Result, anyhow};
use foresee_trace::{Batch, Reader};
use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};

use crate::decompress::{Counted, decompress};

/// Smaller traces are read before a bar could be.
const PROGRESS_FROM: u64 = 8 << 20;

/// A trace whose errors name it.
pub struct Input {
    pub name: String,
    pub reader: Reader<'static>,
    length: Option<u64>,
    consumed: Rc<Cell<u64>>,
    progress: Option<ProgressBar>,
}

impl Input {
    pub fn open(path: &Path) -> Result<Self> {
        let (name, length, raw): (_, _, Box<dyn Read>) = if path == Path::new("-") {
            ("standard input".to_owned(), None, Box::new(io::stdin().lock()))
        } else {
            let file = File::open(path).with_context(|| format!("cannot open {}", path.display()))?;
            (path.display().to_string(), file.metadata().ok().map(|metadata| metadata.len()), Box::new(file))
        };
        let consumed = Rc::new(Cell::new(0));
        let bytes = decompress(Counted(raw, consumed.clone())).with_context(|| name.clone())?;
        let reader = Reader::new(bytes).map_err(|error| locate(&name, &error))?;
        Ok(Self { name, reader, length, consumed, progress: None })
    }

    pub fn next_batch(&mut self) -> Result<Option<Batch>> {
        let batch = self.reader.next_batch().map_err(|error| locate(&self.name, &error))?;
        if batch.is_none() {
            self.progress = None;
        } else if self.consumed.get() > PROGRESS_FROM || self.reader.events() > PROGRESS_FROM / 8 {
            let progress = self.progress.get_or_insert_with(|| bar(self.length));
            progress.set_message(format!("{} events", self.reader.events()));
            progress.set_position(self.consumed.get());
        }
        Ok(batch)
    }

    pub fn warnings(&self) -> Vec<String> {
        let empty = (self.reader.events() == 0).then(|| "there are no events".to_owned());
        self.reader.warnings().iter().cloned().chain(empty).map(|warning| format!("{}: {warning}", self.name)).collect()
    }
}

/// It draws only on a terminal.
fn bar(length: Option<u64>) -> ProgressBar {
    let (bar, template) = match length.filter(|&length| length > 0) {
        Some(length) => (ProgressBar::new(length), "{wide_bar} {percent}%, {msg}, {eta} left"),
        None => (ProgressBar::no_length(), "{spinner} {msg}"),
    };
    bar.with_style(ProgressStyle::with_template(template).expect("a valid template"))
        .with_finish(ProgressFinish::AndClear)
}

fn locate(name: &str, error: &foresee_trace::Error) -> Error {
    match error.line {
        Some(line) => anyhow!("{name}:{line}: {}", error.cause),
        None => anyhow!("{name}: {}", error.cause),
    }
}
