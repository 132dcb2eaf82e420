//! Dense, reusable indices for threads and objects, and tables keyed by them.
//!
//! A slot stands for one thread or object at a time, so tables grow with what is alive, not with the run.

use std::marker::PhantomData;
use std::ops::{Index, IndexMut};

use crate::prefetch::prefetch;

pub(crate) trait Slot: Copy {
    fn new(index: usize) -> Self;
    fn index(self) -> usize;
}

macro_rules! slot {
    ($(#[$doc:meta])* $name:ident($number:ty)) => {
        $(#[$doc])*
        #[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
        pub(crate) struct $name($number);

        impl Slot for $name {
            #[inline]
            fn new(index: usize) -> Self {
                Self(index.try_into().expect("the limits on threads and memory keep slots small"))
            }

            #[inline]
            fn index(self) -> usize {
                self.0 as usize
            }
        }
    };
}

slot! {
    /// A component of the vector clocks. Threads that share one in turn count as a single thread.
    ThreadSlot(u16)
}
slot! {
    /// A live object.
    ObjectSlot(u32)
}
slot! {
    /// A clock that was saved for later.
    ClockSlot(u32)
}

/// A value for each slot.
#[derive(Debug)]
pub(crate) struct Table<K, V> {
    values: Vec<V>,
    key: PhantomData<K>,
}

impl<K, V> Default for Table<K, V> {
    fn default() -> Self {
        Self { values: Vec::new(), key: PhantomData }
    }
}

impl<K: Slot, V> Table<K, V> {
    /// The slot's value, which starts as the default.
    #[inline(always)]
    pub fn entry(&mut self, slot: K) -> &mut V
    where
        V: Default,
    {
        if slot.index() < self.values.len() { &mut self.values[slot.index()] } else { self.grow(slot) }
    }

    #[cold]
    fn grow(&mut self, slot: K) -> &mut V
    where
        V: Default,
    {
        self.values.resize_with(slot.index() + 1, V::default);
        &mut self.values[slot.index()]
    }

    /// The values of two different slots.
    pub fn pair(&mut self, a: K, b: K) -> [&mut V; 2]
    where
        V: Default,
    {
        self.entry(if a.index() > b.index() { a } else { b });
        self.values.get_disjoint_mut([a.index(), b.index()]).expect("the slots differ")
    }

    /// Returns the slot's value to the default.
    pub fn reset(&mut self, slot: K)
    where
        V: Default,
    {
        if let Some(value) = self.values.get_mut(slot.index()) {
            *value = V::default();
        }
    }

    #[inline]
    pub fn get(&self, slot: K) -> Option<&V> {
        self.values.get(slot.index())
    }

    #[inline(always)]
    pub fn prefetch(&self, slot: K) {
        self.get(slot).into_iter().for_each(prefetch);
    }

    pub fn push(&mut self, value: V) -> K {
        self.values.push(value);
        K::new(self.values.len() - 1)
    }

    pub fn len(&self) -> usize {
        self.values.len()
    }

    pub fn slots(&self) -> impl Iterator<Item = K> + use<K, V> {
        (0..self.values.len()).map(K::new)
    }

    pub fn iter(&self) -> impl Iterator<Item = (K, &V)> {
        self.slots().zip(&self.values)
    }

    pub fn values_mut(&mut self) -> impl Iterator<Item = &mut V> {
        self.values.iter_mut()
    }

    /// The memory that the values own, beyond their rows.
    pub fn owned_bytes(&self, owned: impl Fn(&V) -> usize) -> usize {
        self.values.iter().map(owned).sum()
    }
}

impl<K: Slot, V> Index<K> for Table<K, V> {
    type Output = V;

    #[inline]
    fn index(&self, slot: K) -> &V {
        &self.values[slot.index()]
    }
}

impl<K: Slot, V> IndexMut<K> for Table<K, V> {
    #[inline]
    fn index_mut(&mut self, slot: K) -> &mut V {
        &mut self.values[slot.index()]
    }
}

/// What a vector takes from the heap, with an allocator's usual overhead.
pub(crate) fn heap_bytes<T>(vector: &Vec<T>) -> usize {
    match vector.capacity() {
        0 => 0,
        capacity => capacity * size_of::<T>() + 16,
    }
}

/// Pushes without `Vec`'s minimum capacity of four, for vectors that are many and mostly hold one item.
pub(crate) fn push_tight<T>(vector: &mut Vec<T>, item: T) {
    if vector.len() == vector.capacity() {
        vector.reserve_exact(vector.len().max(1));
    }
    vector.push(item);
}

/// Removes the last item that passes a test, and gives its index too. It is mostly the very last.
#[inline(always)]
pub(crate) fn remove_last<T: Copy>(vector: &mut Vec<T>, test: impl Fn(&T) -> bool) -> Option<(usize, T)> {
    if let Some(last) = vector.pop_if(|last| test(last)) {
        return Some((vector.len(), last));
    }
    std::hint::cold_path();
    vector.iter().rposition(test).map(|index| (index, vector.remove(index)))
}
