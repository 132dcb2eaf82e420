//! Atomics and fences: happens-before as Rust has it, with C++20's release sequences.
//!
//! The operation itself runs while its word is locked, so the clock that a load joins is that of the store it saw.

use foresee_analysis::{ContextId, Edge, Mode, Moment, Order, prefetch_to_write};

use crate::locks::Change;
use crate::record::{Entry, Kind, Record, Tag, bytes};
use crate::thread::{Host, Printing, Thread};
use crate::word::{Annex, Atomic, Locked};

/// What an atomic operation turned out to do.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Effect {
    /// It read. A failed compare-exchange is this too.
    Load,
    /// It wrote.
    Store,
    /// It read and wrote in one step.
    Update,
}

/// What the function that an atomic operation is in says about it.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
#[repr(u8)]
pub enum Role {
    /// Nothing.
    #[default]
    None,
    /// It changes a count, and does nothing with the value that the program could notice.
    Count,
    /// The same, unless it takes the count to zero.
    CountDown,
    /// It is part of taking std's `Mutex`, and waits if need be.
    MutexLock,
    /// The same, but gives up.
    MutexTry,
    /// It is part of taking std's `RwLock`.
    RwLock(Mode),
    /// The same, but gives up.
    RwLockTry,
    /// It is any other part of std's locks.
    Unlock,
    /// It is the first look at a `Once`, in a call that would wait for it.
    OnceUse,
    /// It is part of initialising a `Once`, or of waiting for that.
    OnceCall,
    /// It ends the initialising.
    OnceDone,
    /// It stands for code that is not seen, such as assembly or the C library.
    Guess,
}

impl Role {
    /// Whether a load with this role means nothing but its value, once the thread has seen that.
    pub fn only_reads(self) -> bool {
        matches!(self, Self::None | Self::OnceUse)
    }
}

/// An atomic operation that has just been made.
#[derive(Clone, Copy, Debug)]
pub struct AtomicOp {
    /// What it did.
    pub effect: Effect,
    /// Its ordering.
    pub order: Order,
    /// What it is for.
    pub role: Role,
    /// The value before it and after it. A store gives its value for both.
    pub values: [u64; 2],
    /// Where it is.
    pub context: ContextId,
}

impl AtomicOp {
    /// The edge that it needs from the store that it saw, if it reads.
    #[inline(always)]
    fn read<const WRITES: bool>(&self) -> Option<Edge> {
        (!WRITES || self.effect == Effect::Update).then_some(edge_of_load(self.order))
    }
}

/// An atomic operation that is being made. No other thread makes one on its word meanwhile.
pub struct Pending {
    word: Locked<'static>,
    address: usize,
    bytes: u8,
}

impl Pending {
    #[inline(always)]
    fn new(mut word: Locked<'static>, address: usize, size: usize) -> Self {
        if let Some(atomic) = word.annex().and_then(|annex| annex.atomics.first()) {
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
        Some(Pending::new(self.lock_word(address, true)?, address, size))
    }

    /// The same, if that needs no call.
    #[inline(always)]
    pub fn begin_atomic_quickly(&self, address: usize, size: usize) -> Option<Pending> {
        let word = self.shadow.map.leaf(address)?.word(address);
        word.has_annex().then(|| word.prefetch_annex())?;
        Some(Pending::new(word.try_lock()?, address, size))
    }

    /// Takes a `SeqCst` exchange for an acquire fence, if this thread has written the atomic and follows all other writes.
    ///
    /// Such an exchange has nothing to acquire. But on x86 it is a full barrier, and faster than a fence, so schemes for
    /// reclaiming memory use it as one there: `epoch.load(Relaxed); mine.swap(epoch, SeqCst); free(garbage)`.
    pub fn fence_by_exchange(&mut self, Pending { word, bytes, .. }: &mut Pending) {
        let records = word.make_annex().entries.iter().map(|entry| entry.record);
        let mut writes = records.filter(|it| it.writes() && it.bytes() & *bytes != 0).map(Record::moment);
        let is_own = |write: Moment| write.slot() == self.now.slot();
        if writes.clone().any(is_own) && writes.all(|write| is_own(write) || self.clock.covers(write)) {
            self.fence(Order::Acquire);
        }
    }

    /// Comes just after it.
    #[inline(always)]
    pub fn end_atomic(&mut self, pending: Pending, op: AtomicOp) {
        match op.effect {
            Effect::Load => self.record_atomic::<false>(pending, &op),
            Effect::Store | Effect::Update => self.record_atomic::<true>(pending, &op),
        }
    }

    #[inline(never)]
    fn record_atomic<const WRITES: bool>(&mut self, mut pending: Pending, op: &AtomicOp) {
        let annex = pending.word.make_annex();
        let atomic = annex.find_atomic(pending.bytes);
        // What has nothing to do with locks gets a copy of the code in which there is much less to decide.
        if self.rule_out_locks(&mut annex.atomics[atomic], op) {
            self.record_change::<WRITES>(pending, atomic, Change::default(), op);
        } else {
            self.record_locking::<WRITES>(pending, atomic, op);
        }
    }

    #[inline(never)]
    fn record_locking<const WRITES: bool>(&mut self, mut pending: Pending, atomic: usize, op: &AtomicOp) {
        let change = self.change_of_lock(&mut pending.word.make_annex().atomics[atomic], pending.address, op);
        self.record_change::<WRITES>(pending, atomic, change, op);
    }

    #[inline(always)]
    fn record_change<const WRITES: bool>(&mut self, pending: Pending, atomic: usize, change: Change, op: &AtomicOp) {
        let Pending { mut word, address, bytes } = pending;
        let kind = Kind::atomic(WRITES, !matches!(op.role, Role::Guess));
        let read = op.read::<WRITES>();
        let annex = word.make_annex();
        let tag = if change.is_machinery { Tag::LOCK } else { self.atomic_tag(op) };
        let mut new = Entry::new(Record::new(self.now, kind, bytes), op.context, tag);
        let renewed = self.renewable(&annex.entries, &new, read);
        if renewed.is_some() {
            self.announce_change(change, address, op);
            new.record = new.record.at(self.now);
        } else {
            new.record = self.compare_atomic::<WRITES>(&mut word, new, change, address, op);
        }
        if WRITES {
            let annex = word.make_annex();
            renewed.into_iter().for_each(|at| annex.entries[at].renew(&new));
            self.store(&mut annex.atomics, atomic, op);
            self.tick();
            word.note_latest(new.record);
        } else if let Some(at) = renewed {
            self.renew_read(word, at, &new, address);
        } else {
            self.end_read(word, new.record, address);
        }
    }

    /// Puts an operation that is no renewal among its word's entries, and returns its record.
    #[inline(never)]
    fn compare_atomic<const WRITES: bool>(
        &mut self,
        word: &mut Locked<'_>,
        new: Entry,
        change: Change,
        address: usize,
        op: &AtomicOp,
    ) -> Record {
        let read = op.read::<WRITES>();
        // With its kind known, there is less to decide for each entry.
        let (kind, bytes) = (Kind::atomic(WRITES, new.record.is_firm()), new.record.bytes());
        let new = Entry::new(Record::new(self.now, kind, bytes), new.context, new.tag);
        if !WRITES {
            self.end_own_loan(word, address);
        }
        let annex = word.make_annex();
        if read.is_some() {
            self.load(annex, bytes, op.order);
        }
        if change.supersedes {
            self.supersede_sections(annex, bytes);
        }
        // An unlock follows whoever saw the lock taken, and whoever sees this operation follows the lock's event.
        let comparison = self.compare(&mut annex.entries, &new, address, read);
        self.announce_change(change, address, op);
        self.add_to_annex(annex, comparison, new, read)
    }

    /// Whether an atomic load that has just been made is known to have seen no other thread's store since the last.
    ///
    /// If not, it must be made again, between [`Self::begin_atomic`] and [`Self::end_atomic`]. It must be aligned.
    #[inline(always)]
    pub fn reload(&self, address: usize, size: usize, order: Order, context: ContextId) -> bool {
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

    #[inline(always)]
    fn atomic_tag(&self, op: &AtomicOp) -> Tag {
        match (self.locks.atomic_call_tag(), op.role) {
            (Some(tag), _) => tag,
            (_, Role::Count) => Tag::COUNT,
            (_, Role::CountDown) if op.values[0] != 1 => Tag::COUNT,
            _ if self.printing() == Printing::Output => Tag::PRINT,
            _ => self.locks.latest,
        }
    }

    #[inline(always)]
    fn load(&mut self, annex: &Annex, bytes: u8, order: Order) {
        for atomic in annex.atomics.iter().filter(|it| it.bytes & bytes != 0) {
            if order.acquires() {
                self.learn(&atomic.released);
            } else {
                self.unfenced.join(&atomic.released);
            }
        }
    }

    /// Only a read-modify-write continues a release sequence.
    ///
    /// ```text
    /// T1  write x  store flag (Release)
    /// T2                                 add to flag (Relaxed)
    /// T3                                                        load flag (Acquire)  read x
    /// ```
    ///
    /// T3 follows T1, so T2 must leave T1's clock with the atomic. Had T2 stored, `x` would race.
    #[inline(always)]
    fn store(&self, atomics: &mut [Atomic], at: usize, op: &AtomicOp) {
        let replaces = op.effect == Effect::Store && !atomics.iter().any(|it| it.accumulates);
        let atomic = &mut atomics[at];
        atomic.accumulates |= matches!(op.role, Role::Guess);
        let published = if op.order.releases() { &self.clock } else { &self.fenced };
        let has_it = atomic.released_at.slot() == self.now.slot() && atomic.released_at.bits() >= self.learnt.bits();
        if replaces {
            atomic.released.set(published);
            atomic.released_at = Moment::default();
        } else if !has_it || !op.order.releases() {
            atomic.released.join(published);
        }
        if op.order.releases() {
            atomic.released.raise(self.now);
            atomic.released_at = self.now;
        }
    }

    /// An atomic fence.
    pub fn fence(&mut self, order: Order) {
        if order.acquires() && self.clock.join(&self.unfenced) {
            self.learnt = self.now;
        }
        if order.releases() {
            self.fenced.join(&self.clock);
            self.fenced.raise(self.now);
            self.tick();
        }
    }
}

#[inline(always)]
fn edge_of_load(order: Order) -> Edge {
    if order.acquires() { Edge::Sync } else { Edge::Read }
}
