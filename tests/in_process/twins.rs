//! The twins of parking_lot and once_cell behave as the originals do.

macro_rules! against {
    ($name:ident, $($root:tt)*) => {
        mod $name {
            use $($root)*::{once_cell, parking_lot};
            include!("twins_usage.rs");
        }
    };
}

mod real {
    pub use {::once_cell, ::parking_lot};
}

against!(originals, crate::real);
against!(tracked, foresee);
