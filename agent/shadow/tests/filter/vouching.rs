//! A read that another has vouched for must find all that it would have found by itself.

use foresee_analysis::{Config, ContextId, Order, Status};
use foresee_shadow::{Kind, Limits};

use crate::stage::{MEMORY, Stage};

const WORD: usize = MEMORY.start;
const WRITER: usize = 1;
const VOUCHER: usize = 2;
const READER: usize = 3;

fn hand_over(stage: &mut Stage, [from, to]: [usize; 2], order: Order) {
    stage.release(from);
    stage.load_flag(to, from, order);
}

fn access(stage: &mut Stage, thread: usize, kind: Kind, byte: usize, context: u32) {
    stage.thread(thread).access(kind, WORD + byte..WORD + byte + 1, ContextId(context));
}

/// The writer has written six bytes one by one, in the contexts 10 to 15, and the voucher follows that.
fn stage() -> Stage {
    let mut stage = Stage::new(Limits { idle_slots: 0, ..Limits::default() }, false);
    [WRITER, VOUCHER].into_iter().for_each(|thread| stage.fork(0, thread));
    (0..6).for_each(|byte| access(&mut stage, WRITER, Kind::WRITE, byte, 10 + byte as u32));
    hand_over(&mut stage, [WRITER, VOUCHER], Order::Acquire);
    stage
}

/// It has a moment of its own. Reads in one moment would merge into an entry that vouches for nothing.
fn voucher_reads(stage: &mut Stage, byte: usize) {
    stage.thread(VOUCHER).fence(Order::Release);
    access(stage, VOUCHER, Kind::READ, byte, 30);
}

/// Only a read that comes after another tries to vouch.
fn vouch(stage: &mut Stage) {
    (0..2).for_each(|byte| voucher_reads(stage, byte));
}

/// The writes that a read of the whole word races with.
fn races_of_read(stage: &mut Stage) -> Vec<u32> {
    stage.thread(READER).access(Kind::READ, WORD..WORD + 8, ContextId(31));
    let findings = stage.detect(Config::default());
    assert!(findings.iter().all(|it| (it.status, it.parties[1].context) == (Status::Observed, ContextId(31))));
    let mut writes = Vec::from_iter(findings.iter().map(|it| it.parties[0].context.0));
    writes.sort_unstable();
    writes
}

#[test]
fn only_a_read_that_happens_after_the_voucher_is_spared() {
    for (order, expected) in [(Order::Acquire, 0..0), (Order::Relaxed, 10..16)] {
        let mut stage = stage();
        stage.fork(0, READER);
        vouch(&mut stage);
        hand_over(&mut stage, [VOUCHER, READER], order);
        assert_eq!(races_of_read(&mut stage), Vec::from_iter(expected));
    }
}

#[test]
fn a_write_that_the_voucher_has_not_seen_still_races() {
    for writes_first in [true, false] {
        let mut stage = stage();
        stage.fork(0, READER);
        writes_first.then(|| access(&mut stage, WRITER, Kind::WRITE, 7, 17));
        vouch(&mut stage);
        (!writes_first).then(|| access(&mut stage, WRITER, Kind::WRITE, 7, 17));
        // It leaves the latest entry a read of the voucher's either way.
        voucher_reads(&mut stage, 2);
        hand_over(&mut stage, [VOUCHER, READER], Order::Acquire);
        assert_eq!(races_of_read(&mut stage), [17], "{writes_first}");
    }
}

#[test]
fn the_next_owner_of_the_vouchers_slot_is_not_spared() {
    let mut stage = stage();
    vouch(&mut stage);
    stage.threads.remove(&VOUCHER).unwrap().finish();
    stage.fork(0, READER);
    assert_eq!(stage.shadow.merged_threads(), 1);
    assert_eq!(races_of_read(&mut stage), Vec::from_iter(10..16));
}
