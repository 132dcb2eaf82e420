//! Reading a trace in any format.

mod dump;
mod monitors;
mod rapidbin;
mod records;
mod spelling;
mod std_line;
mod std_text;
mod std_threads;

use std::fmt;
use std::io::{self, Cursor, Read};

use encoding_rs::{UTF_16BE, UTF_16LE};
use encoding_rs_io::DecodeReaderBytesBuilder;
use foresee_analysis::{Event, Position};

use crate::Names;

/// Some consecutive events.
pub type Batch = Vec<(Position, Event)>;

/// About how many events a batch holds.
const BATCH: usize = 8192;
/// The most memory that a trace's names and stacks may take.
const NAMES_LIMIT: usize = 256 << 20;

type Input<'a> = Box<dyn Read + 'a>;

/// The kinds of trace file.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Format {
    /// Foresee's own.
    Dump,
    /// RAPID's text format.
    Std,
    /// RAPID's binary format.
    RapidBin,
}

/// Why a trace cannot be read.
#[derive(Debug)]
pub struct Error {
    /// The line of a text trace.
    pub line: Option<u64>,
    /// What is wrong. It can quote the input.
    pub cause: String,
}

impl Error {
    fn new(cause: impl Into<String>) -> Self {
        Self { line: None, cause: cause.into() }
    }

    fn too_many_names() -> Self {
        Self::new(format!("the trace's names take over the limit of {} MiB", NAMES_LIMIT >> 20))
    }
}

impl From<io::Error> for Error {
    fn from(error: io::Error) -> Self {
        Self::new(error.to_string())
    }
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.line {
            Some(line) => write!(f, "line {line}: {}", self.cause),
            None => f.write_str(&self.cause),
        }
    }
}

impl std::error::Error for Error {}

/// What a format's parser leaves behind, beside events.
#[derive(Default)]
struct Notes {
    events: u64,
    warnings: Vec<String>,
}

trait Parser: Names {
    /// Appends some events. Returns whether more may follow.
    fn parse(&mut self, batch: &mut Batch, notes: &mut Notes) -> Result<bool, Error>;
}

/// A trace being read.
pub struct Reader<'a> {
    parser: Box<dyn Parser + 'a>,
    format: Format,
    notes: Notes,
    more: bool,
}

impl<'a> Reader<'a> {
    /// Tells the format from the first bytes.
    pub fn new(mut input: impl Read + 'a) -> Result<Self, Error> {
        let mut head = Vec::new();
        input.by_ref().take(rapidbin::HEADER as u64).read_to_end(&mut head)?;
        let input: Input<'a> = Box::new(Cursor::new(head.clone()).chain(input));
        let magic = crate::dump::MAGIC;
        let (format, parser): (_, Box<dyn Parser + 'a>) = match head[..] {
            [first, ..] if first == magic[0] => (Format::Dump, Box::new(dump::Dump::new(input)?)),
            [0xFF, 0xFE, 0, 0, ..] | [0, 0, 0xFE, 0xFF, ..] => {
                return Err(Error::new("the text is UTF-32; save it as UTF-8"));
            }
            _ if rapidbin::is_header(&head) => (Format::RapidBin, Box::new(rapidbin::RapidBin::new(input)?)),
            _ => (Format::Std, Box::new(std_text::StdText::new(decode_text(&head, input)))),
        };
        Ok(Self { parser, format, notes: Notes::default(), more: true })
    }

    /// The next events, or `None` at the end.
    pub fn next_batch(&mut self) -> Result<Option<Batch>, Error> {
        let mut batch = Batch::with_capacity(BATCH + 1);
        while self.more && batch.is_empty() {
            self.more = self.parser.parse(&mut batch, &mut self.notes)?;
        }
        Ok(Some(batch).filter(|batch| !batch.is_empty()))
    }

    /// The file's format.
    pub fn format(&self) -> Format {
        self.format
    }

    /// The names behind the ids so far.
    pub fn names(&self) -> &dyn Names {
        &*self.parser
    }

    /// How many events were read, not counting those that were inferred.
    pub fn events(&self) -> u64 {
        self.notes.events
    }

    /// What the user should know about the input so far.
    pub fn warnings(&self) -> &[String] {
        &self.notes.warnings
    }
}

/// Turns UTF-16 into UTF-8 and drops a byte-order mark. Other bytes pass, since names are opaque.
fn decode_text<'a>(head: &[u8], input: Input<'a>) -> Input<'a> {
    let unmarked = match head {
        [0, 1..=255, 0, 1..=255, ..] => Some(UTF_16BE),
        [1..=255, 0, 1..=255, 0, ..] => Some(UTF_16LE),
        _ => None,
    };
    let mut decoder = DecodeReaderBytesBuilder::new();
    Box::new(decoder.encoding(unmarked).bom_override(true).utf8_passthru(true).strip_bom(true).build(input))
}

/// Reads `length` bytes into `buffer`, or as many as there are.
fn read_up_to(input: &mut Input<'_>, length: usize, buffer: &mut Vec<u8>) -> io::Result<()> {
    buffer.clear();
    input.take(length as u64).read_to_end(buffer).map(drop)
}
