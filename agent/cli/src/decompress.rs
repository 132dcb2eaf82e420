//! Undoing gzip and zstd, within a limit.

use std::cell::Cell;
use std::io::{self, Cursor, ErrorKind, Read};
use std::rc::Rc;

/// Compressed input may grow to this much, and this many times its own size. Real traces shrink about fifty-fold.
const FREE_BYTES: u64 = 512 << 20;
const RATIO: u64 = 500;
/// This much is first decompressed and thrown away, which refuses a bomb far sooner than analysing it would.
const PROBE: u64 = 2 << 20;

/// A reader, and how many bytes it has given.
pub struct Counted(pub Box<dyn Read>, pub Rc<Cell<u64>>);

impl Read for Counted {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.0.read(buffer).inspect(|&count| self.1.update(|total| total + count as u64))
    }
}

#[derive(Clone, Copy)]
enum Codec {
    Gzip,
    Zstd,
}

/// Tells the codec, if there is one, from the first bytes.
pub fn decompress(Counted(mut raw, consumed): Counted) -> io::Result<Box<dyn Read>> {
    let mut head = Vec::new();
    raw.by_ref().take(4).read_to_end(&mut head)?;
    let codec = match head[..] {
        [0x1F, 0x8B, ..] => Codec::Gzip,
        // The second is a skippable frame, which some compressors write first.
        [0x28, 0xB5, 0x2F, 0xFD] | [0x50..=0x5F, 0x2A, 0x4D, 0x18] => Codec::Zstd,
        _ => return Ok(Box::new(Counted(Box::new(Cursor::new(head).chain(raw)), consumed))),
    };
    raw.by_ref().take(PROBE).read_to_end(&mut head)?;
    let mut probe = Expanding::new(codec, Counted(Box::new(Cursor::new(head.clone())), Rc::default()))?;
    match io::copy(&mut probe, &mut io::sink()) {
        Err(error) if error.kind() == ErrorKind::FileTooLarge => Err(error),
        // Any other error may only be where the probe ends.
        _ => Ok(Box::new(Expanding::new(codec, Counted(Box::new(Cursor::new(head).chain(raw)), consumed))?)),
    }
}

struct Expanding {
    name: &'static str,
    decoder: Box<dyn Read>,
    consumed: Rc<Cell<u64>>,
    produced: u64,
}

impl Expanding {
    fn new(codec: Codec, raw: Counted) -> io::Result<Self> {
        let consumed = raw.1.clone();
        let (name, decoder): (_, Box<dyn Read>) = match codec {
            Codec::Gzip => ("gzip", Box::new(flate2::read::MultiGzDecoder::new(raw))),
            Codec::Zstd => ("zstd", Box::new(zstd::Decoder::new(raw)?)),
        };
        Ok(Self { name, decoder, consumed, produced: 0 })
    }
}

impl Read for Expanding {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let explain = |error: io::Error| io::Error::new(error.kind(), format!("cannot undo {}: {error}", self.name));
        let count = self.decoder.read(buffer).map_err(explain)?;
        self.produced += count as u64;
        if self.produced > FREE_BYTES + RATIO * self.consumed.get() {
            let cause = format!(
                "it decompresses to over the limit of {} MiB and {RATIO} times its size; \
                 if that is right, decompress it first",
                FREE_BYTES >> 20
            );
            return Err(io::Error::new(ErrorKind::FileTooLarge, cause));
        }
        Ok(count)
    }
}
