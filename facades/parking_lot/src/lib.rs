//! parking_lot 0.12, with Foresee's locks.

pub use foresee::parking_lot::*;
