//! Small programs on std and common crates, each with a repaired twin.

#[macro_use]
mod support;
mod scenarios;

use scenarios::{
    arrays, coroutines, deadlocks, endings, files, hand_offs, hangs, hidden, locals, looks, mappings, memory, outside,
    patience, process, queues, sharing, signals, streams, tasks, unseen,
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
        mappings::ALL,
        sharing::ALL,
        arrays::ALL,
        process::ALL,
        endings::ALL,
        coroutines::ALL,
        hangs::ALL,
        patience::ALL,
        queues::ALL,
        signals::ALL,
        streams::ALL,
        tasks::ALL,
    ]);
}
