//! The live objects and their slots.

use rustc_hash::FxHashMap;
use smallvec::SmallVec;

use crate::engine::Object;
use crate::event::{Class, ContextId, Mode, ObjectId};
use crate::slots::{ObjectSlot, Slot, Table, ThreadSlot};

#[derive(Default)]
pub(super) struct Objects {
    live: FxHashMap<ObjectId, (ObjectSlot, ContextId)>,
    /// The latest of each class, since an object is mostly used several times in a row.
    recent: [Option<Object>; Class::ALL.len()],
    vacant: Vec<ObjectSlot>,
    slots: usize,
    pub locks: Table<ObjectSlot, LockState>,
}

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

impl Objects {
    /// The object, which is born if it is new.
    #[inline(always)]
    pub fn get(&mut self, id: ObjectId) -> Object {
        match self.recent[id.class() as usize] {
            Some(recent) if recent.id == id => recent,
            _ => {
                let object = self.find(id).unwrap_or_else(|| self.insert(id));
                *self.recent[id.class() as usize].insert(object)
            }
        }
    }

    #[inline]
    pub fn find(&self, id: ObjectId) -> Option<Object> {
        self.live.get(&id).map(|&(slot, origin)| Object { id, slot, origin })
    }

    #[cold]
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
        self.recent[id.class() as usize] = None;
    }

    pub fn remove(&mut self, object: Object) {
        self.live.remove(&object.id);
        self.recent[object.id.class() as usize] = None;
        self.locks.reset(object.slot);
        self.vacant.push(object.slot);
    }

    /// Every object but the locks that are held.
    pub fn unheld(&self) -> Vec<Object> {
        let all = self.live.iter().map(|(&id, &(slot, origin))| Object { id, slot, origin });
        all.filter(|&object| self.locks.get(object.slot).is_none_or(|lock| !lock.keeps_out(Mode::Exclusive))).collect()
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
