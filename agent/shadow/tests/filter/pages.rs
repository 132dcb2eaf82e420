//! When the shadow takes pages from the system, and when it gives them back.

use foresee_analysis::ContextId;
use foresee_shadow::{Ending, Kind, Limits, Word};

use crate::stage::{MEMORY, PAGE, Stage};

fn is_mapped(word: &Word) -> bool {
    let (page, mut state) = (std::ptr::from_ref(word).map_addr(|address| address & !4095), 0);
    // SAFETY: it writes one byte for the one page.
    assert_eq!(unsafe { libc::mincore(page.cast_mut().cast(), 1, &raw mut state) }, 0);
    state & 1 != 0
}

fn faults_so_far() -> usize {
    // SAFETY: zeros are a valid value, which it fills in.
    unsafe {
        let mut usage = std::mem::zeroed();
        assert_eq!(libc::getrusage(libc::RUSAGE_THREAD, &raw mut usage), 0);
        usage.ru_minflt as usize
    }
}

/// It must be written before it is read, or its second fault interrupts every core.
#[test]
fn a_fresh_page_takes_one_fault_however_it_is_first_used() {
    const PAGES: usize = 100;
    for (kind, size) in [Kind::READ, Kind::WRITE].into_iter().flat_map(|kind| [1, 8, 40].map(|size| (kind, size))) {
        let mut stage = Stage::new(Limits::default(), false);
        let (thread, before) = (stage.thread(0), faults_so_far());
        for start in (MEMORY.start + 8..).step_by(2 * PAGE).take(PAGES) {
            match size {
                ..=8 => thread.access_word(kind, start..start + size, ContextId(10), kind == Kind::READ),
                _ => thread.access(kind, start..start + size, ContextId(10)),
            }
        }
        let faults = faults_so_far() - before;
        assert!(faults < PAGES * 3 / 2, "{kind:?} of {size}: {faults}");
    }
}

#[test]
fn asking_whether_an_access_is_a_repeat_leaves_a_fresh_page_alone() {
    let (used, fresh) = (MEMORY.start + 8, MEMORY.start + (64 << 10));
    let mut stage = Stage::new(Limits::default(), false);
    stage.access(0, Kind::WRITE, used..used + 8, ContextId(10));
    let (stamp, probe) = (stage.thread(0).stamp(), stage.shadow.probe(used).unwrap());
    for (address, is_used) in [(used, true), (fresh, false)] {
        assert_eq!(probe.has_all(stamp, Kind::WRITE, address..address + 8), is_used);
        assert_eq!(probe.has_all(stamp, Kind::READ, address + 1..address + 5), is_used);
        assert_eq!(is_mapped(probe.word(address)), is_used);
    }
}

#[test]
fn an_array_that_is_filled_read_and_freed_from_end_to_end_takes_no_words() {
    let (mut stage, array) = (Stage::new(Limits::default(), false), MEMORY.start..MEMORY.start + 100 * PAGE);
    stage.go_through(0, Kind::WRITE, array.clone(), 4, ContextId(10));
    for (reader, item) in [(1, 1), (2, 48), (3, array.len())] {
        stage.fork(0, reader);
        stage.go_through(reader, Kind::READ, array.clone(), item, ContextId(11));
    }
    stage.thread(0).free(array.clone(), ContextId(12), Ending::default());
    assert_eq!(stage.races().len(), 3, "the free follows none of the readers");
    assert!(array.step_by(PAGE).all(|page| !is_mapped(stage.shadow.probe(page).unwrap().word(page))));
}

#[test]
fn a_large_block_gives_its_shadow_back_unless_it_is_a_buffer_that_keeps_coming() {
    for (size, kept) in [(256 << 10, [false, false, true, true]), (2 << 20, [false; 4])] {
        let mut stage = Stage::new(Limits { coarsens: false, ..Limits::default() }, false);
        let block = (1 << 30)..(1 << 30) + size;
        let lap = |()| {
            stage.access(0, Kind::WRITE, block.clone(), ContextId(10));
            stage.shadow.forget(block.clone(), drop);
            is_mapped(stage.shadow.probe(block.start).unwrap().word(block.start))
        };
        assert_eq!([(); 4].map(lap), kept);
    }
}

#[test]
fn a_large_block_that_was_hardly_used_keeps_only_the_shadow_of_its_ends() {
    let (mut stage, block) = (Stage::new(Limits::default(), false), (1 << 30)..(1 << 30) + (4 << 20));
    let used = [0, 1 << 20, 3 << 20, (4 << 20) - PAGE].map(|offset| block.start + offset + 8);
    used.into_iter().for_each(|address| stage.access(0, Kind::WRITE, address..address + 8, ContextId(10)));
    stage.shadow.forget(block, drop);
    let is_kept = |address| is_mapped(stage.shadow.probe(address).unwrap().word(address));
    assert_eq!(used.map(is_kept), [true, false, false, true]);
}
