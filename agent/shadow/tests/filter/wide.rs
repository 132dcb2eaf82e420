//! Among many threads, atomics share their clocks. Each must still pass on just what its own write came after.

use foresee_analysis::{ContextId, Order, Status};
use foresee_shadow::{AtomicOp, Effect, Kind, Limits, Role};

use crate::stage::{MEMORY, Stage};

const WRITERS: usize = 40;

fn data(writer: usize) -> std::ops::Range<usize> {
    MEMORY.start + 8 * writer..MEMORY.start + 8 * (writer + 1)
}

fn on_flag(stage: &mut Stage, thread: usize, flag: usize, effect: Effect, order: Order) {
    let op = AtomicOp { effect, order, role: Role::None, values: [0, 1], context: ContextId(100) };
    stage.atomic(thread, data(WRITERS + 1 + flag).start, op);
}

/// Thread 0 hears from the writers, the last first, and sets a flag of its own after each.
fn hear_from_all(mut after_each: impl FnMut(&mut Stage, usize)) -> Stage {
    let mut stage = Stage::new(Limits::default(), false);
    (1..=WRITERS + 1).for_each(|thread| stage.fork(0, thread));
    for writer in (1..=WRITERS).rev() {
        stage.thread(writer).access(Kind::WRITE, data(writer), ContextId(writer as u32));
        stage.release(writer);
        stage.load_flag(0, writer, Order::Acquire);
        after_each(&mut stage, writer);
    }
    stage
}

/// The writers whose data another thread races on, once it has seen a flag.
fn unordered_after(mut stage: Stage, flag: usize) -> Vec<usize> {
    let reader = WRITERS + 1;
    on_flag(&mut stage, reader, flag, Effect::Load, Order::Acquire);
    (1..=WRITERS).for_each(|writer| stage.thread(reader).access(Kind::READ, data(writer), ContextId(101)));
    let races = stage.races();
    assert!(races.iter().all(|(status, ..)| *status == Status::Observed));
    races.into_iter().map(|(_, first, _)| first.0 as usize).collect()
}

#[test]
fn a_flag_passes_on_what_came_before_it_and_nothing_later() {
    for flag in 1..=WRITERS {
        let stage = hear_from_all(|stage, writer| on_flag(stage, 0, writer, Effect::Store, Order::Release));
        assert_eq!(unordered_after(stage, flag), Vec::from_iter(1..flag));
    }
}

#[test]
fn a_relaxed_store_passes_on_only_what_came_before_the_fence() {
    let mut stage = hear_from_all(|stage, writer| match writer {
        20 => stage.thread(0).fence(Order::Release),
        _ => on_flag(stage, 0, writer, Effect::Store, Order::Release),
    });
    on_flag(&mut stage, 0, 0, Effect::Store, Order::Relaxed);
    assert_eq!(unordered_after(stage, 0), Vec::from_iter(1..20));
}
