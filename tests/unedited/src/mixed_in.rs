//! A program that uses the library and `tracing`, beside plain std.

#[macro_use]
mod support;

use foresee::annotate;
use foresee::cell::Shared;
use support::{heap, in_turn};

scenarios!(cell_and_pointer accepted traced);

/// The library alone would see neither the pointer nor, in the twin, std's channel.
fn cell_and_pointer(fixed: bool) {
    let (cell, data, (sender, receiver)) = (Shared::new(0), heap(), std::sync::mpsc::channel());
    annotate::name(&cell, "total");
    let first = || {
        cell.set(1); // !
        store!(data); // !
        fixed.then(|| sender.send(()));
    };
    let second = || {
        fixed.then(move || receiver.recv());
        cell.set(2); // !
        load!(data); // !
    };
    in_turn(first, second);
}

fn accepted(fixed: bool) {
    let cell = Shared::new(0);
    fixed.then(|| annotate::benign_race(&cell));
    in_turn(|| cell.set(1), || cell.set(2)); // !
}

fn traced(fixed: bool) {
    tracing_subscriber::fmt().without_time().init();
    let (cell, other) = (Shared::new(0), Shared::new(0));
    let (span, second) = (tracing::info_span!("load"), if fixed { &other } else { &cell });
    span.in_scope(|| tracing::info!("begun"));
    in_turn(|| span.in_scope(|| cell.set(1)), || second.set(2)); // !
}

#[foresee::main(exitcode = 67)]
fn main() {
    support::run(&[ALL]);
}
