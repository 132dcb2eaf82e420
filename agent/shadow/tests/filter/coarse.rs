//! A coarse page must find all that its words would have found, and nothing that is not so.

use std::collections::BTreeSet;
use std::ops::Range;
use std::sync::atomic::Ordering::Relaxed;

use foresee_analysis::{ContextId, Op, Order, Pair, Status};
use foresee_shadow::{Ending, Kind, Limits, Role};

use crate::stage::{FENCES, MEMORY, PAGE, Stage, update};

const ARRAY: Range<usize> = MEMORY.start..MEMORY.start + 3 * PAGE;
const THREADS: usize = 4;

/// A copy or a loop, after its thread has acquired from some others. Each ends with a release.
#[derive(Debug)]
struct Step {
    thread: usize,
    acquires: Vec<usize>,
    kind: Kind,
    range: Range<usize>,
    item: usize,
}

fn step(random: &mut fastrand::Rng) -> Step {
    let mut end =
        || ARRAY.start + if random.u8(..8) == 0 { random.usize(..ARRAY.len()) } else { PAGE * random.usize(..=3) };
    let [first, second] = [end(), end()];
    let range = first.min(second)..first.max(second);
    let (item, is_ordered) = ([1, 4, 8, 24, ARRAY.len(), ARRAY.len()][random.usize(..6)], random.u8(..4) > 0);
    let acquires = (0..THREADS).filter(|_| is_ordered && random.u8(..8) > 0).collect();
    Step { thread: random.usize(..THREADS), acquires, kind: Kind::plain(random.u8(..4) == 0), range, item }
}

fn stage(limits: Limits) -> Stage {
    let mut stage = Stage::new(limits, false);
    (1..THREADS).for_each(|thread| stage.fork(0, thread));
    stage
}

/// The pairs of steps that are observed to race.
fn observed(steps: &[Step], limits: Limits) -> BTreeSet<(usize, usize)> {
    let mut stage = stage(limits);
    for (step, context) in steps.iter().zip(100..) {
        step.acquires.iter().for_each(|&from| stage.load_flag(step.thread, from, Order::Acquire));
        stage.go_through(step.thread, step.kind, step.range.clone(), step.item, ContextId(context));
        stage.release(step.thread);
    }
    let (events, step) = (stage.events(), |context: ContextId| context.0 as usize - 100);
    let pairs = events.array_windows().filter(|[_, (_, it)]| matches!(it.op, Op::Conflict(.., Pair::Unordered)));
    pairs.map(|[(_, earlier), (_, later)]| (step(earlier.context), step(later.context))).collect()
}

/// For each step, one bit for each that happens before it.
fn pasts(steps: &[Step]) -> Vec<u32> {
    let mut known = [0; THREADS];
    let past = |(number, step): (usize, &Step)| {
        let past = step.acquires.iter().fold(known[step.thread], |past, &from| past | known[from]);
        known[step.thread] = past | 1 << number;
        past
    };
    steps.iter().enumerate().map(past).collect()
}

fn conflict(a: &Step, b: &Step) -> bool {
    [a.kind, b.kind].contains(&Kind::WRITE) && a.range.start.max(b.range.start) < a.range.end.min(b.range.end)
}

#[test]
fn copies_and_loops_race_as_their_words_would() {
    let mut races = 0;
    for seed in 0..3000 {
        let mut random = fastrand::Rng::with_seed(seed);
        let steps = Vec::from_iter((0..random.u8(2..12)).map(|_| step(&mut random)));
        let [fine, coarse] = [false, true].map(|coarsens| observed(&steps, Limits { coarsens, ..Limits::default() }));
        let pasts = pasts(&steps);
        let precedes = |a: usize, b: usize| pasts[b] >> a & 1 == 1;
        for &(a, b) in &coarse {
            assert!(conflict(&steps[a], &steps[b]) && !precedes(a, b), "seed {seed}: {a} and {b} of {steps:#?}");
        }
        // Either shadow may keep a read that the other has replaced by one that follows it.
        let replaces =
            |new: usize, old: usize| precedes(old, new) && [old, new].iter().all(|&it| steps[it].kind == Kind::READ);
        for &(a, b) in &fine {
            let is_found = coarse.iter().any(|&(first, second)| second == b && (first == a || replaces(first, a)));
            assert!(is_found, "seed {seed}: {a} and {b} are missed in {steps:#?}");
        }
        races += fine.len();
    }
    assert!(races > 1000, "{races}");
}

#[test]
fn a_scan_reaches_just_as_far_as_its_loop() {
    for (length, item) in [(1, 1), (13, 1), (PAGE - 4, 4), (PAGE, 8), (PAGE + 8, 24)] {
        for (byte, expected) in [(length - 1, 1), (length, 0)] {
            let mut stage = stage(Limits::default());
            stage.go_through(1, Kind::WRITE, ARRAY.start..ARRAY.start + length, item, ContextId(10));
            assert!(stage.is_coarse(ARRAY.start + length - 1));
            stage.access(2, Kind::READ, ARRAY.start + byte..ARRAY.start + byte + 1, ContextId(11));
            assert_eq!(stage.races().len(), expected, "byte {byte} of {length}");
        }
    }
}

#[test]
fn a_scan_has_one_place_one_moment_and_one_lock() {
    let breaks: [(_, _, fn(&mut Stage)); _] = [
        (11, 1, |_| {}),
        (10, 1, |stage| stage.release(1)),
        (10, 1, |stage| stage.thread(1).set_printing(foresee_shadow::Printing::Output)),
        (10, 2, |_| {}),
    ];
    for (context, next, between) in breaks {
        let mut stage = stage(Limits::default());
        stage.access(1, Kind::WRITE, ARRAY.start..ARRAY.start + 1, ContextId(10));
        between(&mut stage);
        assert!(stage.is_coarse(ARRAY.start));
        assert!(!stage.thread(1).continue_scan(Kind::WRITE, ARRAY.start + next, 1, ContextId(context)));
    }
}

#[test]
fn a_scan_of_writes_replaces_what_it_has_covered() {
    let mut stage = stage(Limits::default());
    stage.access(1, Kind::WRITE, ARRAY, ContextId(10));
    stage.release(1);
    stage.load_flag(2, 1, Order::Acquire);
    // The first page uses up the moments that writes get for themselves.
    stage.go_through(2, Kind::WRITE, ARRAY.start..ARRAY.start + PAGE + 4, 4, ContextId(11));
    assert_eq!([0, PAGE].map(|offset| stage.is_coarse(ARRAY.start + offset)), [false, true]);
    for (offset, context) in [(PAGE + 3, 12), (PAGE + 4, 13)] {
        stage.access(3, Kind::READ, ARRAY.start + offset..ARRAY.start + offset + 1, ContextId(context));
    }
    assert_eq!(stage.races(), [(11, 12), (10, 13)].map(|(a, b)| (Status::Observed, ContextId(a), ContextId(b))));
}

#[test]
fn scans_that_lose_their_lines_keep_their_accesses() {
    let (mut stage, pages) = (stage(Limits::default()), (0..300).map(|page| ARRAY.start + page * PAGE));
    pages.clone().for_each(|page| stage.go_through(1, Kind::WRITE, page..page + 2, 1, ContextId(page as u32)));
    assert!(pages.clone().any(|page| !stage.is_coarse(page)));
    pages.for_each(|page| stage.access(2, Kind::READ, page + 1..page + 2, ContextId(11)));
    assert_eq!(stage.races().len(), 300);
}

#[test]
fn whatever_else_comes_to_a_coarse_page_meets_its_accesses() {
    const LATE: ContextId = ContextId(12);
    const WORD: usize = ARRAY.start + PAGE + 8;
    let others: [fn(&mut Stage); _] = [
        |stage| stage.atomic(2, WORD, update(Order::Relaxed, Role::None, [1, 2], LATE)),
        |stage| stage.thread(2).free(WORD..WORD + 8, LATE, Ending { is_read: false, leaves_mark: true }),
        |stage| stage.thread(2).free(WORD..WORD + 8, LATE, Ending::default()),
        |stage| stage.thread(2).free(ARRAY, LATE, Ending::default()),
        |stage| {
            stage.shadow.forget(WORD - 8..WORD, drop);
            stage.access(2, Kind::WRITE, WORD..WORD + 8, LATE);
        },
    ];
    for (other, length) in others.into_iter().flat_map(|other| [(other, 16), (other, PAGE)]) {
        let mut stage = stage(Limits::default());
        stage.go_through(1, Kind::READ, WORD - 8..WORD - 8 + length, 8, ContextId(10));
        assert!(stage.is_coarse(WORD));
        other(&mut stage);
        assert_eq!(stage.races(), [(Status::Observed, ContextId(10), LATE)]);
    }
}

#[test]
fn memory_that_is_handed_out_again_has_no_entries_and_no_scans() {
    let (mut stage, end) = (stage(Limits::default()), ARRAY.end - 16);
    stage.go_through(1, Kind::WRITE, ARRAY.start..end, 8, ContextId(10));
    stage.shadow.forget(ARRAY, drop);
    assert!(!stage.thread(1).continue_scan(Kind::WRITE, end, 8, ContextId(10)));
    stage.access(2, Kind::WRITE, ARRAY, ContextId(11));
    assert_eq!(stage.races(), []);
}

/// Each word has a write and a read of its own, and the last word's write is the one that may be news.
#[test]
fn reads_of_used_words_are_coarse_only_if_they_follow_every_write() {
    for (last_writer, expected) in [(1, vec![]), (3, vec![(Status::Observed, ContextId(11), ContextId(12))])] {
        let (mut stage, last) = (stage(Limits::default()), ARRAY.start + PAGE - 8);
        stage.access(last_writer, Kind::WRITE, last..last + 8, ContextId(11));
        stage.access(1, Kind::WRITE, ARRAY.start..last, ContextId(10));
        stage.release(1);
        stage.access(1, Kind::READ, ARRAY.start..last, ContextId(10));
        stage.load_flag(2, 1, Order::Acquire);
        stage.go_through(2, Kind::READ, ARRAY.start..last + 8, 1, ContextId(12));
        assert_eq!((stage.is_coarse(last), stage.races()), (expected.is_empty(), expected));
    }
}

#[test]
fn a_full_page_counts_what_it_drops_for_each_word() {
    for (coarsens, item) in [(false, 8), (true, 8), (true, PAGE)] {
        let mut stage = stage(Limits { coarsens, word_entries: 3, ..Limits::default() });
        (0..THREADS).for_each(|thread| stage.go_through(thread, Kind::READ, ARRAY, item, ContextId(10)));
        assert_eq!(stage.shadow.evicted.load(Relaxed), ARRAY.len() as u64 / 8, "{coarsens}, {item}");
    }
}

#[test]
fn only_a_thread_that_may_still_be_in_its_scan_is_fenced() {
    for (is_elsewhere, has_moved_on, fences) in [(true, false, 1), (true, true, 0), (false, false, 0)] {
        let (mut stage, before) = (stage(Limits::default()), FENCES.get());
        let scanner = stage.thread(1);
        let mut begin = || scanner.access(Kind::WRITE, ARRAY.start..ARRAY.start + 8, ContextId(10));
        if is_elsewhere {
            std::thread::scope(|scope| drop(scope.spawn(begin)))
        } else {
            begin()
        }
        has_moved_on.then(|| stage.release(1));
        stage.access(2, Kind::WRITE, ARRAY.start + 16..ARRAY.start + 24, ContextId(11));
        assert_eq!(FENCES.get() - before, fences);
        assert!(!stage.thread(1).continue_scan(Kind::WRITE, ARRAY.start + 8, 8, ContextId(10)));
    }
}
