//! The pools and their pages, apart from the crate, whose hooks would take this process over.

#![cfg(all(target_os = "linux", target_arch = "x86_64", target_env = "gnu"))]

#[path = "../src/heap/pages.rs"]
mod pages;
#[path = "../src/heap/pool.rs"]
mod pool;
#[path = "../src/syscall.rs"]
mod syscall;

use std::alloc::Layout;
use std::collections::HashSet;

use dlmalloc::Allocator;
use pool::{Pool, keep_spares, release_spares};

/// One thread takes blocks and another gives them back, as with the annexes of a channel's messages.
#[test]
fn no_block_is_out_twice_and_freed_ones_are_used_again() {
    let pool = Pool::of(Layout::from_size_align(256, 64).unwrap()).unwrap();
    let mut ever = HashSet::new();
    for keeps in [true, false].repeat(10) {
        let on_a_thread = |work: &mut (dyn FnMut() + Send)| {
            let run = || {
                keeps.then(keep_spares);
                work();
                release_spares();
            };
            std::thread::scope(|scope| _ = scope.spawn(run));
        };
        let mut blocks = HashSet::new();
        on_a_thread(&mut || blocks.extend((0..1000).map(|_| pool.take().expose_provenance())));
        assert!(blocks.len() == 1000 && blocks.iter().all(|block| block.is_multiple_of(256)));
        // SAFETY: each came from the pool, and is given back once.
        let give = |&block: &usize| unsafe { pool.give(std::ptr::with_exposed_provenance_mut(block)) };
        on_a_thread(&mut || blocks.iter().for_each(give));
        ever.extend(blocks);
    }
    assert!(ever.len() < 2000, "{} blocks were made", ever.len());
}

#[test]
fn a_block_of_whole_cache_lines_has_room_for_them_all() {
    for size in (64..=2048).step_by(64) {
        let pool = Pool::of(Layout::from_size_align(size, 64).unwrap()).unwrap();
        let [first, second] = [(); 2].map(|()| pool.take().addr());
        assert!(first.is_multiple_of(64) && first.abs_diff(second) >= size, "{size}");
    }
    assert!(Pool::of(Layout::from_size_align(2112, 64).unwrap()).is_none());
}

#[test]
fn a_mapping_keeps_its_contents_as_it_grows_and_shrinks() {
    let (mut block, mut size, _) = pages::Pages.alloc(3 * pages::PAGE);
    let contents = Vec::from_iter((0..=250).cycle().take(2 * pages::PAGE + 1));
    // SAFETY: each size has room for the contents, and an old address is never used again.
    unsafe {
        block.copy_from(contents.as_ptr(), contents.len());
        for next in [(1 << 20) + 7, 5 << 20, contents.len()] {
            (block, size) = (pages::resize(block, size, next).unwrap(), next);
            assert_eq!(std::slice::from_raw_parts(block, contents.len()), contents);
            block.add(size - 1).write(contents[contents.len() - 1]);
        }
    }
    assert!(pages::Pages.free(block, size));
}
