pub mod deadlocks;
pub mod hand_offs;
pub mod hangs;
pub mod hidden;
pub mod memory;
pub mod patience;
pub mod process;
pub mod tasks;
