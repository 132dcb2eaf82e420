//! Opening a trace.

use std::cell::Cell;
use std::fs::File;
use std::io::{self, Cursor, Read};
use std::path::Path;
use std::rc::Rc;

use anyhow::{Context, Error, Result, anyhow};
use foresee_trace::{Batch, Reader};
use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};

/// Compressed input may grow to this much, and this many times its own size. Real traces shrink about fifty-fold.
const FREE_BYTES: u64 = 512 << 20;
const RATIO: u64 = 500;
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

fn decompress(mut raw: Counted) -> io::Result<Box<dyn Read>> {
    let (consumed, mut magic) = (raw.1.clone(), Vec::new());
    raw.by_ref().take(4).read_to_end(&mut magic)?;
    let whole = Cursor::new(magic.clone()).chain(raw);
    let (codec, decoder): (_, Box<dyn Read>) = match magic[..] {
        [0x1F, 0x8B, ..] => ("gzip", Box::new(flate2::read::MultiGzDecoder::new(whole))),
        // The second is a skippable frame, which some compressors write first.
        [0x28, 0xB5, 0x2F, 0xFD] | [0x50..=0x5F, 0x2A, 0x4D, 0x18] => ("zstd", Box::new(zstd::Decoder::new(whole)?)),
        _ => return Ok(Box::new(whole)),
    };
    Ok(Box::new(Expanding { codec, decoder, consumed, produced: 0 }))
}

struct Counted(Box<dyn Read>, Rc<Cell<u64>>);

impl Read for Counted {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.0.read(buffer).inspect(|&count| self.1.update(|total| total + count as u64))
    }
}

struct Expanding {
    codec: &'static str,
    decoder: Box<dyn Read>,
    consumed: Rc<Cell<u64>>,
    produced: u64,
}

impl Read for Expanding {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let explain = |error: io::Error| io::Error::new(error.kind(), format!("cannot undo {}: {error}", self.codec));
        let count = self.decoder.read(buffer).map_err(explain)?;
        self.produced += count as u64;
        if self.produced > FREE_BYTES + RATIO * self.consumed.get() {
            return Err(io::Error::other(format!(
                "it decompresses to over the limit of {} MiB and {RATIO} times its size; \
                 if that is right, decompress it first",
                FREE_BYTES >> 20
            )));
        }
        Ok(count)
    }
}
