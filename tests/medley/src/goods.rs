//! The plain memory that threads share, on which a false race would show.

use std::hint::black_box;

/// Each of its owners writes it, so each must be seen to follow the last.
#[derive(Clone, Default)]
pub struct Parcel(Box<[u32; 3]>);

impl Parcel {
    pub fn write(&mut self, part: usize) {
        black_box(&mut self.0)[part % 3] += 1;
    }

    pub fn read(&self, part: usize) {
        black_box(self.0[part % 3]);
    }
}

/// What a lock guards. With several places, two sections may have nothing in common, and can then be reordered.
pub type Shelf = [Parcel; 3];
