//! Telling the user what a swap of types could not do.

use std::env;

use super::{Attempt, ParkingLot};
use crate::output::tell;

/// Errors that a swapped type can cause, and words by which it shows in them.
const MISMATCHES: [&str; 7] = ["E0277", "E0308", "E0432", "E0433", "E0599", "E0631", "E0053"];
const SWAPPED: &str =
    "foresee Mutex RwLock Condvar Atomic Sender Receiver JoinHandle Thread Once LazyLock Barrier parking_lot";
const DESTRUCTOR_IN_CONST: &str = "E0493";
const WATCH: &str = "help: `cargo foresee` without `--track locks` swaps no types, and sees everything";

fn package() -> String {
    env::var("CARGO_PKG_NAME").unwrap_or_default()
}

pub(super) fn built(attempt: Attempt) {
    let unseen = "so what they order is not seen, and a cycle that they rule out may be reported";
    let parking_lot = match attempt.parking_lot {
        ParkingLot::Twin => None,
        ParkingLot::Raw => {
            Some("needs lock_api's own types, so a cycle of parking_lot's locks is only suspected".into())
        }
        ParkingLot::Real => Some(format!("builds only with parking_lot's own locks, {unseen}")),
    };
    let core = (!attempt.swaps_core).then(|| format!("builds only with core's own atomics, {unseen}"));
    for loss in parking_lot.into_iter().chain(core) {
        tell(&format!("warning: `{}` {loss}\n{WATCH}", package()));
    }
}

pub(super) fn failed(messages: &str, is_chosen: bool) {
    let package = package();
    let is_mismatch =
        |line: &str| MISMATCHES.iter().any(|it| line.contains(it)) && SWAPPED.split(' ').any(|it| line.contains(it));
    let note = match (messages.lines().any(is_mismatch), is_chosen) {
        (true, true) => format!(
            "note: `cargo foresee` gave `{package}` Foresee's locks, channels, atomics and threads in place of std's. \
             The error above may be one of those types meeting a dependency that still has std's.\n\
             help: swap in that dependency too, with `--include-package NAME`, or\n\
             help: leave this package unchecked, with `--exclude-package {package}`"
        ),
        (true, false) => format!(
            "note: `{package}` still has std's locks, channels, atomics and threads. \
             The error above may be one of those types meeting a package in which `cargo foresee` swapped them.\n\
             help: swap in this package too, with `--include-package {package}` or by not excluding it, or\n\
             help: leave the other unchecked, with `--exclude-package NAME`"
        ),
        (false, true) if messages.contains(DESTRUCTOR_IN_CONST) => format!(
            "note: `cargo foresee` gave `{package}` Foresee's locks in place of std's. \
             They have destructors, so a `const fn` cannot take apart a value that holds one."
        ),
        _ => return,
    };
    tell(&format!("{note}\n{WATCH}"));
}
