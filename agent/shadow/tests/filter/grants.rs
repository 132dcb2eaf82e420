//! A read of bytes that its thread has been granted must race as any other, at its own moment and with its own stack.

use std::collections::BTreeSet;
use std::ops::Range;

use foresee_analysis::{ContextId, Order, Status};
use foresee_shadow::{Kind, Limits, Role};

use crate::stage::{MEMORY, Stage, update};

const WORD: usize = MEMORY.start;
const READER: usize = 1;
const WRITER: usize = 2;
const WRITE: ContextId = ContextId(9);

/// Reads as the hooks would, and says whether that was only noted.
fn read(stage: &mut Stage, thread: usize, range: Range<usize>, context: u32) -> bool {
    let probe = stage.shadow.probe(range.start);
    let is_noted =
        probe.is_some_and(|it| stage.thread(thread).note_range_if_granted(it, range.clone(), ContextId(context)));
    if !is_noted {
        stage.access(thread, Kind::READ, range, ContextId(context));
    }
    is_noted
}

/// The reader has gone through the first half of a word, in the contexts 10 to 13, and has been granted it.
fn stage(prepare: impl Fn(&mut Stage)) -> Stage {
    let mut stage = Stage::new(Limits { idle_slots: 0, ..Limits::default() }, false);
    stage.access(0, Kind::WRITE, WORD..WORD + 8, ContextId(3));
    [READER, WRITER].into_iter().for_each(|thread| stage.fork(0, thread));
    prepare(&mut stage);
    let noted = [0, 1, 2, 3].map(|at| read(&mut stage, READER, WORD + at..WORD + at + 1, 10 + at as u32));
    assert!(noted[3]);
    stage
}

#[test]
fn a_write_meets_each_threads_latest_read_of_its_byte() {
    const READERS: [usize; 3] = [1, 3, 4];
    let (mut noted, mut races) = (0, 0);
    for seed in 0..3000 {
        let mut random = fastrand::Rng::with_seed(seed);
        let grant_lines = [1, 2, Limits::default().grant_lines][random.usize(..3)];
        let mut stage = Stage::new(Limits { grant_lines, ..Limits::default() }, false);
        (1..5).for_each(|thread| stage.fork(0, thread));
        // For each reader and byte, the context of the latest read, unless the writer follows that.
        let mut unordered = [[None; 24]; READERS.len()];
        for context in 100..random.u32(110..300) {
            let (reader, size) = (random.usize(..READERS.len()), [1, 1, 2, 4, 8, 13][random.usize(..6)]);
            let start = random.usize(..=24 - size);
            noted += u32::from(read(&mut stage, READERS[reader], WORD + start..WORD + start + size, context));
            unordered[reader][start..start + size].fill(Some(ContextId(context)));
            stage.release(READERS[reader]);
            if random.u8(..16) == 0 {
                stage.load_flag(WRITER, READERS[reader], Order::Acquire);
                unordered[reader] = [None; 24];
            }
        }
        let byte = random.usize(..24);
        let kind = [Kind::WRITE, Kind::WRITE, Kind::UNCHECKED_WRITE][random.usize(..3)];
        if kind != Kind::WRITE {
            // It takes the byte back, races with nothing, and leaves the reads for the next write.
            stage.access(WRITER, kind, WORD + byte..WORD + byte + 1, ContextId(8));
        }
        stage.access(WRITER, Kind::WRITE, WORD + byte..WORD + byte + 1, WRITE);
        let expected = unordered.iter().filter_map(|reads| Some(reads[byte]?.0));
        let found = stage.races().into_iter().filter(|race| race.0 == Status::Observed).map(|race| race.1.0);
        let found = BTreeSet::from_iter(found);
        assert_eq!(found, expected.collect(), "seed {seed}");
        races += found.len();
    }
    assert!(noted > 50_000 && races > 3000, "{noted} reads were noted, and {races} raced");
}

#[test]
fn a_byte_whose_write_is_not_behind_the_thread_is_not_granted() {
    let mut stage = stage(|stage| stage.access(WRITER, Kind::WRITE, WORD + 7..WORD + 8, WRITE));
    assert!(read(&mut stage, READER, WORD + 4..WORD + 7, 20) && !read(&mut stage, READER, WORD + 7..WORD + 8, 21));
    assert_eq!(stage.races(), [(Status::Observed, WRITE, ContextId(21))]);
}

#[test]
fn a_write_takes_back_only_its_own_bytes() {
    let mut stage = stage(|_| {});
    stage.access(WRITER, Kind::WRITE, WORD + 7..WORD + 8, WRITE);
    assert!(read(&mut stage, READER, WORD + 6..WORD + 7, 20) && !read(&mut stage, READER, WORD + 7..WORD + 8, 21));
    stage.access(WRITER, Kind::WRITE, WORD + 6..WORD + 7, WRITE);
    assert_eq!(stage.races(), [(Status::Observed, WRITE, ContextId(21)), (Status::Observed, ContextId(20), WRITE)]);
}

#[test]
fn an_atomic_write_takes_bytes_back_too() {
    let mut stage = stage(|_| {});
    assert!(read(&mut stage, READER, WORD + 4..WORD + 8, 20));
    stage.atomic(WRITER, WORD + 4, update(Order::Relaxed, Role::None, [1, 2], WRITE));
    assert_eq!(stage.races(), [(Status::Observed, ContextId(20), WRITE)]);
}

#[test]
fn memory_that_is_handed_out_again_has_no_reads() {
    let mut stage = stage(|_| {});
    stage.shadow.forget(WORD..WORD + 8, drop);
    (0..8).for_each(|at| stage.access(WRITER, Kind::WRITE, WORD + at..WORD + at + 1, ContextId(30 + at as u32)));
    assert!(!read(&mut stage, READER, WORD + 3..WORD + 4, 20));
    assert_eq!(stage.races(), [(Status::Observed, ContextId(33), ContextId(20))]);
}

#[test]
fn a_grant_serves_only_under_the_lock_that_it_was_made_under() {
    let mut stage = stage(|_| {});
    stage.atomic(READER, WORD + 256, update(Order::Acquire, Role::MutexLock, [0, 1], ContextId(4)));
    assert!(!read(&mut stage, READER, WORD + 4..WORD + 5, 20));
}

#[test]
fn the_next_owner_of_a_slot_has_none_of_its_grants() {
    let mut stage = stage(|stage| {
        stage.access(WRITER, Kind::WRITE, WORD + 7..WORD + 8, WRITE);
        stage.release(WRITER);
        stage.load_flag(READER, WRITER, Order::Acquire);
    });
    assert!(read(&mut stage, READER, WORD + 7..WORD + 8, 20));
    stage.threads.remove(&READER).unwrap().finish();
    stage.fork(0, 3);
    assert_eq!(stage.shadow.merged_threads(), 1);
    // So it has the table too.
    stage.access(0, Kind::WRITE, WORD + 8..WORD + 16, ContextId(3));
    (8..12).for_each(|at| _ = read(&mut stage, 3, WORD + at..WORD + at + 1, 30 + at as u32));
    assert!(!read(&mut stage, 3, WORD + 7..WORD + 8, 21));
    assert!(stage.races().contains(&(Status::Observed, WRITE, ContextId(21))));
}

#[test]
fn tables_stay_within_their_budgets() {
    let limits = Limits::default();
    for (limits, expected) in [
        (limits, [true, true, true]),
        (Limits { grant_bytes: 1, ..limits }, [true, false, true]),
        (Limits { address_space: 8 << 30, ..limits }, [false; 3]),
    ] {
        let mut stage = Stage::new(limits, false);
        let is_granted = |word| (0..8).any(|at| read(&mut stage, 0, word + at..word + at + 1, 10 + at as u32));
        assert_eq!([WORD, WORD + 512, WORD + 8].map(is_granted), expected);
    }
}

#[test]
fn a_word_that_keeps_changing_is_not_granted() {
    let mut stage = stage(|_| {});
    let mut walk_after = |is_written: bool| {
        is_written.then(|| stage.access(READER, Kind::WRITE, WORD + 7..WORD + 8, WRITE));
        stage.release(READER);
        (0..8).map(|at| read(&mut stage, READER, WORD + at..WORD + at + 1, 20 + at as u32)).collect::<Vec<_>>()[7]
    };
    assert!((0..20).all(|_| !walk_after(true)));
    assert!((0..20).any(|_| walk_after(false)));
}
