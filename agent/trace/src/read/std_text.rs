//! STD: one event a line.

use std::io::Read;

use foresee_analysis::{AccessKind, Class, ContextId, Event, Mode, ObjectId, Op, Position, ThreadId};

use super::monitors::Monitors;
use super::spelling::{Interner, split_number};
use super::std_line::{self, Line, Operation};
use super::std_threads::StdThreads;
use super::{Batch, Error, Input, NAMES_LIMIT, Notes, Parser};
use crate::{Context, Names, Roster, Site, ThreadInfo};

/// The longest line, in bytes.
const LINE_LIMIT: usize = 64 << 10;
const BLOCK: u64 = 96 << 10;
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
    threads: StdThreads,
    cells: Interner,
    locks: Interner,
    sites: Interner,
}

impl Vocabulary {
    #[inline]
    fn event(&mut self, thread: ThreadId, line: &Line<'_>) -> Event {
        let mut cell = || ObjectId::new(Class::Cell, self.cells.encode(line.operand));
        let mut lock = || ObjectId::new(Class::Lock, self.locks.encode(line.operand));
        let op = match line.operation {
            Operation::Read => Op::Access(cell(), AccessKind::Read),
            Operation::Write => Op::Access(cell(), AccessKind::Write),
            Operation::Acquire => Op::Acquire(lock(), Mode::Exclusive),
            Operation::Request => Op::Request(lock(), Mode::Exclusive),
            Operation::Release => Op::Release(lock()),
            Operation::Fork => Op::Fork(self.threads.forked(line.operand, thread)),
            Operation::Join => Op::Join(self.threads.joined(line.operand)),
            Operation::Marker => Op::Nop,
        };
        Event { thread, op, context: self.site(line.site) }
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
        self.threads.bytes() + self.cells.bytes + self.locks.bytes + self.sites.bytes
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

/// The first line of `text` and its length, if it is whole.
#[inline(always)]
fn next_line(text: &[u8], number: u64) -> Result<Option<(Option<Line<'_>>, usize)>, Error> {
    if let Some((line, length @ ..=LINE_LIMIT)) = std_line::parse_plain(text) {
        return Ok(Some((Some(line), length)));
    }
    // A carriage return ends a line only by itself, which the next byte shows.
    let goes_on =
        |end| matches!(text[end..], [b'\r'] | [b'\r', b'\r'] | [b'\r', b'\n', ..] | [b'\r', b'\r', b'\n', ..]);
    let Some(end) = memchr::memchr2_iter(b'\n', b'\r', text).find(|&end| !goes_on(end)) else { return Ok(None) };
    if end > LINE_LIMIT {
        return Err(too_long(number));
    }
    let line = std_line::parse(text[..end].strip_suffix(b"\r").unwrap_or(&text[..end]));
    Ok(Some((line.map_err(|cause| Error { line: Some(number), cause })?, end + 1)))
}

impl Parser for StdText<'_> {
    fn parse(&mut self, batch: &mut Batch, notes: &mut Notes) -> Result<bool, Error> {
        let more = self.input.by_ref().take(BLOCK).read_to_end(&mut self.buffer)? as u64 == BLOCK;
        if !more {
            self.buffer.push(b'\n');
        }
        let mut start = 0;
        while let Some((line, length)) = next_line(&self.buffer[start..], self.lines + 1)? {
            (self.lines, start) = (self.lines + 1, start + length);
            let Some(line) = line else { continue };
            let (thread, parent) = self.vocabulary.threads.running(line.thread);
            if let Some(parent) = parent {
                batch.push((
                    Position(self.lines),
                    Event { thread: parent, op: Op::Fork(thread), context: ContextId::NONE },
                ));
            }
            let event = self.vocabulary.event(thread, &line);
            self.roster.observe(&event);
            self.monitors.push(Position(self.lines), event, batch, notes);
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
        ThreadInfo { name: Some(self.vocabulary.threads.name(id)), ..self.roster.get(id) }
    }

    fn object(&self, id: ObjectId) -> Option<String> {
        let names = if id.class() == Class::Lock { &self.vocabulary.locks } else { &self.vocabulary.cells };
        Some(names.decode(id.number()))
    }
}
