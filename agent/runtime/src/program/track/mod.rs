//! What the shim's types embed and call. Each operation here is one event, or a few.

mod atomic;
mod cell;
mod identity;
mod lock;
pub mod place;
mod plain;
mod signal;
mod sleep;
mod thread;

pub use super::local::Birth;
pub use atomic::{Effect, State, atomic, fence};
pub use cell::CellTag;
pub use lock::{Hold, LockTag};
pub use plain::declare_plain;
pub use signal::{OwnedSignal, Signal};
pub use sleep::Sleep;
