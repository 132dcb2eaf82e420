//! The records within a dump's chunks.

use foresee_analysis::{ContextId, Event, Position, ThreadId, prefetch_to_write};
use rustc_hash::FxHashMap;

use super::{Batch, Notes};
use crate::dump::STACK_LIMIT;
use crate::dump::codes::{self, Operands};
use crate::{Context, Frame, Names, RacePolicy, Roster, Site, ThreadInfo, Watched};

const MALFORMED: &str = "a record is malformed";

/// About what a definition takes in memory, apart from its body and for each byte of that.
const DEFINITION_BYTES: usize = 192;
const BYTES_PER_BYTE: usize = 4;

/// How far ahead a batch's memory is asked for. It held an earlier batch, so the analysis's core may still have it.
const EVENTS_AHEAD: usize = 24;

type Result<T> = std::result::Result<T, &'static str>;

#[derive(Default)]
pub(super) struct Records {
    thread: Option<ThreadId>,
    operands: Operands,
    frames: Vec<Frame>,
    /// Each with its stack as indices of frames.
    contexts: FxHashMap<ContextId, (Context, Vec<u32>)>,
    roster: Roster,
    pub watched: Option<Watched>,
    pub bytes: usize,
    pub ended: bool,
}

pub(super) struct Bytes<'a>(pub &'a [u8]);

impl Bytes<'_> {
    #[inline]
    fn byte(&mut self) -> Result<u8> {
        self.0.split_off_first().copied().ok_or(MALFORMED)
    }

    #[inline(always)]
    fn number(&mut self) -> Result<u64> {
        let (value, rest) = match *self.0 {
            [low @ ..0x80, ref rest @ ..] => (low.into(), rest),
            [low, high @ ..0x80, ref rest @ ..] => (u64::from(low & 0x7F) | u64::from(high) << 7, rest),
            _ => return self.long_number(),
        };
        self.0 = rest;
        Ok(value)
    }

    fn long_number(&mut self) -> Result<u64> {
        let mut value = 0;
        for shift in (0..64).step_by(7) {
            let byte = self.byte()?;
            value |= u64::from(byte & 0x7F) << shift;
            if byte < 0x80 {
                return Ok(value);
            }
        }
        Err(MALFORMED)
    }

    #[inline]
    fn small(&mut self) -> Result<u32> {
        self.number()?.try_into().map_err(|_| MALFORMED)
    }

    fn sized(&mut self) -> Result<Self> {
        let length = self.small()? as usize;
        self.0.split_off(..length).map(Bytes).ok_or(MALFORMED)
    }

    fn text(&mut self) -> Result<String> {
        let text = str::from_utf8(self.sized()?.0).map_err(|_| MALFORMED)?;
        if text.len() > crate::dump::TEXT_LIMIT { Err(MALFORMED) } else { Ok(text.into()) }
    }

    fn site(&mut self) -> Result<Option<Site>> {
        let site = Site { file: self.text()?, line: self.small()?, column: self.small()? };
        Ok(Some(site).filter(|site| !site.file.is_empty()))
    }
}

impl Records {
    /// Reads one record.
    #[inline]
    pub fn read(&mut self, bytes: &mut Bytes<'_>, batch: &mut Batch, notes: &mut Notes) -> Result<()> {
        let tag = bytes.byte()?;
        if self.ended {
            return Err("a record follows the end");
        }
        if tag >= codes::FRAME {
            return self.definition(tag, bytes.sized()?);
        }
        if tag & codes::NEW_THREAD != 0 {
            self.thread = Some(ThreadId(bytes.number()?));
        }
        let (code, context) = (tag & !codes::NEW_THREAD, ContextId(bytes.small()?));
        let operand = self.operands.latest(context);
        if codes::has_operand(code) {
            let change = bytes.number()?;
            *operand = operand.wrapping_add(change >> 1 ^ (change & 1).wrapping_neg());
        }
        let op = codes::decode(code, *operand).ok_or("an event is of an unknown kind")?;
        let event = Event { thread: self.thread.ok_or(MALFORMED)?, op, context };
        self.roster.observe(&event);
        notes.events += 1;
        prefetch_to_write(batch.as_ptr_range().end.wrapping_add(EVENTS_AHEAD));
        batch.push((Position(notes.events), event));
        Ok(())
    }

    #[cold]
    fn definition(&mut self, tag: u8, mut body: Bytes<'_>) -> Result<()> {
        let size = DEFINITION_BYTES + BYTES_PER_BYTE * body.0.len();
        match tag {
            codes::FRAME => {
                self.frames.push(Frame { function: body.text()?, site: body.site()? });
                self.bytes += size;
            }
            codes::CONTEXT => {
                self.context(body)?;
                self.bytes += size;
            }
            codes::THREAD_NAME => self.roster.name(ThreadId(body.number()?), body.text()?),
            codes::WATCHED => {
                for count in self.watched.insert(Watched::default()).counts() {
                    *count = body.number()?;
                }
            }
            codes::END => self.ended = true,
            // Later releases may add records that the findings do not depend on.
            _ => {}
        }
        Ok(())
    }

    fn context(&mut self, mut body: Bytes<'_>) -> Result<()> {
        let (id, site, label) = (ContextId(body.small()?), body.site()?, body.text()?);
        let policies = [RacePolicy::Tracked, RacePolicy::Accepted, RacePolicy::AddressOnly];
        let (policy, depth) = (*policies.get(body.small()? as usize).ok_or(MALFORMED)?, body.number()?);
        let stack = (0..depth.min(STACK_LIMIT as u64)).map(|_| body.small()).collect::<Result<Vec<_>>>()?;
        if depth > STACK_LIMIT as u64 || stack.iter().any(|&frame| frame as usize >= self.frames.len()) {
            return Err(MALFORMED);
        }
        let label = Some(label).filter(|label| !label.is_empty());
        let detail = if body.0.is_empty() { None } else { codes::decode_detail([body.number()?, body.number()?]) };
        let declared_as = (!body.0.is_empty()).then(|| body.text()).transpose()?;
        self.contexts.insert(id, (Context { site, stack: Vec::new(), label, policy, detail, declared_as }, stack));
        Ok(())
    }
}

impl Names for Records {
    fn context(&self, id: ContextId) -> Context {
        let Some((context, stack)) = self.contexts.get(&id) else { return Context::default() };
        Context { stack: stack.iter().map(|&frame| self.frames[frame as usize].clone()).collect(), ..context.clone() }
    }

    fn thread(&self, id: ThreadId) -> ThreadInfo {
        self.roster.get(id)
    }
}
