//! The live objects and their slots.

use rustc_hash::FxHashMap;
use smallvec::SmallVec;

use crate::engine::Object;
use crate::event::{ContextId, Mode, ObjectId};
use crate::slots::{ObjectSlot, Slot, Table, ThreadSlot};

#[derive(Default)]
pub(super) struct Objects {
    live: FxHashMap<ObjectId, (ObjectSlot, ContextId)>,
    vacant: Vec<ObjectSlot>,
    slots: usize,
    pub locks: Table<ObjectSlot, LockState>,
}

#[derive(Default)]
pub(super) struct LockState {
    pub holders: SmallVec<[(ThreadSlot, Mode); 2]>,
    pub last_releaser: Option<ThreadSlot>,
    /// A bit for each thread slot that has taken the lock, modulo 64. Aliasing only adds order.
    users: u64,
}

impl LockState {
    #[inline]
    pub fn add_holder(&mut self, thread: ThreadSlot, mode: Mode) {
        self.holders.push((thread, mode));
        self.users |= 1 << (thread.index() % 64);
    }

    pub fn may_have_held(&self, thread: ThreadSlot) -> bool {
        self.users & (1 << (thread.index() % 64)) != 0
    }
}

impl Objects {
    /// The object, which is born if it is new.
    #[inline]
    pub fn get(&mut self, id: ObjectId) -> Object {
        self.find(id).unwrap_or_else(|| self.insert(id))
    }

    #[inline]
    pub fn find(&self, id: ObjectId) -> Option<Object> {
        self.live.get(&id).map(|&(slot, origin)| Object { id, slot, origin })
    }

    fn insert(&mut self, id: ObjectId) -> Object {
        let slot = self.vacant.pop().unwrap_or_else(|| {
            self.slots += 1;
            ObjectSlot::new(self.slots - 1)
        });
        self.live.insert(id, (slot, ContextId::NONE));
        Object { id, slot, origin: ContextId::NONE }
    }

    pub fn describe(&mut self, id: ObjectId, origin: ContextId) {
        let slot = self.get(id).slot;
        self.live.insert(id, (slot, origin));
    }

    pub fn remove(&mut self, object: Object) {
        self.live.remove(&object.id);
        self.locks.reset(object.slot);
        self.vacant.push(object.slot);
    }

    #[inline]
    pub fn holders(&self, lock: Object) -> &[(ThreadSlot, Mode)] {
        self.locks.get(lock.slot).map_or(&[], |state| &state.holders)
    }

    /// Every object but the locks that are held.
    pub fn unheld(&self) -> Vec<Object> {
        let all = self.live.iter().map(|(&id, &(slot, origin))| Object { id, slot, origin });
        all.filter(|&object| self.holders(object).is_empty()).collect()
    }

    /// Hands out low slots first, so that the engines' tables grow no further than they must.
    pub fn shrink(&mut self) {
        self.vacant.sort_unstable_by(|a, b| b.cmp(a));
    }

    pub fn len(&self) -> usize {
        self.live.len()
    }

    pub fn bytes(&self) -> usize {
        // A hash table is between a half and seven eighths full.
        self.live.len() * 2 * size_of::<(ObjectId, ObjectSlot, ContextId)>()
    }
}
