//! std, with Foresee's `sync` and `thread`.

#[doc(no_inline)]
pub use std::*;

pub use foresee::{sync, thread};
