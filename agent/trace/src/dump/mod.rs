//! The dump format: a header, then checksummed chunks of records. `docs/formats.md` is its specification.

pub(crate) mod codes;
mod write;

pub use write::Writer;

/// What every dump starts with.
pub const MAGIC: [u8; 8] = *b"\x89FORESEE";
/// The version that is written, and the newest that is read.
pub const VERSION: u32 = 1;
/// The most bytes in a chunk's payload.
pub const CHUNK_LIMIT: usize = 16 << 20;
/// The most frames in a context's stack.
pub const STACK_LIMIT: usize = 1024;
/// Longer text is cut, so that no record can outgrow a chunk.
pub(crate) const TEXT_LIMIT: usize = 4096;

/// A payload's length and checksum, and a checksum of those with the chunk's number.
pub(crate) fn chunk_header(number: u64, length: u32, checksum: u32) -> [u8; 12] {
    let mut header = [0; 12];
    header[..4].copy_from_slice(&length.to_le_bytes());
    header[4..8].copy_from_slice(&checksum.to_le_bytes());
    let mut hasher = crc32fast::Hasher::new();
    hasher.update(&number.to_le_bytes());
    hasher.update(&header[..8]);
    header[8..].copy_from_slice(&hasher.finalize().to_le_bytes());
    header
}
