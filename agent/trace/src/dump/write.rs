//! Writing a dump.

use std::io::{self, Write};

use foresee_analysis::{ContextId, Event, ThreadId};
use rustc_hash::{FxHashMap, FxHashSet};

use super::codes::{self, Operands};
use super::{MAGIC, TEXT_LIMIT, VERSION, chunk_header};
use crate::{Frame, Names, Site, Watched};

/// A chunk is written once it holds this much.
const CHUNK_SIZE: usize = 64 << 10;

/// Writes events, and each context before its first use.
pub struct Writer<W> {
    out: W,
    payload: Vec<u8>,
    chunks: u64,
    thread: Option<ThreadId>,
    operands: Operands,
    contexts: FxHashSet<ContextId>,
    frames: FxHashMap<Frame, u64>,
}

impl<W: Write> Writer<W> {
    /// Writes the file's header.
    pub fn new(mut out: W) -> io::Result<Self> {
        out.write_all(&[&MAGIC[..], &VERSION.to_le_bytes()].concat())?;
        let (payload, operands, contexts, frames) = Default::default();
        Ok(Self { out, payload, chunks: 0, thread: None, operands, contexts, frames })
    }

    /// Appends an event.
    #[inline]
    pub fn event(&mut self, event: &Event, names: &dyn Names) -> io::Result<()> {
        if event.context != ContextId::NONE && self.contexts.insert(event.context) {
            self.context(event.context, names);
        }
        let (code, operand) = codes::encode(event.op);
        if self.thread.replace(event.thread) == Some(event.thread) {
            self.payload.push(code);
        } else {
            self.payload.push(code | codes::NEW_THREAD);
            number(&mut self.payload, event.thread.0);
        }
        number(&mut self.payload, event.context.0.into());
        if let Some(operand) = operand {
            let change = operand.wrapping_sub(std::mem::replace(self.operands.latest(event.context), operand));
            number(&mut self.payload, change << 1 ^ (change.cast_signed() >> 63).cast_unsigned());
        }
        if self.payload.len() >= CHUNK_SIZE { self.flush() } else { Ok(()) }
    }

    /// Appends a thread's name.
    pub fn thread_name(&mut self, thread: ThreadId, name: &str) {
        let mut body = Vec::new();
        number(&mut body, thread.0);
        text(&mut body, name);
        self.record(codes::THREAD_NAME, &body);
    }

    /// Appends what the hooks checked.
    pub fn watched(&mut self, mut watched: Watched) {
        let mut body = Vec::new();
        watched.counts().into_iter().for_each(|count| number(&mut body, *count));
        self.record(codes::WATCHED, &body);
    }

    #[cold]
    fn context(&mut self, id: ContextId, names: &dyn Names) {
        let context = names.context(id);
        let mut body = Vec::new();
        number(&mut body, id.0.into());
        site(&mut body, context.site.as_ref());
        text(&mut body, context.label.as_deref().unwrap_or_default());
        number(&mut body, context.policy as u64);
        number(&mut body, context.stack.len() as u64);
        for frame in context.stack {
            number(&mut body, self.frame(frame));
        }
        if let Some(detail) = context.detail {
            codes::encode_detail(detail).into_iter().for_each(|value| number(&mut body, value));
            context.declared_as.into_iter().for_each(|declaration| text(&mut body, &declaration));
        }
        self.record(codes::CONTEXT, &body);
    }

    fn frame(&mut self, frame: Frame) -> u64 {
        if let Some(&known) = self.frames.get(&frame) {
            return known;
        }
        let mut body = Vec::new();
        text(&mut body, &frame.function);
        site(&mut body, frame.site.as_ref());
        self.record(codes::FRAME, &body);
        let index = self.frames.len() as u64;
        self.frames.insert(frame, index);
        index
    }

    fn record(&mut self, tag: u8, body: &[u8]) {
        self.payload.push(tag);
        number(&mut self.payload, body.len() as u64);
        self.payload.extend_from_slice(body);
    }

    /// Writes what is buffered as a chunk.
    pub fn flush(&mut self) -> io::Result<()> {
        if self.payload.is_empty() {
            return Ok(());
        }
        let length = self.payload.len().try_into().map_err(io::Error::other)?;
        self.out.write_all(&chunk_header(self.chunks, length, crc32fast::hash(&self.payload)))?;
        self.out.write_all(&self.payload)?;
        self.chunks += 1;
        self.payload.clear();
        self.out.flush()
    }

    /// Marks the dump as whole.
    pub fn finish(mut self) -> io::Result<W> {
        self.record(codes::END, &[]);
        self.flush().map(|()| self.out)
    }
}

#[inline]
fn number(out: &mut Vec<u8>, mut value: u64) {
    while value >= 0x80 {
        out.push(value as u8 | 0x80);
        value >>= 7;
    }
    out.push(value as u8);
}

fn text(out: &mut Vec<u8>, text: &str) {
    let text = &text[..text.floor_char_boundary(TEXT_LIMIT)];
    number(out, text.len() as u64);
    out.extend_from_slice(text.as_bytes());
}

fn site(out: &mut Vec<u8>, site: Option<&Site>) {
    let none = Site::default();
    let site = site.unwrap_or(&none);
    text(out, &site.file);
    number(out, site.line.into());
    number(out, site.column.into());
}
