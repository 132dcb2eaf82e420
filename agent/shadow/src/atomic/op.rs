//! What the hooks say of an atomic operation.

use foresee_analysis::{ContextId, Edge, Order};

use crate::record::Kind;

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
    /// It is part of taking std's `RwLock` for reading.
    RwLockRead,
    /// The same for writing.
    RwLockWrite,
    /// Either of those, but gives up.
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
    #[inline(always)]
    pub(super) fn kind(&self, writes: bool) -> Kind {
        Kind::atomic(writes, self.role != Role::Guess)
    }

    /// The edge that it needs from the store that it saw, if it reads.
    #[inline(always)]
    pub(super) fn read(&self) -> Option<Edge> {
        (self.effect != Effect::Store).then_some(edge_of_load(self.order))
    }

    /// Whether it changes a count, and the program could not notice the value.
    #[inline(always)]
    pub(super) fn is_count(&self) -> bool {
        self.role == Role::Count || self.role == Role::CountDown && self.values[0] != 1
    }
}

#[inline(always)]
pub(super) fn edge_of_load(order: Order) -> Edge {
    if order.acquires() { Edge::Sync } else { Edge::Read }
}
