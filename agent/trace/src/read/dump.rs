//! The chunks of a dump.

use foresee_analysis::{ContextId, ThreadId};

use super::records::{Bytes, Records};
use super::{BATCH, Batch, Error, Input, NAMES_LIMIT, Notes, Parser, read_up_to};
use crate::dump::{CHUNK_LIMIT, MAGIC, VERSION, chunk_header};
use crate::{Context, Names, ThreadInfo, Watched};

pub(super) struct Dump<'a> {
    input: Input<'a>,
    chunks: u64,
    payload: Vec<u8>,
    unread: usize,
    records: Records,
}

impl<'a> Dump<'a> {
    pub fn new(mut input: Input<'a>) -> Result<Self, Error> {
        let mut header = Vec::new();
        read_up_to(&mut input, MAGIC.len() + 4, &mut header)?;
        if !header.starts_with(&MAGIC[..header.len().min(MAGIC.len())]) {
            return Err(Error::new("this is not a dump, STD or RapidBin trace"));
        }
        let version = header.get(MAGIC.len()..).and_then(|version| version.try_into().ok());
        match version.map(u32::from_le_bytes) {
            Some(1..=VERSION) => Ok(Self { input, chunks: 0, payload: header, unread: 0, records: Records::default() }),
            Some(0) => Err(Error::new("the dump is damaged: its version is 0")),
            Some(version) => Err(Error::new(format!(
                "the dump has format version {version}, and this Foresee reads up to version {VERSION}; upgrade it"
            ))),
            None => Err(Error::new("the dump is cut short within its header")),
        }
    }

    /// Returns whether there was a whole chunk.
    fn next_chunk(&mut self) -> Result<bool, Error> {
        read_up_to(&mut self.input, 12, &mut self.payload)?;
        if self.records.ended && !self.payload.is_empty() {
            return Err(Error::new("the dump is damaged: bytes follow its end"));
        }
        let &[length, checksum, _] = self.payload.as_chunks().0 else { return Ok(false) };
        let (length, checksum) = (u32::from_le_bytes(length), u32::from_le_bytes(checksum));
        self.chunks += 1;
        if self.payload != chunk_header(self.chunks - 1, length, checksum) {
            return Err(self.damaged("its header fails its checksum"));
        }
        if length as usize > CHUNK_LIMIT {
            return Err(Error::new(format!("chunk {} is over the limit of {} MiB", self.chunks, CHUNK_LIMIT >> 20)));
        }
        read_up_to(&mut self.input, length as usize, &mut self.payload)?;
        if self.payload.len() < length as usize {
            return Ok(false);
        }
        if crc32fast::hash(&self.payload) != checksum {
            return Err(self.damaged("it fails its checksum"));
        }
        self.unread = self.payload.len();
        Ok(true)
    }

    fn damaged(&self, how: &str) -> Error {
        Error::new(format!("the dump is damaged in chunk {}: {how}", self.chunks))
    }
}

impl Parser for Dump<'_> {
    fn parse(&mut self, batch: &mut Batch, notes: &mut Notes) -> Result<bool, Error> {
        if self.unread == 0 && !self.next_chunk()? {
            if !self.records.ended {
                let events = notes.events;
                notes.warnings.push(format!("the dump is cut short; its whole chunks hold the first {events} events"));
            }
            return Ok(false);
        }
        let mut bytes = Bytes(&self.payload[self.payload.len() - self.unread..]);
        while !bytes.0.is_empty() && batch.len() < BATCH {
            self.records.read(&mut bytes, batch, notes).map_err(|how| self.damaged(how))?;
            if self.records.bytes > NAMES_LIMIT {
                return Err(Error::too_many_names());
            }
        }
        self.unread = bytes.0.len();
        Ok(true)
    }
}

impl Names for Dump<'_> {
    fn context(&self, id: ContextId) -> Context {
        Names::context(&self.records, id)
    }

    fn thread(&self, id: ThreadId) -> ThreadInfo {
        self.records.thread(id)
    }

    fn watched(&self) -> Option<Watched> {
        self.records.watched
    }
}
