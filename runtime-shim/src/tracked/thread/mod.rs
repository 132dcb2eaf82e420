//! Tracked twins of `std::thread`. What needs no tracking, such as `sleep`, is re-exported.

mod park;
mod scoped;
mod spawn;

#[doc(no_inline)]
pub use std::thread::*;

#[expect(deprecated)]
pub use park::park_timeout_ms;
pub use park::{Thread, current, park, park_timeout};
pub use scoped::{Scope, ScopedJoinHandle, scope};
pub use spawn::{Builder, JoinHandle, spawn};
