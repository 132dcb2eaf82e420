//! The API of loom 0.7, on real threads under Foresee.
//!
//! [`model()`] makes seeded runs in place of a search, so it is not exhaustive, and has no limit on threads.

#![expect(missing_docs, reason = "loom's own documentation applies")]
#![expect(clippy::missing_safety_doc, reason = "loom's own documentation applies")]

pub mod alloc;
pub mod cell;
mod execution;
pub mod future;
pub mod lazy_static;
pub mod model;
pub mod sync;
pub mod thread;
mod turns;

cfg_select! {
    all(target_os = "linux", target_env = "gnu", target_pointer_width = "64", not(target_feature = "crt-static")) => {
        mod clock;
    }
    _ => {
        /// Here a model sees the real time.
        mod clock {
            pub fn begin_turn(_lag: std::time::Duration) {}

            pub fn end_turn() -> Option<std::time::Duration> {
                None
            }
        }
    }
}

pub use std::thread_local;

pub use model::model;

pub mod hint {
    pub use std::hint::unreachable_unchecked;

    pub use crate::turns::yield_now as spin_loop;
}

/// loom's limit, for tests that size themselves by it. It does not apply here.
pub const MAX_THREADS: usize = 5;

/// There is no search to direct, so this does nothing.
pub fn explore() {}

/// There is no search to direct, so this does nothing.
pub fn stop_exploring() {}

/// There is no search to direct, so this does nothing.
pub fn skip_branch() {}

/// Implements `Default` and `From` through `new`.
macro_rules! from_values {
    ($($name:ident),*) => {$(
        impl<T: Default> Default for $name<T> {
            #[track_caller]
            fn default() -> Self {
                T::default().into()
            }
        }

        impl<T> From<T> for $name<T> {
            #[track_caller]
            fn from(value: T) -> Self {
                Self::new(value)
            }
        }
    )*};
}
use from_values;
