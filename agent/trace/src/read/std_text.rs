//! STD: one event a line.

use std::io::Read;

use foresee_analysis::{AccessKind, Class, ContextId, Event, Mode, ObjectId, Op, Position, ThreadId};

use super::monitors::Monitors;
use super::spelling::{Interner, split_number};
use super::std_line::{self, Line, Operation};
use super::{Batch, Error, Input, NAMES_LIMIT, Notes, Parser};
use crate::{Context, Names, Roster, Site, ThreadInfo};

/// The longest line, in bytes.
const LINE_LIMIT: usize = 64 << 10;
const BLOCK: u64 = 128 << 10;
/// Sites that are numbers below this are their own ids.
const NUMBERED_SITES: u32 = 1 << 31;

pub(super) struct StdText<'a> {
    input: Input<'a>,
    /// Starts at the start of a line.
    buffer: Vec<u8>,
    lines: u64,
    vocabulary: Vocabulary,
    monitors: Monitors,
    roster: Roster,
}

#[derive(Default)]
struct Vocabulary {
    threads: Interner,
    /// Whether this file calls its threads `T1` or `1`.
    thread_stem: Option<&'static str>,
    cells: Interner,
    locks: Interner,
    sites: Interner,
}

impl Vocabulary {
    #[inline]
    fn event(&mut self, line: &Line<'_>) -> Event {
        let thread = self.thread(line.thread, false);
        let mut cell = || ObjectId::new(Class::Cell, self.cells.encode(line.operand));
        let mut lock = || ObjectId::new(Class::Lock, self.locks.encode(line.operand));
        let op = match line.operation {
            Operation::Read => Op::Access(cell(), AccessKind::Read),
            Operation::Write => Op::Access(cell(), AccessKind::Write),
            Operation::Acquire => Op::Acquire(lock(), Mode::Exclusive),
            Operation::Request => Op::Request(lock(), Mode::Exclusive),
            Operation::Release => Op::Release(lock()),
            Operation::Fork => Op::Fork(self.thread(line.operand, true)),
            Operation::Join => Op::Join(self.thread(line.operand, true)),
            Operation::Marker => Op::Nop,
        };
        Event { thread, op, context: self.site(line.site) }
    }

    /// A numbered thread gets twice its number, so that `fork(151)` can mean `T151`. Other names get odd ids.
    #[inline]
    fn thread(&mut self, name: &[u8], is_operand: bool) -> ThreadId {
        let (stem, number) = match split_number(name) {
            (b"T", Some(number)) => ("T", number),
            (b"", Some(number)) => ("", number),
            _ => return ThreadId(self.threads.encode(name) << 1 | 1),
        };
        if is_operand && stem.is_empty() || self.thread_stem.get_or_insert(stem).len() == stem.len() {
            ThreadId(number << 1)
        } else {
            ThreadId(self.threads.encode(name) << 1 | 1)
        }
    }

    #[inline]
    fn site(&mut self, site: &[u8]) -> ContextId {
        match split_number(site) {
            ([], None) => ContextId::NONE,
            ([], Some(number)) if number + 1 < NUMBERED_SITES.into() => ContextId(number as u32 + 1),
            _ => ContextId(NUMBERED_SITES + self.sites.index(site) as u32),
        }
    }

    fn bytes(&self) -> usize {
        self.threads.bytes + self.cells.bytes + self.locks.bytes + self.sites.bytes
    }
}

impl<'a> StdText<'a> {
    pub fn new(input: Input<'a>) -> Self {
        let (buffer, vocabulary, monitors, roster) = Default::default();
        Self { input, buffer, lines: 0, vocabulary, monitors, roster }
    }
}

fn too_long(line: u64) -> Error {
    Error { line: Some(line), cause: format!("the line is longer than the limit of {} KiB", LINE_LIMIT >> 10) }
}

impl Parser for StdText<'_> {
    fn parse(&mut self, batch: &mut Batch, notes: &mut Notes) -> Result<bool, Error> {
        let more = self.input.by_ref().take(BLOCK).read_to_end(&mut self.buffer)? as u64 == BLOCK;
        if !more {
            self.buffer.push(b'\n');
        }
        let mut start = 0;
        for end in memchr::memchr2_iter(b'\n', b'\r', &self.buffer) {
            // A carriage return ends a line only by itself, which the next byte shows.
            if matches!(self.buffer[end..], [b'\r'] | [b'\r', b'\r'] | [b'\r', b'\n', ..] | [b'\r', b'\r', b'\n', ..]) {
                continue;
            }
            self.lines += 1;
            let text = &self.buffer[std::mem::replace(&mut start, end + 1)..end];
            if text.len() > LINE_LIMIT {
                return Err(too_long(self.lines));
            }
            let text = text.strip_suffix(b"\r").unwrap_or(text);
            if let Some(line) = std_line::parse(text).map_err(|cause| Error { line: Some(self.lines), cause })? {
                let event = self.vocabulary.event(&line);
                self.roster.observe(&event);
                self.monitors.push(Position(self.lines), event, batch, notes);
            }
        }
        self.buffer.drain(..start);
        if self.buffer.len() > LINE_LIMIT {
            return Err(too_long(self.lines + 1));
        }
        if self.vocabulary.bytes() > NAMES_LIMIT {
            return Err(Error { line: Some(self.lines), ..Error::too_many_names() });
        }
        Ok(more)
    }
}

impl Names for StdText<'_> {
    fn context(&self, id: ContextId) -> Context {
        let text = match id.0.checked_sub(NUMBERED_SITES) {
            Some(index) => Some(self.vocabulary.sites.name(index.into())),
            None => id.0.checked_sub(1).map(|number| number.to_string()),
        };
        Context { site: text.map(|file| Site { file, ..Site::default() }), ..Context::default() }
    }

    fn thread(&self, id: ThreadId) -> ThreadInfo {
        let name = match (id.0 & 1, id.0 >> 1) {
            (0, number) => format!("{}{number}", self.vocabulary.thread_stem.unwrap_or("T")),
            (_, code) => self.vocabulary.threads.decode(code),
        };
        ThreadInfo { name: Some(name), ..self.roster.get(id) }
    }

    fn object(&self, id: ObjectId) -> Option<String> {
        let names = if id.class() == Class::Lock { &self.vocabulary.locks } else { &self.vocabulary.cells };
        Some(names.decode(id.number()))
    }
}
