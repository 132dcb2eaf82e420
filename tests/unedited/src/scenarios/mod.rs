pub mod deadlocks;
pub mod hand_offs;
pub mod hidden;
pub mod memory;
pub mod process;
