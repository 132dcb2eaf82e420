//! Which accesses to a word with an annex pass for repeats.

use foresee_analysis::ContextId;
use foresee_shadow::{Kind, Limits};

use crate::stage::{MEMORY, Stage};

const WORD: usize = MEMORY.start + 8;

fn access(stage: &mut Stage, thread: usize, kind: Kind, byte: usize) {
    stage.access(thread, kind, WORD + byte..WORD + byte + 1, ContextId(10 + byte as u32));
}

/// The bytes whose reads would be repeats for thread 0, and those whose writes would.
fn repeats(stage: &mut Stage) -> [Vec<usize>; 2] {
    let (stamp, word) = (stage.thread(0).stamp(), stage.shadow.probe(WORD).unwrap().word(WORD));
    assert!(word.has_annex());
    [Kind::READ, Kind::WRITE].map(|kind| (0..8).filter(|byte| word.is_repeat(stamp, kind, WORD + byte, 1)).collect())
}

fn stage() -> Stage {
    let mut stage = Stage::new(Limits::default(), false);
    (0..8).for_each(|byte| access(&mut stage, 0, Kind::WRITE, byte));
    stage.fork(0, 1);
    stage
}

#[test]
fn the_bytes_of_one_moment_add_up_until_another_thread_comes() {
    let mut stage = stage();
    [1, 5].into_iter().for_each(|byte| access(&mut stage, 0, Kind::READ, byte));
    assert_eq!(repeats(&mut stage), [vec![1, 5], vec![]]);
    [2, 3].into_iter().for_each(|byte| access(&mut stage, 0, Kind::WRITE, byte));
    assert_eq!(repeats(&mut stage), [vec![2, 3], vec![2, 3]]);
    stage.release(0);
    access(&mut stage, 0, Kind::WRITE, 4);
    assert_eq!(repeats(&mut stage), [vec![4], vec![4]]);
    access(&mut stage, 1, Kind::WRITE, 4);
    access(&mut stage, 0, Kind::WRITE, 6);
    assert_eq!(repeats(&mut stage), [vec![6], vec![6]]);
}

#[test]
fn a_write_makes_way_only_for_a_read_that_comes_again() {
    let mut stage = stage();
    access(&mut stage, 0, Kind::WRITE, 0);
    access(&mut stage, 0, Kind::READ, 7);
    assert_eq!(repeats(&mut stage), [vec![0], vec![0]]);
    access(&mut stage, 0, Kind::READ, 7);
    assert_eq!(repeats(&mut stage), [vec![7], vec![]]);
}
