//! The granular-prefix automaton in deterministic form.
//!
//! Ang, Farzan and Mathur's automaton (*Enhanced Data Race Prediction Through Modular Reasoning*) guesses a prefix
//! as it reads. Valid prefixes are closed under intersection, so a pair and a grain have one least prefix. This
//! engine puts the guess off until the second access arrives, and computes that prefix as a fixed point.
//!
//! It departs from the paper in that the first grain is contiguous in its thread, not in the trace, and the second
//! has only reads. Every race comes with a correct reordering that leaves both accesses next to run.

mod closure;
mod grain;
mod history;
mod kept;
mod marks;
mod races;
mod sections;
mod sources;
mod sweep;
mod tail;

pub(crate) use history::{History, Past};
pub(crate) use races::Races;
pub(crate) use sweep::Root;

/// What the tables take for each object, in bytes.
pub(crate) const ROW: usize = size_of::<kept::Cell>() + size_of::<sources::Source>();
