//! The runtime's own synchronisation. `tests/loom.rs` compiles these files against loom's atomics.

mod flush;
mod gate;
mod stamp;

use std::sync::atomic::{AtomicBool, AtomicU8, AtomicU64};
use std::thread::yield_now;

pub(crate) use flush::Tickets;
pub(crate) use gate::Gate;
pub(crate) use stamp::Stamp;
