//! The part of Foresee that runs inside a watched program.
//!
//! The program's threads put events into one bounded channel. The agent, a background thread, analyses them, reports
//! and dumps. `docs/architecture.md` has the picture.
//!
//! Imports go one way, from the top of this list down:
//!
//! | Module | Job |
//! |---|---|
//! | `program`, `embedding` | What the library's types do on the program's threads; what the hooks use |
//! | `runs`, `process` | The life of a test, and of the process |
//! | `link` | Starts the agent, and sends to it |
//! | `agent` | What runs in the background |
//! | `channel` | The queue between the two sides |
//! | `common` | Options, tables and flags that both sides use |
//!
//! This crate is internal to Foresee and has no stable API.

#[cfg(not(unix))]
compile_error!("Foresee's `detect` feature needs a Unix system; depend on `foresee` with `default-features = false`");

mod agent;
mod channel;
mod common;
mod crash;
pub mod embedding;
mod link;
mod process;
#[cfg(feature = "library")]
mod program;
mod runs;

pub use common::steering::Scheduling;
pub use foresee_analysis::{AccessKind, Mode, Order};
pub use link::flush;
#[cfg(feature = "fault-injection")]
pub use link::{inject_interruption, inject_panic};
pub use process::configure;
#[cfg(feature = "library")]
pub use program::{Series, track};
