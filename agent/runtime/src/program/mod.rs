//! What the library's types do on the program's own threads.

#[cfg(all(target_os = "linux", target_env = "gnu", not(target_feature = "crt-static")))]
mod exec;
#[cfg(all(target_os = "linux", target_env = "gnu", not(target_feature = "crt-static")))]
mod interpose;
mod local;
mod origin;
mod series;
mod stack_cache;
mod stacks;
mod stamp;
mod steering;
mod symbols;
pub mod track;

pub use series::Series;

/// `tests/loom.rs` puts loom's in their place.
mod primitives {
    pub use std::sync::atomic::AtomicBool;
    pub use std::thread::yield_now;
}

/// Whether the start and join of every thread are seen.
const SEES_ALL_THREADS: bool = cfg!(all(target_os = "linux", target_env = "gnu", not(target_feature = "crt-static")));
