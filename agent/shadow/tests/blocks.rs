//! The block that an address lies in, against a plain list of the blocks.

use foresee_analysis::ContextId;
use foresee_shadow::{Block, Limits, Shadow};

#[test]
fn a_block_is_removed_whatever_bound_is_given_for_its_size() {
    static SHADOW: Shadow = Shadow::new();
    SHADOW.limit(Limits::default());
    for (size, bound) in [(16, 16), (16, 1 << 20), (10_000, 10_000)] {
        let block = Block { start: 1 << 20, size, context: ContextId(1) };
        SHADOW.add_block(block);
        assert_eq!(SHADOW.block(block.start), Some(block));
        SHADOW.remove_block(block.start, bound);
        assert_eq!(SHADOW.block(block.start), None);
    }
}

/// They have every alignment, and a few are large. Over a megabyte, some lie across two leaves.
#[test]
fn every_address_is_found_in_its_block_and_in_no_other() {
    static SHADOW: Shadow = Shadow::new();
    SHADOW.limit(Limits::default());
    let (mut random, mut blocks, mut start) = (fastrand::Rng::with_seed(1), Vec::new(), 0);
    while start < 4 << 20 {
        let size = random.choice([16, 17, 100, 4095, 4096, 4097, 10_000]).unwrap();
        blocks.push(Block { start, size, context: ContextId(blocks.len() as u32) });
        start += size + random.choice([0, 0, 1, 5000]).unwrap();
    }
    blocks.iter().for_each(|&block| SHADOW.add_block(block));
    for pair in blocks.windows(2) {
        let (block, end) = (pair[0], pair[0].start + pair[0].size);
        for address in [block.start, random.usize(block.start..end), end - 1] {
            assert_eq!(SHADOW.block(address), Some(block), "at {address:#x}");
        }
        assert_eq!(SHADOW.block(end), Some(pair[1]).filter(|next| next.start == end));
    }
}
