//! A read that is noted only in its thread's table must race as any other.

use foresee_analysis::{ContextId, Order, Status};
use foresee_shadow::{AtomicOp, Effect, Kind, Limits, Role};

use crate::stage::{MEMORY, Stage, update};

/// The plain write follows the update, but not the load after it.
#[test]
fn a_load_after_its_threads_own_update_is_kept() {
    let (word, flag, [owner, writer]) = (MEMORY.start, MEMORY.start + 64, [1, 2]);
    let mut stage = Stage::new(Limits { lends_at_once: true, ..Limits::default() }, false);
    stage.fork(0, owner);
    stage.fork(0, writer);
    let change = update(Order::Relaxed, Role::None, [7, 8], ContextId(11));
    stage.atomic(owner, word, AtomicOp { effect: Effect::Load, values: [7; 2], context: ContextId(10), ..change });
    stage.atomic(owner, word, change);
    stage.thread(owner).guess_atomic(flag, Effect::Store, Order::Release, ContextId(20));
    assert!(stage.thread(owner).reload(word, 4, Order::Relaxed, ContextId(12)), "the loan is still open");
    stage.thread(writer).guess_atomic(flag, Effect::Load, Order::Acquire, ContextId(21));
    stage.thread(writer).access(Kind::WRITE, word..word + 4, ContextId(30));

    assert_eq!(stage.races(), [(Status::Observed, ContextId(12), ContextId(30))]);
}

#[test]
fn a_word_that_was_written_in_parts_is_lent_only_outside_an_exclusive_section() {
    let (word, flag, mutex) = (MEMORY.start, MEMORY.start + 64, MEMORY.start + 128);
    for is_locked in [false, true] {
        let mut stage = Stage::new(Limits::default(), false);
        (0..8).for_each(|at| stage.access(0, Kind::WRITE, word + at..word + at + 1, ContextId(10 + at as u32)));
        if is_locked {
            stage.atomic(0, mutex, update(Order::Acquire, Role::MutexLock, [0, 1], ContextId(20)));
        }
        for _ in 0..4 {
            stage.thread(0).guess_atomic(flag, Effect::Store, Order::Release, ContextId(21));
            stage.access(0, Kind::READ, word..word + 8, ContextId(30));
        }
        let shadow = stage.shadow.probe(word).unwrap().word(word);
        assert_eq!(stage.thread(0).reread(shadow, word, 8, ContextId(30)), !is_locked);
    }
}
