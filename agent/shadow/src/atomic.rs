//! Atomics and fences: happens-before as Rust has it, with C++20's release sequences.
//!
//! The operation itself runs while its word is locked, so the clock that a load joins is that of the store it saw.

use foresee_analysis::{ContextId, Edge, Mode, Moment, Order, prefetch_to_write};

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

/// An atomic operation that is being made. No other thread makes one on its word meanwhile.
pub struct Pending {
    word: Locked<'static>,
    address: usize,
    size: usize,
}

impl Pending {
    /// The atomic's address.
    pub fn address(&self) -> usize {
        self.address
    }
}

impl<H: Host> Thread<H> {
    /// Comes just before an atomic operation. One that is wider than a word is known by its first.
    #[inline(always)]
    pub fn begin_atomic(&mut self, address: usize, size: usize) -> Option<Pending> {
        let mut word = self.lock_word(address, true)?;
        if let Some(atomic) = word.annex().and_then(|annex| annex.atomics.first()) {
            prefetch_to_write(atomic);
        }
        Some(Pending { word, address, size: size.min(8 - address % 8) })
    }

    /// Takes a `SeqCst` exchange for an acquire fence, if this thread has written the atomic and follows all other writes.
    ///
    /// Such an exchange has nothing to acquire. But on x86 it is a full barrier, and faster than a fence, so schemes for
    /// reclaiming memory use it as one there: `epoch.load(Relaxed); mine.swap(epoch, SeqCst); free(garbage)`.
    pub fn fence_by_exchange(&mut self, Pending { word, address, size }: &mut Pending) {
        let records = word.make_annex().entries.iter().map(|entry| entry.record);
        let mut writes =
            records.filter(|it| it.writes() && it.bytes() & bytes(*address, *size) != 0).map(Record::moment);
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
    fn record_atomic<const WRITES: bool>(&mut self, Pending { mut word, address, size }: Pending, op: &AtomicOp) {
        let (kind, bytes) = (Kind::atomic(WRITES, !matches!(op.role, Role::Guess)), bytes(address, size));
        let (record, reads) = (Record::of_bytes(self.now, kind, bytes), !WRITES || op.effect == Effect::Update);
        word.make_annex();
        let is_reread = !WRITES && self.end_own_loan(&mut word, record, address) && op.role.only_reads();
        let annex = word.make_annex();
        let atomic = annex.find_atomic(bytes);
        if reads {
            self.load(annex, bytes, op.order);
        }
        let change = self.change_of_lock(&mut annex.atomics[atomic], address, op);
        let tag = if change.is_machinery { Tag::LOCK } else { self.atomic_tag(op) };
        if change.supersedes {
            self.supersede_sections(annex, bytes);
        }
        let (new, read) = (Entry::new(record.at(self.now), op.context, tag), edge_of_load(op.order));
        // An unlock follows whoever saw the lock taken, and whoever sees this operation follows the lock's event.
        let comparison = self.compare(&mut annex.entries, &new, address, reads.then_some(read));
        self.announce_change(change, address, op);
        let new = self.add_to_annex(annex, comparison, new, is_reread);
        if WRITES {
            self.store(&mut annex.atomics, atomic, op);
            self.tick();
            word.note_latest(new.record);
        } else {
            self.remember(word, new, address, read);
        }
    }

    /// Whether an atomic load that has just been made is known to have seen the same store as the thread's last.
    ///
    /// If not, it must be made again, between [`Self::begin_atomic`] and [`Self::end_atomic`].
    #[inline(always)]
    pub fn reload(&self, address: usize, size: usize, order: Order, context: impl FnOnce() -> ContextId) -> bool {
        let record = Record::new(self.stamp().0, Kind::atomic(false, true), address, size.min(8 - address % 8));
        let word = self.shadow.map.leaf(address).map(|leaf| leaf.word(address));
        word.is_some_and(|word| self.reread(word, record, self.tag(), address, edge_of_load(order), context))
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
            _ if self.printing == Printing::Output => Tag::PRINT,
            _ => self.locks.latest,
        }
    }

    #[inline(always)]
    fn load(&mut self, annex: &Annex, bytes: u8, order: Order) {
        let clock = if order.acquires() { &mut self.clock } else { &mut self.unfenced };
        annex.atomics.iter().filter(|it| it.bytes & bytes != 0).for_each(|atomic| clock.join(&atomic.released));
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
        let is_guessed = atomics.iter().any(|it| it.accumulates);
        let atomic = &mut atomics[at];
        atomic.accumulates |= matches!(op.role, Role::Guess);
        let published = if op.order.releases() { &self.clock } else { &self.fenced };
        if op.effect == Effect::Store && !is_guessed {
            atomic.released.set(published);
        } else {
            atomic.released.join(published);
        }
        if op.order.releases() {
            atomic.released.raise(self.now);
        }
    }

    /// An atomic fence.
    pub fn fence(&mut self, order: Order) {
        if order.acquires() {
            self.clock.join(&self.unfenced);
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
