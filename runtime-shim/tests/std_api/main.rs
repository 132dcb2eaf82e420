//! One file of std usage, against std and against Foresee. CI also runs it without `detect`.

#![expect(clippy::duplicate_mod, reason = "that is the point")]

#[path = "."]
mod with_std {
    use std::{cell, sync, thread};
    mod usage;
}

#[path = "."]
mod with_foresee {
    use foresee::{cell, sync, thread};
    mod usage;
}
