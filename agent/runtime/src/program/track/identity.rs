//! The numbers of objects.

use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed};

use foresee_analysis::{Class, ObjectId, Op};

use crate::program::local::emit;

/// Numbers that are handed out fit in this many bits.
pub(super) const NUMBER_BITS: u32 = 40;

/// A number that no other object has had. The first is 1.
pub(super) fn fresh_number() -> u64 {
    static NEXT: AtomicU64 = AtomicU64::new(1);
    NEXT.fetch_add(1, Relaxed)
}

/// Where an object's number comes from, if it is not handed out. Each has a range of its own.
#[derive(Clone, Copy)]
pub(super) enum Space {
    Address = 1,
    /// Stands in for the data at an address, to order accesses to its parts.
    Shadow,
    Thread,
    User,
    /// Part of a cell, by its number and offset.
    Part,
}

impl Space {
    pub const fn id(self, class: Class, key: u64) -> ObjectId {
        const KEY_BITS: u32 = 59;
        ObjectId::new(class, (self as u64) << KEY_BITS | key & ((1 << KEY_BITS) - 1))
    }
}

/// An object that gets its number at its first use, so that it can be made in a `const`, and is freed on drop.
pub(super) struct Identity {
    number: AtomicU64,
    class: Class,
}

impl Identity {
    pub const fn new(class: Class) -> Self {
        Self { number: AtomicU64::new(0), class }
    }

    /// `born` runs if this is the first use.
    #[inline]
    pub fn get(&self, born: impl FnOnce(ObjectId)) -> ObjectId {
        match self.number.load(Acquire) {
            0 => self.assign(born),
            number => ObjectId::new(self.class, number),
        }
    }

    #[cold]
    fn assign(&self, born: impl FnOnce(ObjectId)) -> ObjectId {
        let id = ObjectId::new(self.class, fresh_number());
        match self.number.compare_exchange(0, id.number(), AcqRel, Acquire) {
            Ok(_) => {
                born(id);
                id
            }
            Err(winner) => ObjectId::new(self.class, winner),
        }
    }

    pub fn is_used(&self) -> bool {
        self.number.load(Relaxed) != 0
    }
}

impl Drop for Identity {
    #[inline]
    fn drop(&mut self) {
        if self.is_used() {
            emit(Op::Free(self.get(|_| ())));
        }
    }
}
