//! What a thread notes without a lock must survive another thread's taking it over just then. These threads are real.

use std::sync::Barrier;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::{Acquire, Release};

use foresee_analysis::{ContextId, Op, Order, Status};
use foresee_shadow::{Kind, Limits};

use crate::stage::{MEMORY, PAGE, Stage};

fn membarrier(command: libc::c_int) -> bool {
    // SAFETY: it takes no pointer.
    unsafe { libc::syscall(libc::SYS_membarrier, command, 0, 0) == 0 }
}

/// One thread keeps reading the first half of a word. The other keeps taking the second half back.
#[test]
fn a_grant_that_is_taken_back_in_part_keeps_the_latest_reads_of_the_rest() {
    const WORD: usize = MEMORY.start;
    const READS: u32 = 20_000;
    for _ in 0..50 {
        let mut stage = Stage::new(Limits { grants_at_once: true, ..Limits::default() }, false);
        stage.access(0, Kind::WRITE, WORD + 1..WORD + 8, ContextId(3));
        [1, 2].into_iter().for_each(|thread| stage.fork(0, thread));
        let [mut reader, mut writer] = [1, 2].map(|thread| stage.threads.remove(&thread).unwrap());
        let (start, is_done, shadow) = (Barrier::new(2), AtomicBool::new(false), stage.shadow);
        let mut noted = 0;
        std::thread::scope(|scope| {
            scope.spawn(|| {
                start.wait();
                while !is_done.load(Acquire) {
                    shadow.forget(WORD + 4..WORD + 8, drop);
                }
            });
            start.wait();
            for (byte, context) in (WORD..WORD + 4).cycle().zip(100..100 + READS) {
                reader.fence(Order::Release);
                match reader.note_if_granted(byte, 1, ContextId(context)) && context % 16 != 0 {
                    true => noted += 1,
                    false => {
                        reader.access(Kind::READ, WORD + 4..WORD + 5, ContextId(4));
                        reader.access(Kind::READ, byte..byte + 1, ContextId(context));
                    }
                }
            }
            is_done.store(true, Release);
        });
        (0..4).for_each(|at| writer.access(Kind::WRITE, WORD + at..WORD + at + 1, ContextId(10 + at as u32)));
        let expected = (0..4).map(|at| (Status::Observed, ContextId(96 + READS + at), ContextId(10 + at)));
        assert_eq!(stage.races(), Vec::from_iter(expected));
        assert!(noted > READS / 2, "{noted}");
    }
}

/// One thread writes all but the last byte of each page, and the other spreads the page that it is in.
#[test]
fn a_scan_that_is_closed_meanwhile_loses_no_access() {
    if !membarrier(libc::MEMBARRIER_CMD_REGISTER_PRIVATE_EXPEDITED) {
        return eprintln!("this kernel cannot fence other threads, so there would be no scans");
    }
    let fence_others = || assert!(membarrier(libc::MEMBARRIER_CMD_PRIVATE_EXPEDITED));
    let mut stage = Stage::with_fence(Limits::default(), false, fence_others);
    [1, 2].into_iter().for_each(|thread| stage.fork(0, thread));
    let (mut scanner, shadow) = (stage.threads.remove(&1).unwrap(), stage.shadow);
    let pages = (0..300).map(|page| MEMORY.start + page * PAGE);
    let start = Barrier::new(2);
    std::thread::scope(|scope| {
        scope.spawn(|| {
            for page in pages.clone() {
                start.wait();
                let is_coarse = || shadow.probe(page).is_some_and(|probe| probe.is_coarse(page));
                (0..10_000).take_while(|_| !is_coarse()).for_each(|_| std::thread::yield_now());
                shadow.forget(page + PAGE - 1..page + PAGE, drop);
            }
        });
        for page in pages.clone() {
            start.wait();
            for byte in page..page + PAGE - 1 {
                if !scanner.continue_scan(Kind::WRITE, byte, 1, ContextId(10)) {
                    scanner.access(Kind::WRITE, byte..byte + 1, ContextId(10));
                }
            }
        }
    });
    let bytes = pages.flat_map(|page| page..page + PAGE - 1);
    bytes.clone().for_each(|byte| stage.access(2, Kind::WRITE, byte..byte + 1, ContextId(byte as u32)));
    let raced = stage.events().into_iter().filter(|(_, event)| matches!(event.op, Op::Conflict(..)));
    assert!(raced.map(|(_, event)| event.context.0 as usize).eq(bytes));
}
