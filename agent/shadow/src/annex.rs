//! What a word has on the heap, if it needs more than two entries or is used as an atomic.

use foresee_analysis::ObjectId;

use crate::atomic::Released;
use crate::grants::Granted;
use crate::locks::{Lock, Usage};
use crate::record::Entry;

pub(crate) const INLINE_ENTRIES: usize = 6;

#[derive(Default)]
#[repr(C, align(64))]
pub(crate) struct Annex {
    pub atomics: Atomics,
    pub entries: Entries,
}

const _: () = assert!(size_of::<Annex>() == 128 && size_of::<Atomic>() == 128, "the hooks have a pool of this size");

/// A list in no order. Unlike a `SmallVec`, it has its length in its first cache line, and lets its spare room be written.
#[derive(Default)]
#[repr(C)]
pub(crate) struct Entries {
    length: u32,
    leading_writes: u8,
    /// Threads may have later reads of those bytes than these, in tables of their own.
    pub granted: Granted,
    spilled: Option<Box<[Entry]>>,
    inline: [Entry; INLINE_ENTRIES],
}

/// The atomics in one word. There is seldom more than one.
#[derive(Default)]
pub(crate) struct Atomics(Option<Box<Atomic>>);

/// What an atomic passes on.
#[derive(Default)]
#[repr(C, align(64))]
pub(crate) struct Atomic {
    next: Atomics,
    pub bytes: u8,
    /// Unseen code writes it too, so a store cannot be known to end a release sequence.
    pub accumulates: bool,
    pub usage: Usage,
    pub lock: Option<Lock>,
    pub released: Released,
}

impl Entries {
    #[inline(always)]
    pub fn all(&mut self) -> &mut [Entry] {
        let length = self.len();
        &mut self.room()[..length]
    }

    #[inline(always)]
    pub fn len(&self) -> usize {
        self.length as usize
    }

    /// Where they are, if they have outgrown the annex.
    #[inline(always)]
    pub fn spill_address(&self) -> Option<usize> {
        self.spilled.as_ref().map(|entries| entries.as_ptr().addr())
    }

    /// How many were last [put first](Self::put_writes_first). Any later change but a read's may have undone that.
    #[inline(always)]
    pub fn leading_writes(&self) -> usize {
        self.leading_writes.into()
    }

    /// Moves the writes among the first so many to the front, and returns them.
    pub fn put_writes_first(&mut self, count: usize) -> &[Entry] {
        let (entries, mut writes) = (&mut self.all()[..count], 0);
        for at in 0..count {
            if entries[at].record.writes() {
                entries.swap(at, writes);
                writes += 1;
            }
        }
        self.leading_writes = writes.try_into().unwrap_or(0);
        &self.all()[..writes]
    }

    /// Keeps the first so many, and adds one.
    #[inline(always)]
    pub fn put(&mut self, kept: usize, entry: Entry) {
        debug_assert!(kept <= self.len());
        self.length = kept as u32 + 1;
        match self.room().get_mut(kept) {
            Some(place) => *place = entry,
            None => *self.grow() = entry,
        }
    }

    #[inline(always)]
    pub fn truncate(&mut self, kept: usize) {
        debug_assert!(kept <= self.len());
        self.length = kept as u32;
    }

    #[inline(always)]
    pub fn push(&mut self, entry: Entry) {
        self.put(self.len(), entry);
    }

    #[inline(always)]
    pub fn retain(&mut self, keeps: impl FnMut(&mut Entry) -> bool) {
        self.length = retain(self.all(), keeps) as u32;
    }

    #[inline(always)]
    fn room(&mut self) -> &mut [Entry] {
        self.spilled.as_deref_mut().unwrap_or(&mut self.inline)
    }

    /// Returns the first new place.
    #[cold]
    fn grow(&mut self) -> &mut Entry {
        let full = &*self.room();
        let first = full.len();
        let room = (0..(2 * first).next_power_of_two()).map(|at| full.get(at).copied().unwrap_or_default()).collect();
        &mut self.spilled.insert(room)[first]
    }
}

/// Moves the entries that are kept to the front, and returns their number.
#[inline(always)]
pub(crate) fn retain(mut entries: &mut [Entry], mut keeps: impl FnMut(&mut Entry) -> bool) -> usize {
    let mut kept = entries.len();
    while let [entry, ..] = entries {
        if keeps(entry) {
            entries = &mut entries[1..];
        } else {
            (entries, kept) = (remove_first(entries), kept - 1);
        }
    }
    kept
}

/// Puts the last in the place of the first, and returns all but the last place.
#[inline(always)]
pub(crate) fn remove_first(entries: &mut [Entry]) -> &mut [Entry] {
    let last = entries.len() - 1;
    // The last is often the one that was just stored, field by field, and reading it whole would wait for those stores.
    if last > 0 {
        entries[0] = entries[last];
    }
    &mut entries[..last]
}

impl Atomics {
    #[inline(always)]
    pub fn is_empty(&self) -> bool {
        self.0.is_none()
    }

    #[inline(always)]
    pub fn iter(&self) -> impl Iterator<Item = &Atomic> {
        std::iter::successors(self.0.as_deref(), |atomic| atomic.next.0.as_deref())
    }

    /// The atomic that is exactly these bytes, which is new if there is none.
    #[inline(always)]
    pub fn find(&mut self, bytes: u8) -> &mut Atomic {
        self.skip_while(|atomic| atomic.bytes != bytes).0.get_or_insert_with(|| Atomic::new(bytes))
    }

    /// Ends those that overlap some bytes. `on_lock` is told of each that was a lock.
    #[inline(never)]
    pub fn end(&mut self, bytes: u8, on_lock: &mut dyn FnMut(ObjectId)) {
        loop {
            let link = self.skip_while(|atomic| atomic.bytes & bytes == 0);
            let Some(mut ended) = link.0.take() else { return };
            *link = std::mem::take(&mut ended.next);
            // It is dropped first, so that no call can send an event of it afterwards.
            ended.lock.map(|lock| lock.id).into_iter().for_each(&mut *on_lock);
        }
    }

    #[inline(always)]
    fn skip_while(&mut self, skips: impl Fn(&Atomic) -> bool) -> &mut Self {
        let mut link = self;
        while link.0.as_deref().is_some_and(&skips) {
            link = &mut link.0.as_mut().expect("it was just looked at").next;
        }
        link
    }
}

impl Atomic {
    #[inline(never)]
    fn new(bytes: u8) -> Box<Self> {
        Box::write(Box::new_uninit(), Self { bytes, ..Self::default() })
    }
}
