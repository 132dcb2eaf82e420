//! Which allocation an address lies in. Only reports use this.

use std::sync::atomic::Ordering::Relaxed;

use foresee_analysis::ContextId;

use crate::lock;
use crate::map::{BLOCK_SPAN, LEAF_SPAN};
use crate::shadow::Shadow;

/// A block up to this size is found by looking back from the address.
const SMALL: usize = 4096;

/// A heap block, a mapping or a stack.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Block {
    /// Its address.
    pub start: usize,
    /// Its size, which is not zero.
    pub size: usize,
    /// What it is and where it came from.
    pub context: ContextId,
}

impl Block {
    fn pack(self) -> u64 {
        u64::from(self.context.0) << 32 | (self.size * BLOCK_SPAN + self.start % BLOCK_SPAN) as u64
    }

    /// `near` is any address that shares the block's entry.
    fn unpack(bits: u64, near: usize) -> Option<Self> {
        let (low, context) = (bits as u32 as usize, ContextId((bits >> 32) as u32));
        let start = near - near % BLOCK_SPAN + low % BLOCK_SPAN;
        (bits != 0).then_some(Self { start, size: low / BLOCK_SPAN, context })
    }

    fn contains(&self, address: usize) -> bool {
        address.wrapping_sub(self.start) < self.size
    }
}

impl Shadow {
    /// Notes a new block.
    #[inline(always)]
    pub fn add_block(&self, block: Block) {
        if block.size > SMALL {
            self.set_large_block(block.start, Some(block));
        } else if let Some(leaf) = self.leaf_for(block.start, false) {
            leaf.block(block.start).store(block.pack(), Relaxed);
            // It is about to be written, and is too small for its page to be coarse for long.
            self.make_fine(leaf, block.start);
        }
    }

    /// Forgets the block that starts at an address, and is at most this long.
    #[inline(always)]
    pub fn remove_block(&self, start: usize, size: usize) {
        let entry = self.map.leaf(start).map(|leaf| leaf.block(start));
        // A large block has no entry, and a needless store would take a page from the system for good.
        if let Some(entry) = entry.filter(|entry| size <= SMALL || entry.load(Relaxed) != 0) {
            entry.store(0, Relaxed);
        }
        if size > SMALL {
            self.set_large_block(start, None);
        }
    }

    #[inline(never)]
    fn set_large_block(&self, start: usize, block: Option<Block>) {
        let mut blocks = lock(&self.large_blocks);
        match block {
            Some(block) => blocks.insert(start, block),
            None => blocks.remove(&start),
        };
    }

    /// The block that an address lies in.
    pub fn block(&self, address: usize) -> Option<Block> {
        let large = || {
            // A block may lie in a mapping, so the nearest start need not be the one.
            let blocks = lock(&self.large_blocks);
            blocks.range(..=address).rev().take(8).map(|(_, block)| *block).find(|block| block.contains(address))
        };
        // Every candidate asks, so the entries are looked through as slices. They lie in at most two leaves.
        let (lowest, leaf_start) = (address.saturating_sub(SMALL), address - address % LEAF_SPAN);
        let mut parts =
            [lowest.max(leaf_start)..address + 1, lowest..leaf_start].into_iter().filter(|it| !it.is_empty());
        let nearest = parts.find_map(|part| {
            let mut entries = self.map.leaf(part.start)?.blocks(part.clone()).iter().enumerate().rev();
            entries.find_map(|(at, entry)| {
                Block::unpack(entry.load(Relaxed), part.start + at * BLOCK_SPAN).filter(|block| block.start <= address)
            })
        });
        nearest.filter(|block| block.contains(address)).or_else(large)
    }
}
