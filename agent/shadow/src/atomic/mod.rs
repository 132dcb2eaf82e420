//! Recording an atomic operation.
//!
//! The operation itself runs while its word is locked, so the clock that a load joins is that of the store it saw.

mod op;
mod ordering;
mod released;
mod trails;

use foresee_analysis::{ContextId, Edge, Order, prefetch_to_write};

use self::op::edge_of_load;
pub use self::op::{AtomicOp, Effect, Role};
pub(crate) use self::released::{Bases, Released};
pub(crate) use self::trails::Trails;
use crate::annex::{Annex, Entries};
use crate::locks::{Boundary, Change};
use crate::record::{Checked, Entry, Kind, Record, Tag, bytes};
use crate::thread::{Host, Thread};
use crate::word::Locked;

/// An atomic operation that is being made. No other thread makes one on its word meanwhile.
pub struct Pending {
    word: Locked<'static>,
    address: usize,
    bytes: u8,
}

impl Pending {
    #[inline(always)]
    fn new(mut word: Locked<'static>, address: usize, size: usize) -> Self {
        if let Some(atomic) = word.annex().and_then(|annex| annex.atomics.iter().next()) {
            prefetch_to_write(atomic);
        }
        Self { word, address, bytes: bytes(address, size.min(8 - address % 8)) }
    }

    /// The atomic's address.
    pub fn address(&self) -> usize {
        self.address
    }
}

impl<H: Host> Thread<H> {
    /// Comes just before an atomic operation. One that is wider than a word is known by its first.
    #[inline(always)]
    pub fn begin_atomic(&mut self, address: usize, size: usize) -> Option<Pending> {
        self.trails.prefetch(address);
        Some(Pending::new(self.lock_word(address, true)?, address, size))
    }

    /// The same, if that needs no call.
    #[inline(always)]
    pub fn begin_atomic_quickly(&self, address: usize, size: usize) -> Option<Pending> {
        let leaf = self.shadow.map.leaf(address).filter(|leaf| leaf.page(address).is_open())?;
        let word = leaf.word(address);
        prefetch_to_write(word);
        self.trails.prefetch(address);
        word.prefetch_annex();
        Some(Pending::new(word.try_lock()?, address, size))
    }

    /// Comes just after it.
    #[inline(always)]
    pub fn end_atomic(&mut self, Pending { mut word, address, bytes }: Pending, op: AtomicOp) {
        let atomic = self.trails.follow(address, word.make_annex(), bytes);
        // Each arm gets a copy of the code, in which there is much less to decide.
        match (self.rule_out_locks(atomic, &op), op.effect) {
            (true, Effect::Load) => self.record_load(word, address, self.atomic_entry(&op, false, bytes), op.order),
            (true, _) => self.record_write(word, address, self.atomic_entry(&op, true, bytes), &op, Change::NONE),
            (false, _) => match Boundary::of(atomic, &op) {
                Some(end @ Boundary::End(_)) => self.record_boundary(word, address, bytes, &op, end.change(op.role)),
                Some(start) => self.record_boundary(word, address, bytes, &op, start.change(op.role)),
                None => self.end_locking(word, address, bytes, &{ op }),
            },
        }
        if op.effect != Effect::Load && self.locks.owes_mark {
            self.mark_wait();
        }
    }

    #[inline(always)]
    fn record_boundary(&mut self, word: Locked<'_>, address: usize, bytes: u8, op: &AtomicOp, change: Change) {
        self.record_write(word, address, self.lock_entry(op, true, bytes), op, change);
    }

    #[inline(never)]
    fn end_locking(&mut self, mut word: Locked<'_>, address: usize, bytes: u8, op: &AtomicOp) {
        let change = self.change_of_lock(word.make_annex().atomics.find(bytes), address, op);
        let entry = |writes| match change.is_machinery {
            true => self.lock_entry(op, writes, bytes),
            false => self.atomic_entry(op, writes, bytes),
        };
        match op.effect {
            Effect::Load => self.record_load(word, address, entry(false), op.order),
            _ => self.record_write(word, address, entry(true), op, change),
        }
    }

    #[inline(always)]
    fn record_load(&mut self, word: Locked<'_>, address: usize, new: Entry, order: Order) {
        match new.tag.is_machinery() {
            true => self.compare_load::<true>(word, new, address, order),
            false => self.compare_load::<false>(word, new, address, order),
        }
    }

    #[inline(never)]
    fn compare_load<const IS_MACHINERY: bool>(
        &mut self,
        mut word: Locked<'_>,
        new: Entry,
        address: usize,
        order: Order,
    ) {
        let (new, read) = (new.as_atomic(false), edge_of_load(order));
        self.end_loan_under::<IS_MACHINERY>(&mut word, new.record, address);
        let Annex { atomics, entries } = word.make_annex();
        self.load(atomics, new.record.bytes(), read);
        let found = self.compare::<IS_MACHINERY>(entries.all(), new, address, Some(read), false);
        self.note_atomic_in_call(address, Effect::Load, &entries.all()[..found.kept]);
        let record = self.add_to_annex(entries, found.kept, new);
        self.end_read::<IS_MACHINERY>(word, record, &found, address, read);
    }

    #[inline(always)]
    fn record_write(&mut self, mut word: Locked<'_>, address: usize, new: Entry, op: &AtomicOp, change: Change) {
        let (latest, read, bytes) = (word.latest(), op.read(), new.record.bytes());
        self.shadow.take_back(&mut word, address, bytes, |_| true);
        let annex = word.make_annex();
        // An unlock follows whoever saw the lock taken, and whoever sees this operation follows the lock's event.
        let (kept, checked) = match (self.renewable(&mut annex.entries, latest, &new, read), new.tag.is_machinery()) {
            (Some(renewal), _) => renewal,
            (None, true) => self.compare_write::<true>(annex, new, address, read, change.supersedes),
            (None, false) => self.compare_write::<false>(annex, new, address, read, false),
        };
        self.note_atomic_in_call(address, op.effect, &annex.entries.all()[..kept]);
        self.announce_change(change, address, op.context);
        let record = self.add_to_annex(&mut annex.entries, kept, Entry { checked, ..new });
        self.store(&mut annex.atomics, bytes, op);
        self.tick();
        self.note_own_write(&mut word, record, address);
    }

    /// Whether a write only *renews* the word's latest access: the same by the same thread, which was checked.
    ///
    /// It would find nothing new to tell or to acquire. If so, this is what comparing it would give.
    #[inline(always)]
    fn renewable(
        &self,
        entries: &mut Entries,
        latest: Record,
        new: &Entry,
        read: Option<Edge>,
    ) -> Option<(usize, Checked)> {
        // An earlier thread in this slot knew what this one may not.
        if !latest.is_like_but_for_time(new.record) || self.shadow.slots.is_taken_over(latest.moment()) {
            return None;
        }
        let (last, rest) = entries.all().split_last()?;
        let is_strong_enough = matches!(last.checked, Checked::Write(edge) if edge <= read.unwrap_or(Edge::Overwrite));
        (last.record == latest && is_strong_enough && last.tag.is_like(new.tag)).then_some((rest.len(), last.checked))
    }

    /// Returns how many entries are left, and whether the write can be renewed.
    #[inline(never)]
    fn compare_write<const IS_MACHINERY: bool>(
        &mut self,
        Annex { atomics, entries }: &mut Annex,
        new: Entry,
        address: usize,
        read: Option<Edge>,
        supersedes: bool,
    ) -> (usize, Checked) {
        read.into_iter().for_each(|read| self.load(atomics, new.record.bytes(), read));
        let found = self.compare::<IS_MACHINERY>(entries.all(), new.as_atomic(true), address, read, supersedes);
        (found.kept, if found.may_race { Checked::No } else { Checked::Write(read.unwrap_or(Edge::Overwrite)) })
    }

    /// Whether an atomic load that has just been made is known to have seen no other thread's store since the last,
    /// or to have nothing to learn from one yet.
    ///
    /// If not, it must be made again, between [`Self::begin_atomic`] and [`Self::end_atomic`]. It must be aligned.
    #[inline(always)]
    pub fn reload(&mut self, address: usize, size: usize, order: Order, context: ContextId) -> bool {
        if self.tag == Tag::LOCKING && order == Order::Relaxed && self.locks.put_off_load(address) {
            return true;
        }
        let new = self.entry(Kind::atomic(false, true), bytes(address, size), context);
        let Some(leaf) = self.shadow.map.leaf(address) else { return false };
        self.note_in_table(leaf.word(address), &new, address, edge_of_load(order))
    }

    /// Stands for an operation that unseen code makes on the byte at an address.
    pub fn guess_atomic(&mut self, address: usize, effect: Effect, order: Order, context: ContextId) {
        if let Some(pending) = self.begin_atomic(address, 1) {
            self.end_atomic(pending, AtomicOp { effect, order, role: Role::Guess, values: [0; 2], context });
        }
    }

    /// Whether an access to an atomic that is no machinery may have come since this thread last wrote it.
    pub(crate) fn has_unfollowed_looks(&self, Pending { word, bytes, .. }: &mut Pending) -> bool {
        let is_look = |old: &&Entry| old.record.bytes() & *bytes != 0 && !old.tag.is_machinery();
        let is_unfollowed = |old: &Entry| old.is_lent || !self.past.implies(old.record, Edge::Overwrite);
        word.make_annex().entries.all().iter().filter(is_look).any(is_unfollowed)
    }

    /// Records a lock's write that the program has not made, and that so races with nothing.
    ///
    /// It `supersedes` if the lock is now this thread's alone.
    pub(crate) fn invent_write(
        &mut self,
        Pending { mut word, address, bytes }: Pending,
        tag: Tag,
        supersedes: bool,
        context: ContextId,
    ) {
        if supersedes {
            self.supersede_sections(&mut word.make_annex().entries, bytes);
        }
        let op = AtomicOp { effect: Effect::Update, order: Order::Relaxed, role: Role::None, values: [0; 2], context };
        let new = Entry::new(Record::new(self.now, Kind::UNCHECKED_WRITE, bytes), context, tag);
        self.record_write(word, address, new, &op, Change::NONE);
    }

    #[inline(always)]
    fn atomic_entry(&self, op: &AtomicOp, writes: bool, bytes: u8) -> Entry {
        let tag = match op.role {
            _ if self.tag.is_machinery() => self.tag_in_machinery(op),
            _ if op.is_count() => Tag::COUNT,
            _ => self.tag,
        };
        Entry::new(Record::new(self.now, op.kind(writes), bytes), op.context, tag)
    }

    #[inline(always)]
    fn lock_entry(&self, op: &AtomicOp, writes: bool, bytes: u8) -> Entry {
        Entry::new(Record::new(self.now, op.kind(writes), bytes), op.context, Tag::LOCK)
    }

    #[inline(always)]
    fn tag_in_machinery(&self, op: &AtomicOp) -> Tag {
        match self.locks.atomic_call_tag() {
            Some(tag) => tag,
            None if op.is_count() => Tag::COUNT,
            None => Tag::PRINT,
        }
    }
}
