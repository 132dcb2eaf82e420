//! Who waits for what, and whether anything could end the waits.

pub mod orders;
mod outside;
pub mod sleep;
pub mod tasks;
mod whereabouts;

pub use outside::{is_cut_off, note_socket_pair};
pub use whereabouts::whereabouts;
