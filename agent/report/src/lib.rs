//! From the analysis's findings to what people and programs read.
//!
//! This crate is internal to Foresee and has no stable API. The JSON that it writes is stable.

#![forbid(unsafe_code)]

mod collector;
mod describe;
mod frames;
mod headroom;
mod json;
mod model;
mod options;
mod plan;
mod render;
mod suppressions;
pub mod waiting;

pub use collector::{Collector, Policy, Recorded};
pub use describe::site;
pub use frames::is_in_std;
pub use model::{
    Action, Doubt, Finding, GivenUp, HeldLock, Kind, Manner, Memory, Object, Party, Report, Reproduction, Status,
    Summary, Thread, Wait, Waiter, WitnessStep,
};
pub use options::{Options, seconds};
pub use plan::{Planner, Target};
pub use render::{Format, Text, printable};
pub use suppressions::Suppressions;

/// The environment variable that names the folder in which each process leaves its report for `cargo foresee`.
pub const TALLY_VARIABLE: &str = "FORESEE_TALLY";
/// The exit code when there are findings.
pub const EXIT_FINDINGS: u8 = 66;
/// The exit code for bad usage or input, and when a run could not be checked.
pub const EXIT_TROUBLE: u8 = 2;
