//! Comparing an access with the earlier ones, and deciding what the agent must be told.
//!
//! The agent sees no accesses, yet a witness must keep every read with its write. So whenever an access depends on
//! another thread's, and no edge so far implies that, an *edge* is sent. One edge covers all that the other thread
//! had done by then, so most accesses send nothing:
//!
//! ```text
//! T1  lock  write x  write y  unlock
//! T2                                  lock  read x  read y  unlock
//!                                           edge    nothing
//! ```
//!
//! If the two hold no common lock, then only chance may have ordered them, and they are sent as a *candidate* too.

use std::sync::atomic::Ordering::Relaxed;

use foresee_analysis::{Class, ContextId, Edge, Moment, ObjectId, Op, Pair};
use smallvec::SmallVec;

use crate::clock::Clock;
use crate::record::{Entry, Tag};
use crate::thread::{Host, Thread};

/// The moments that a thread is known to follow. Each clock covers the one before it.
#[derive(Clone, Default)]
pub(crate) struct Filter {
    /// Through edges that even a suspect respects.
    firm: Clock,
    /// Through every read.
    reads: Clock,
    /// Through overwrites too.
    all: Clock,
    /// The latest pairs that were sent, which a loop or a copy would repeat for every word.
    sent: [(Moment, ContextId, ContextId); 4],
}

impl Filter {
    #[inline(always)]
    pub fn firm(&self) -> &Clock {
        &self.firm
    }

    /// How far a slot is followed through firm edges, and through every read.
    #[inline(always)]
    pub fn times(&self, slot: usize) -> [u64; 2] {
        [self.firm.time(slot), self.reads.time(slot)]
    }

    pub fn join(&mut self, other: &Self) {
        self.firm.join(&other.firm);
        self.reads.join(&other.reads);
        self.all.join(&other.all);
    }

    #[inline(always)]
    fn implies(&self, moment: Moment, edge: Edge) -> bool {
        match edge {
            Edge::Sync | Edge::Read => self.firm.covers(moment),
            Edge::GuardedRead => self.reads.covers(moment),
            Edge::Overwrite => self.all.covers(moment),
        }
    }

    fn add(&mut self, moment: Moment, edge: Edge) {
        self.all.raise(moment);
        if edge <= Edge::GuardedRead {
            self.reads.raise(moment);
        }
        if edge <= Edge::Read {
            self.firm.raise(moment);
        }
    }
}

impl<H: Host> Thread<H> {
    /// Whether an access depends on another thread's to the same bytes, and the two are not ordered in every way already.
    #[inline(always)]
    pub(crate) fn is_news(&self, old: &Entry, new: &Entry, read: Option<Edge>) -> bool {
        if !old.record.writes() && !new.record.writes() {
            false
        } else if old.record.is_plain() || new.record.is_plain() {
            !(self.clock.covers(old.record.moment()) && self.is_known(old, new, read))
        } else {
            edge(old, new, read, new.tag.excludes(old.tag)).is_some_and(|it| !self.filter.implies(source(old), it))
        }
    }

    /// Whether an access that happens before the new one makes neither an edge nor a candidate.
    #[inline(always)]
    fn is_known(&self, old: &Entry, new: &Entry, read: Option<Edge>) -> bool {
        if old.tag.is_machinery() {
            return self.filter.firm.covers(old.record.moment());
        }
        let clock = match read.filter(|_| old.record.writes()) {
            _ if !new.tag.excludes(old.tag) => &self.filter.firm,
            Some(Edge::Read) => &self.filter.reads,
            Some(_) => &self.filter.firm,
            None => &self.filter.all,
        };
        clock.covers(old.record.moment())
    }

    /// Sends the pairs and the edges that an access makes with the entries of its word.
    #[inline(never)]
    pub(crate) fn tell(&mut self, entries: &mut [Entry], new: Entry, address: usize, read: Option<Edge>) {
        let mut edges = SmallVec::<[(Moment, Edge); 4]>::new();
        for old in entries {
            if !old.record.overlaps(new.record) || old.record.shares_slot(new.record) {
                continue;
            }
            self.update_for(new.record, old, address);
            if !self.is_news(old, &new, read) {
                continue;
            }
            let is_guarded = self.locks.excludes(old.tag);
            if let Some(pair) = self.classify(old, &new, is_guarded) {
                self.send_pair(old, &new, address, pair);
            }
            if let Some(edge) = edge(old, &new, read, is_guarded).filter(|&it| !self.filter.implies(source(old), it)) {
                edges.push((source(old), edge));
            }
        }
        // Only now: in a witness the racing access need not see what it saw. The latest of a thread covers the rest.
        edges.sort_unstable_by_key(|&(moment, _)| std::cmp::Reverse(moment.bits()));
        edges.into_iter().for_each(|(moment, edge)| self.follow(moment, edge));
    }

    fn classify(&self, old: &Entry, new: &Entry, is_guarded: bool) -> Option<Pair> {
        let (first, second) = (old.record, new.record);
        let is_firm = first.is_firm() && second.is_firm();
        if !first.is_plain() && !second.is_plain() {
            return None;
        }
        if !self.clock.covers(first.moment()) {
            let is_volatile = first.is_plain() && second.is_plain() && self.shadow.finds_suspects.load(Relaxed);
            return if is_firm { Some(Pair::Unordered) } else { is_volatile.then_some(Pair::Volatile) };
        }
        // Machinery has order of its own, which the agent is not told. What `println!` reads may be the program's.
        let is_own = |entry: &Entry| !entry.tag.is_machinery() || entry.tag == Tag::PRINT && !entry.record.writes();
        let could_race = is_firm && first.is_plain() && second.is_plain() && is_own(old) && is_own(new);
        let is_open = !is_guarded && !self.is_settled(first.moment()) && !self.shadow.has_gaps.load(Relaxed);
        (could_race && is_open).then_some(Pair::Candidate)
    }

    /// Whether no witness, nor any suspect that is looked for, can leave a moment out.
    #[inline(always)]
    pub(crate) fn is_settled(&self, moment: Moment) -> bool {
        self.filter.firm.covers(moment) || self.filter.reads.covers(moment) && !self.shadow.finds_suspects.load(Relaxed)
    }

    #[cold]
    fn send_pair(&mut self, old: &Entry, new: &Entry, address: usize, pair: Pair) {
        let key = (old.record.moment(), old.context, new.context);
        if self.filter.sent.contains(&key) {
            return;
        }
        self.filter.sent.rotate_right(1);
        self.filter.sent[0] = key;
        let byte = address / 8 * 8 + (old.record.bytes() & new.record.bytes()).trailing_zeros() as usize;
        let (memory, offset) = self.host.locate(byte);
        self.send(Op::Within(offset), memory);
        self.send(Op::Earlier(old.record.moment(), old.record.access_kind()), old.context);
        self.send(Op::Conflict(ObjectId::new(Class::Cell, byte as u64), new.record.access_kind(), pair), new.context);
    }

    /// Sends an edge, unless earlier ones imply it.
    #[inline]
    pub(crate) fn follow(&mut self, moment: Moment, edge: Edge) {
        if moment.slot() != self.now.slot() && !self.filter.implies(moment, edge) {
            self.filter.add(moment, edge);
            self.review(moment.slot());
            self.send(Op::Follow(moment, edge), ContextId::NONE);
        }
    }

    /// Follows an access that its word is about to forget, so that whoever follows this thread's follows that too.
    ///
    /// ```text
    /// T1  lock  read y  write x  unlock
    /// T2                                 read y: the word is full, and forgets T1's
    /// T3                                         lock  write y  unlock  write x
    /// ```
    ///
    /// T3's write gets an edge only from T2. Unless T2 follows T1, a grain could move T1's read past that write.
    pub(crate) fn follow_dropped(&mut self, old: &Entry) {
        self.follow(source(old), if old.record.writes() { Edge::Read } else { Edge::Overwrite });
    }
}

/// The edge that an access needs from an earlier one. Each kind keeps out a false race on `x`:
///
/// ```text
/// A read. Without its edge, T2 could run before T1 has done anything.
/// T1  write x  lock  write y  unlock
/// T2                                  lock  read y  unlock  write x
///
/// An overwrite. Without its edge, T1's section could run last, where it would read another `y`.
/// T1  lock  read y  write x  unlock
/// T2                                 lock  write y  unlock  write x
///
/// A failed try, which is a read of the lock's word. Without its edge, it could fail before T1 has the lock.
/// T1  write x  lock                   unlock
/// T2                 try_lock: fails          lock  unlock  write x
/// ```
#[inline(always)]
fn edge(old: &Entry, new: &Entry, read: Option<Edge>, is_guarded: bool) -> Option<Edge> {
    match read.filter(|_| old.record.writes()) {
        _ if old.tag.is_machinery() && new.tag.is_machinery() => None,
        Some(Edge::Read) if is_guarded => Some(Edge::GuardedRead),
        Some(edge) => Some(edge),
        None => Some(Edge::Overwrite),
    }
}

/// The moment that an edge from an access starts at.
///
/// Whoever sees that a lock is taken must follow the acquire, which is sent only after the lock's word has changed.
///
/// ```text
/// T1  change the word                   send the acquire
/// T2                   try_lock: fails
/// ```
///
/// An edge from the change alone would let a witness stop T1 short of its acquire, and give the lock to a third thread.
#[inline(always)]
fn source(access: &Entry) -> Moment {
    let moment = access.record.moment();
    if access.tag == Tag::LOCKING { Moment::new(moment.slot(), Moment::after_step(moment.time())) } else { moment }
}
