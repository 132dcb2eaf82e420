//! core, with Foresee's atomics.

#[doc(no_inline)]
pub use core::*;

/// core's, with Foresee's atomics.
pub mod sync {
    pub use foresee::sync::atomic;
}
