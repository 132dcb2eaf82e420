//! Race and deadlock prediction over a stream of events.
//!
//! Feed [`Event`]s to a [`Detector`] and collect [`Finding`]s. Nothing here starts a thread or does I/O.
//! `docs/algorithm.md` says what each engine finds and can miss.
//!
//! Imports go one way, from each row to those above it, and a test holds them to that.
//!
//! | Modules | Job |
//! |---|---|
//! | `moment`, `event`, `config`, `lockset`, `finding` | What comes in and what goes out |
//! | `prefetch`, `recent`, `slots`, `clock`, `arena` | Vector clocks and storage |
//! | `engine`, `intake` | Turning events into the steps that every engine reads |
//! | `observed`, `nfa`, `cuts`, `deadlock`, `predictor` | The engines |
//! | `selection`, `lookahead`, `withheld`, `engines` | Running them together, within a budget |
//! | `filtered`, `detector`, `check` | Runs that watch all memory; the entry point; the checker of witnesses |
//!
//! This crate is internal to Foresee and has no stable API.

#![deny(unsafe_code)]

mod arena;
pub mod check;
mod clock;
mod config;
mod cuts;
mod deadlock;
mod detector;
mod engine;
mod engines;
mod event;
mod filtered;
mod finding;
mod intake;
mod lockset;
mod lookahead;
mod moment;
mod nfa;
mod observed;
mod predictor;
mod prefetch;
mod recent;
mod selection;
mod slots;
mod withheld;

pub use config::{Bound, Config, EngineKind, GrainShape, Heuristics, MemoryLimit, Partition, Shortcuts};
pub use detector::Detector;
pub use event::{
    AccessKind, Class, ContextId, Event, Hang, Joined, Mode, ObjectId, Op, Order, Position, Sleeper, ThreadId,
};
pub use finding::{Act, Doubt, Excerpt, Finding, GivenUp, Handoff, Kind, Party, Status, Stop, Witness};
pub use intake::IllFormed;
pub use lockset::Held;
pub use moment::{Edge, Moment, Pair};
pub use prefetch::{prefetch_address, prefetch_far_beyond, prefetch_to_write};
