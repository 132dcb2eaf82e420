//! RapidBin: a header, then eight big-endian bytes an event.

use foresee_analysis::{AccessKind, Class, ContextId, Event, Mode, ObjectId, Op, Position, ThreadId};

use super::monitors::Monitors;
use super::{BATCH, Batch, Error, Input, Notes, Parser, read_up_to};
use crate::{Context, Names, Roster, Site, ThreadInfo};

pub(super) const HEADER: usize = 18;

/// The top of the event count is zero, and no text has three zero bytes in a row.
pub(super) fn is_header(head: &[u8]) -> bool {
    head.get(10..13) == Some(&[0; 3])
}

pub(super) struct RapidBin<'a> {
    input: Input<'a>,
    buffer: Vec<u8>,
    promised: u64,
    monitors: Monitors,
    roster: Roster,
}

impl<'a> RapidBin<'a> {
    pub fn new(mut input: Input<'a>) -> Result<Self, Error> {
        let mut buffer = Vec::new();
        read_up_to(&mut input, HEADER, &mut buffer)?;
        let count = buffer[10..].try_into().map_err(|_| Error::new("the RapidBin header is cut short"))?;
        let promised = u64::from_be_bytes(count);
        Ok(Self { input, buffer, promised, monitors: Monitors::default(), roster: Roster::default() })
    }
}

fn decode(word: u64) -> Result<Event, u64> {
    let bits = |from: u32, count: u32| word >> from & ((1 << count) - 1);
    let operand = bits(14, 34);
    let (lock, cell) = (ObjectId::new(Class::Lock, operand), ObjectId::new(Class::Cell, operand));
    let op = match bits(10, 4) {
        0 => Op::Acquire(lock, Mode::Exclusive),
        1 => Op::Release(lock),
        2 => Op::Access(cell, AccessKind::Read),
        3 => Op::Access(cell, AccessKind::Write),
        4 => Op::Fork(ThreadId(operand)),
        5 => Op::Join(ThreadId(operand)),
        6 | 7 | 9 => Op::Nop,
        8 => Op::Request(lock, Mode::Exclusive),
        unknown => return Err(unknown),
    };
    Ok(Event { thread: ThreadId(bits(0, 10)), op, context: ContextId(bits(48, 15) as u32 + 1) })
}

impl Parser for RapidBin<'_> {
    fn parse(&mut self, batch: &mut Batch, notes: &mut Notes) -> Result<bool, Error> {
        read_up_to(&mut self.input, BATCH * 8, &mut self.buffer)?;
        let (words, rest) = self.buffer.as_chunks();
        let (seen, more) = (notes.events + words.len() as u64, words.len() == BATCH);
        if seen > self.promised || !more && (seen < self.promised || !rest.is_empty()) {
            let truth = if seen < self.promised { format!("ends after {seen}") } else { "goes on past them".into() };
            return Err(Error::new(format!(
                "the RapidBin header promises {} events, but the file {truth}",
                self.promised
            )));
        }
        for &word in words {
            let position = Position(notes.events + 1);
            let event = decode(u64::from_be_bytes(word))
                .map_err(|code| Error::new(format!("event {position} has the unknown RapidBin operation {code}")))?;
            self.roster.observe(&event);
            self.monitors.push(position, event, batch, notes);
        }
        Ok(more)
    }
}

impl Names for RapidBin<'_> {
    fn context(&self, id: ContextId) -> Context {
        let site = id.0.checked_sub(1).map(|site| Site { file: site.to_string(), ..Site::default() });
        Context { site, ..Context::default() }
    }

    fn thread(&self, id: ThreadId) -> ThreadInfo {
        ThreadInfo { name: Some(format!("T{}", id.0)), ..self.roster.get(id) }
    }

    fn object(&self, id: ObjectId) -> Option<String> {
        Some(format!("{}{}", if id.class() == Class::Lock { 'L' } else { 'V' }, id.number()))
    }
}
