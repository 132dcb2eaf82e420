//! The live objects and their slots.

use rustc_hash::FxHashMap;

use crate::engine::Object;
use crate::event::{ContextId, ObjectId};
use crate::slots::{ObjectSlot, Table};

pub(super) struct Directory {
    slots: FxHashMap<ObjectId, ObjectSlot>,
    objects: Table<ObjectSlot, Entry>,
    /// Where an object was last found, by its hash. A hint is checked against `objects`, and spares the hash table.
    hints: Vec<ObjectSlot>,
    vacant: Vec<ObjectSlot>,
}

/// The latest object to have a slot.
#[derive(Clone, Copy)]
struct Entry {
    id: ObjectId,
    origin: ContextId,
    is_live: bool,
}

impl Default for Directory {
    fn default() -> Self {
        let (slots, objects, vacant) = Default::default();
        Self { slots, objects, hints: vec![ObjectSlot::default(); 256], vacant }
    }
}

impl Directory {
    /// The object, which is born if it is new.
    #[inline(always)]
    pub fn get(&mut self, id: ObjectId) -> Object {
        let slot = self.hints[self.hint(id)];
        let (slot, origin) = match self.objects.get(slot) {
            Some(entry) if entry.id == id && entry.is_live => (slot, entry.origin),
            _ => self.look_up(id),
        };
        Object { id, slot, origin }
    }

    /// Most likely the object's slot. It asks for that row, and does not wait for it.
    #[inline(always)]
    pub fn guess(&self, id: ObjectId) -> ObjectSlot {
        let hint = self.hints[self.hint(id)];
        self.objects.prefetch(hint);
        hint
    }

    /// Fibonacci hashing, which keeps numbers or addresses that come in a row from colliding.
    #[inline(always)]
    fn hint(&self, id: ObjectId) -> usize {
        ((u128::from(id.spread()) * self.hints.len() as u128) >> 64) as usize
    }

    /// A pair comes back in registers. A whole object would go through memory, on the quick way too.
    #[cold]
    fn look_up(&mut self, id: ObjectId) -> (ObjectSlot, ContextId) {
        let object = self.find(id).unwrap_or_else(|| self.insert(id));
        let hint = self.hint(id);
        self.hints[hint] = object.slot;
        (object.slot, object.origin)
    }

    pub fn find(&self, id: ObjectId) -> Option<Object> {
        self.slots.get(&id).map(|&slot| Object { id, slot, origin: self.objects[slot].origin })
    }

    fn insert(&mut self, id: ObjectId) -> Object {
        let entry = Entry { id, origin: ContextId::NONE, is_live: true };
        let slot = self.vacant.pop().unwrap_or_else(|| self.objects.push(entry));
        self.objects[slot] = entry;
        self.slots.insert(id, slot);
        if self.hints.len() < 2 * self.slots.len() {
            self.hints = vec![ObjectSlot::default(); 2 * self.hints.len()];
            for (slot, entry) in self.objects.iter().filter(|(_, entry)| entry.is_live) {
                let hint = self.hint(entry.id);
                self.hints[hint] = slot;
            }
        }
        Object { id, slot, origin: entry.origin }
    }

    pub fn describe(&mut self, id: ObjectId, origin: ContextId) {
        let slot = self.get(id).slot;
        self.objects[slot].origin = origin;
    }

    pub fn remove(&mut self, object: Object) {
        self.slots.remove(&object.id);
        self.objects[object.slot].is_live = false;
        self.vacant.push(object.slot);
    }

    pub fn all(&self) -> Vec<Object> {
        self.slots.iter().map(|(&id, &slot)| Object { id, slot, origin: self.objects[slot].origin }).collect()
    }

    /// Hands out low slots first, so that the engines' tables grow no further than they must.
    pub fn shrink(&mut self) {
        self.vacant.sort_unstable_by(|a, b| b.cmp(a));
    }

    pub fn len(&self) -> usize {
        self.slots.len()
    }

    pub fn bytes(&self) -> usize {
        // A hash table is between a half and seven eighths full, and the hints between a quarter and a half.
        self.len() * (2 * size_of::<(ObjectId, ObjectSlot)>() + size_of::<Entry>() + 4 * size_of::<ObjectSlot>())
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::event::Class;

    fn cell(number: u64) -> ObjectId {
        ObjectId::new(Class::Cell, number)
    }

    #[test]
    fn objects_that_share_a_hint_keep_their_own_slots() {
        let mut directory = Directory::default();
        let rival = (1..).map(cell).find(|&id| directory.hint(id) == directory.hint(cell(0))).unwrap();
        let slots = [cell(0), rival].map(|id| directory.get(id).slot);
        assert_ne!(slots[0], slots[1]);
        assert_eq!([cell(0), rival].map(|id| directory.get(id).slot), slots);
    }

    #[test]
    fn a_dead_object_comes_back_as_a_new_one() {
        let mut directory = Directory::default();
        directory.describe(cell(0), ContextId(7));
        let dead = directory.get(cell(0));
        directory.remove(dead);
        assert_eq!(directory.get(cell(0)).origin, ContextId::NONE);
        assert_eq!(directory.len(), 1);

        directory.remove(dead);
        assert_eq!(directory.get(cell(1)).slot, dead.slot);
        assert_ne!(directory.get(cell(0)).slot, dead.slot);
    }

    #[test]
    fn slots_outlast_the_growth_of_the_hints() {
        let mut directory = Directory::default();
        let mut all_slots = || Vec::from_iter((0..5000).map(|number| directory.get(cell(number * 64)).slot));
        assert_eq!(all_slots(), all_slots());
        assert_eq!(directory.len(), 5000);
    }
}
