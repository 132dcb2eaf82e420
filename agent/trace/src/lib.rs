//! Trace files, and the names behind a trace's ids.
//!
//! This crate is internal to Foresee and has no stable API. `docs/formats.md` describes the files.

#![forbid(unsafe_code)]

mod context;
pub mod dump;
#[cfg(feature = "read")]
mod read;
mod roster;

pub use context::{Context, Detail, Frame, Names, RacePolicy, Site, ThreadInfo, Watched};
#[cfg(feature = "read")]
pub use read::{Batch, Error, Format, Reader};
pub use roster::Roster;
