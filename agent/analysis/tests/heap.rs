//! What the engines take from the heap, as the allocator counts it. The counts are the same in every run.

use foresee_analysis::AccessKind::{Read, Write};
use foresee_analysis::{
    Class, Config, ContextId, Detector, Event, MemoryLimit, Mode, ObjectId, Op, Position, ThreadId,
};

type Trace = Vec<(u64, Op)>;

/// A thread adds one to a cell, under a lock.
fn count(thread: u64, cell: u64) -> [(u64, Op); 4] {
    let (lock, cell) = (ObjectId::new(Class::Lock, cell % 8), ObjectId::new(Class::Cell, cell));
    [Op::Acquire(lock, Mode::Exclusive), Op::Access(cell, Read), Op::Access(cell, Write), Op::Release(lock)]
        .map(|op| (thread, op))
}

/// The most bytes that were in use at once, and the number of findings.
fn peak(trace: &[(u64, Op)], limit: usize) -> (usize, usize) {
    let event = |&(thread, op)| Event { thread: ThreadId(thread), op, context: ContextId(1) };
    let events = Vec::from_iter((1..).map(Position).zip(trace.iter().map(event)));
    let (config, mut found) = (Config { memory_limit: MemoryLimit(limit), ..Config::default() }, Vec::new());
    let heap = allocation_counter::measure(|| {
        let mut detector = Detector::new(config);
        detector.events(&events, &mut found).unwrap();
        assert_eq!(detector.given_up().resets, 0);
    });
    (heap.bytes_max as usize, found.len())
}

#[test]
fn threads_that_run_in_turn_pass_the_limit_by_less_than_half() {
    const LIMIT: usize = 6 << 20;
    let turn = |thread| (0..5000).flat_map(move |round| count(thread, round % 500));
    let (bytes, _) = peak(&Trace::from_iter((0..32).flat_map(turn)), LIMIT);
    assert!(bytes < LIMIT * 3 / 2, "{bytes}");
}

#[test]
fn the_first_race_takes_little_more() {
    let mut trace = Trace::from_iter((0..4).flat_map(|thread| (0..5000).flat_map(move |cell| count(thread, cell))));
    let (before, _) = peak(&trace, 64 << 20);
    trace.extend([0, 1].map(|thread| (thread, Op::Access(ObjectId::new(Class::Cell, 5000), Write))));
    let (after, races) = peak(&trace, 64 << 20);
    assert_eq!(races, 1);
    assert!(after < before + before / 20, "{before} and {after}");
}

#[test]
fn shelving_stays_within_two_and_a_half_times_the_limit() {
    const LIMIT: usize = 4 << 20;
    let trace = Trace::from_iter((0..100_000).flat_map(|round| count(round % 7, round % 40_000)));
    let (bytes, _) = peak(&trace, LIMIT);
    assert!(bytes < LIMIT * 5 / 2, "{bytes}");
}
