//! Sets of slots.

use smallvec::SmallVec;

use crate::slots::Slot;

/// The last word is never zero, so equal sets compare equal.
#[derive(Debug, Default, PartialEq, Eq)]
pub(super) struct Bits(SmallVec<[u64; 2]>);

impl Clone for Bits {
    fn clone(&self) -> Self {
        Self(SmallVec::from_slice(&self.0))
    }
}

impl Bits {
    #[inline]
    pub fn has(&self, slot: impl Slot) -> bool {
        self.0.get(slot.index() / 64).is_some_and(|word| word >> (slot.index() % 64) & 1 == 1)
    }

    /// Returns whether the slot is new.
    #[inline]
    pub fn insert(&mut self, slot: impl Slot) -> bool {
        let (index, bit) = (slot.index() / 64, 1 << (slot.index() % 64));
        if index >= self.0.len() {
            self.0.resize(index + 1, 0);
        }
        let old = self.0[index];
        self.0[index] = old | bit;
        old & bit == 0
    }

    #[inline]
    pub fn remove(&mut self, slot: impl Slot) {
        if self.has(slot) {
            self.0[slot.index() / 64] &= !(1 << (slot.index() % 64));
            while self.0.last() == Some(&0) {
                self.0.pop();
            }
        }
    }

    #[inline]
    pub fn is_subset(&self, other: &Self) -> bool {
        self.0.len() <= other.0.len() && self.0.iter().zip(&other.0).all(|(mine, theirs)| mine & !theirs == 0)
    }

    pub fn bytes(&self) -> usize {
        if self.0.spilled() { self.0.capacity() * 8 } else { 0 }
    }
}
