//! A thread that takes over a clock slot must not inherit what the last owner had checked.

use foresee_analysis::{ContextId, Order, Status};
use foresee_shadow::{Effect, Kind, Limits, Role};

use crate::stage::{MEMORY, Stage, update};

/// The first reader follows the writer, and may read often enough to lend its entry.
#[test]
fn the_next_owner_of_a_slot_races_where_the_last_did_not() {
    let (word, flag, [writer, first_reader, second_reader]) = (MEMORY.start, MEMORY.start + 64, [1, 2, 3]);
    for reads in [1, 3] {
        let mut stage = Stage::new(Limits { idle_slots: 0, ..Limits::default() }, false);
        stage.fork(0, writer);
        stage.fork(0, first_reader);
        // Three writes make an annex.
        for byte in 0..3 {
            stage.thread(writer).access(Kind::WRITE, word + byte..word + byte + 1, ContextId(10 + byte as u32));
        }
        stage.thread(writer).guess_atomic(flag, Effect::Store, Order::Release, ContextId(20));
        stage.thread(first_reader).guess_atomic(flag, Effect::Load, Order::Acquire, ContextId(21));
        for _ in 0..reads {
            stage.thread(first_reader).access(Kind::READ, word..word + 1, ContextId(30));
            stage.thread(first_reader).fence(Order::Release);
        }
        stage.threads.remove(&first_reader).unwrap().finish();
        stage.fork(0, second_reader);
        assert_eq!(stage.shadow.merged_threads(), 1);
        stage.thread(second_reader).access(Kind::READ, word..word + 1, ContextId(31));

        assert_eq!(stage.races(), [(Status::Observed, ContextId(10), ContextId(31))], "after {reads} reads");
    }
}

/// The first updater follows a plain write of the atomic, so its own write could be renewed.
#[test]
fn the_next_owner_of_a_slot_does_not_renew_the_write_of_the_last() {
    let (word, flag, [writer, first, second]) = (MEMORY.start, MEMORY.start + 64, [1, 2, 3]);
    let mut stage = Stage::new(Limits { idle_slots: 0, ..Limits::default() }, false);
    stage.fork(0, writer);
    stage.fork(0, first);
    stage.thread(writer).access(Kind::WRITE, word..word + 4, ContextId(10));
    stage.thread(writer).guess_atomic(flag, Effect::Store, Order::Release, ContextId(20));
    stage.thread(first).guess_atomic(flag, Effect::Load, Order::Acquire, ContextId(21));
    stage.atomic(first, word, update(Order::Relaxed, Role::None, [7, 8], ContextId(30)));
    stage.threads.remove(&first).unwrap().finish();
    stage.fork(0, second);
    assert_eq!(stage.shadow.merged_threads(), 1);
    stage.atomic(second, word, update(Order::Relaxed, Role::None, [8, 9], ContextId(31)));

    assert_eq!(stage.races(), [(Status::Observed, ContextId(10), ContextId(31))]);
}
