//! What Foresee is with `detect`. Each type does its operation and tells the runtime.

#[macro_use]
mod common;
#[macro_use]
mod lazy;

#[doc(hidden)]
#[path = "expansion.rs"]
pub mod __private;
#[cfg(feature = "once_cell")]
pub mod once_cell;
#[cfg(feature = "parking_lot")]
pub mod parking_lot;
pub mod sync;
pub mod thread;

pub(crate) mod hooks {
    pub use foresee_runtime::AccessKind;
    pub use foresee_runtime::track::{CellTag, Signal, declare_plain};
}
