//! Small programs on std and common crates, each with a repaired twin.

#[macro_use]
mod support;
mod scenarios;

use scenarios::{
    arrays, coroutines, deadlocks, files, hand_offs, hangs, hidden, locals, looks, memory, outside, patience, process,
    queues, signals, streams, tasks, unseen,
};

fn main() {
    support::run(&[
        deadlocks::ALL,
        hand_offs::ALL,
        hidden::ALL,
        looks::ALL,
        outside::ALL,
        files::ALL,
        unseen::ALL,
        locals::ALL,
        memory::ALL,
        arrays::ALL,
        process::ALL,
        coroutines::ALL,
        hangs::ALL,
        patience::ALL,
        queues::ALL,
        signals::ALL,
        streams::ALL,
        tasks::ALL,
    ]);
}
