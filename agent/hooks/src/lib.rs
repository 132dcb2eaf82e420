//! What `cargo foresee` links into a program whose memory it watches.
//!
//! It is built into one object, with a std and an allocator of its own. So it has no hooks itself, takes nothing from
//! the program's allocator, and adds no trait impls to the program's crates. The object exports only:
//!
//! - `__foresee_*`: the functions that instrumented code calls, in [`compiled`];
//! - `foresee_interposed_*` and `foresee_allocator_*`, which lose that prefix and stand in for the C library's, in
//!   [`interposed`].
//!
//! Both pass what they see to `foresee-shadow`, whose events go through the channel to the usual agent.

#![cfg(all(target_os = "linux", target_arch = "x86_64", target_env = "gnu"))]

pub mod abi;
mod barrier;
pub mod compiled;
mod constants;
mod contexts;
mod hangs;
mod heap;
pub mod interposed;
mod kernel;
mod labels;
mod libraries;
mod local;
mod memory;
mod process;
mod spinning;
mod state;
mod syscall;
mod threads;
