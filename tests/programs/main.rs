//! `scenario NAME [fixed]` runs one small program, or its repaired twin.
//!
//! The lines that a report must name end in `// !`.

mod deadlocks;
mod hangs;
mod harmless;
mod lifecycle;
mod races;
mod unsafe_code;

use std::sync::atomic::{AtomicBool, Ordering};

use foresee::thread;

type Scenario = (&'static str, fn(bool));

macro_rules! scenarios {
    ($($name:ident)*) => {
        pub const ALL: &[crate::Scenario] = &[$((stringify!($name), $name)),*];
    };
}
use scenarios;

/// Runs two threads strictly one after the other, by a means that Foresee cannot see, as a long sleep would.
fn in_turn(first: impl FnOnce() + Send, second: impl FnOnce() + Send) {
    let done = AtomicBool::new(false);
    thread::scope(|scope| {
        let spawn = |name: &str| thread::Builder::new().name(name.into());
        let first = || {
            first();
            done.store(true, Ordering::Release);
        };
        let second = || {
            wait_for(&done);
            second();
        };
        spawn("first").spawn_scoped(scope, first).unwrap();
        spawn("second").spawn_scoped(scope, second).unwrap();
    });
}

fn wait_for(flag: &AtomicBool) {
    while !flag.load(Ordering::Acquire) {
        thread::yield_now();
    }
}

#[foresee::main(strip_path_prefix = "/no/such/prefix")]
fn main() {
    let arguments: Vec<_> = std::env::args().collect();
    let all = [races::ALL, unsafe_code::ALL, deadlocks::ALL, hangs::ALL, harmless::ALL, lifecycle::ALL].concat();
    let (_, scenario) = all.iter().find(|(name, _)| *name == arguments[1]).expect("the scenario exists");
    scenario(arguments.len() > 2);
}
