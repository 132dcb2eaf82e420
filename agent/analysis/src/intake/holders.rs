//! Who holds a lock, and who has.

use smallvec::SmallVec;

use crate::event::Mode;
use crate::slots::{Slot, ThreadSlot};

#[derive(Default)]
pub(super) struct LockState {
    owner: Option<ThreadSlot>,
    readers: SmallVec<[ThreadSlot; 8]>,
    pub last_releaser: Option<ThreadSlot>,
    /// A bit for each thread slot that has taken the lock, modulo 64. Aliasing only adds order.
    users: u64,
}

impl LockState {
    #[inline(always)]
    pub fn add_holder(&mut self, thread: ThreadSlot, mode: Mode) {
        match mode {
            Mode::Exclusive => self.owner = Some(thread),
            Mode::Shared => self.readers.push(thread),
        }
        self.users |= 1 << (thread.index() % 64);
    }

    #[inline(always)]
    pub fn remove_holder(&mut self, thread: ThreadSlot, mode: Mode) {
        match mode {
            Mode::Exclusive => self.owner = None,
            Mode::Shared => self.readers.retain(|reader| *reader != thread),
        }
        self.last_releaser = Some(thread);
    }

    #[inline(always)]
    pub fn keeps_out(&self, mode: Mode) -> bool {
        self.owner.is_some() || mode == Mode::Exclusive && !self.readers.is_empty()
    }

    pub fn is_held_by(&self, thread: ThreadSlot) -> bool {
        self.owner == Some(thread) || self.readers.contains(&thread)
    }

    pub fn holders(&self) -> SmallVec<[(ThreadSlot, Mode); 4]> {
        let readers = self.readers.iter().map(|&reader| (reader, Mode::Shared));
        self.owner.map(|owner| (owner, Mode::Exclusive)).into_iter().chain(readers).collect()
    }

    pub fn may_have_held(&self, thread: ThreadSlot) -> bool {
        self.users & (1 << (thread.index() % 64)) != 0
    }
}
