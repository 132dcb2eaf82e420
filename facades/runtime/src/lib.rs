//! What `cargo foresee` compiles in place of `foresee-runtime` when it watches all memory.
//!
//! The hooks see what the library's types really do, so most of this is empty. What is left passes names, spans and
//! tests on to the one agent. It is compiled in the user's own build, so its `tracing` is the user's.

#![allow(missing_docs, reason = "each item is as in `foresee-runtime`")]
#![allow(clippy::extra_unused_type_parameters, reason = "as above")]

mod hooks;
mod series;
mod spans;
pub mod track;

pub use series::{Scheduling, Series};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum AccessKind {
    Read,
    Write,
    Amend,
    Modify,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Mode {
    Exclusive,
    Shared,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Order {
    Relaxed,
    Acquire,
    Release,
    AcqRel,
}

pub fn configure(defaults: &str) {
    // SAFETY: the text is only read, during the call.
    unsafe { hooks::__foresee_configure(defaults.as_ptr(), defaults.len()) }
}

pub fn flush() {
    hooks::__foresee_flush();
}
