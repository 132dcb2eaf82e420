//! Small programs on std and common crates, each with a repaired twin.

#[macro_use]
#[path = "../support.rs"]
mod support;

mod deadlocks;
mod hand_offs;
mod hidden;
mod memory;
mod process;

fn main() {
    support::run(&[deadlocks::ALL, hand_offs::ALL, hidden::ALL, memory::ALL, process::ALL]);
}
