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

use crate::record::{Entry, Record, Tag};
use crate::thread::{Host, Thread};

/// The latest pairs that a thread has sent, which a loop or a copy would repeat for every word.
#[derive(Clone, Copy, Default)]
pub(crate) struct SentPairs([(Moment, ContextId, ContextId); 4]);

impl<H: Host> Thread<H> {
    /// It is `false` only if an access that conflicts with the new one makes neither an edge nor a pair.
    #[inline(always)]
    pub(crate) fn may_be_news<const IS_MACHINERY: bool>(&self, old: &Entry, new: &Entry, read: Option<Edge>) -> bool {
        let is_guarded = || !IS_MACHINERY && new.tag.excludes(old.tag);
        if new.record.writes() && old.is_lent {
            true
        } else if old.record.is_plain() || new.record.is_plain() {
            let is_known_under_lock = || self.past.has_guarded(old.record) && is_guarded() && read != Some(Edge::Sync);
            !(self.past.has(old.record) || is_known_under_lock())
        } else if old.tag.is_machinery() {
            !IS_MACHINERY && !self.past.implies(source(old), edge(old, read, || false))
        } else {
            !self.past.implies(old.record, edge(old, read, is_guarded))
        }
    }

    /// Sends the pairs and the edges that an access makes with some entries of its word. Returns whether it may race.
    #[inline(always)]
    pub(crate) fn tell(&mut self, entries: &mut [Entry], new: Entry, address: usize, read: Option<Edge>) -> bool {
        match new.record.is_plain() {
            true => (self.tell_of_plain(entries, new, address, read), true).1,
            false => self.tell_of_atomic(entries, new, address, read),
        }
    }

    #[inline(never)]
    fn tell_of_plain(&mut self, entries: &mut [Entry], new: Entry, address: usize, read: Option<Edge>) {
        for old in entries.iter_mut().filter(|old| old.record.conflicts(new.record)) {
            self.update_if_lent(old, address);
            if crosses_a_lock_call(old, &new) {
                self.follow(source(old).moment(), Edge::Read);
            }
        }
        for old in entries.iter().filter(|old| old.record.conflicts(new.record)) {
            if !self.past.has(old.record) {
                self.look_for_pair(old, &new, address);
            }
        }
        // Only now: in a witness the racing access need not see what it saw.
        let mut due: Option<(Record, Edge)> = None;
        for old in entries.iter().filter(|old| old.record.conflicts(new.record)) {
            let Some((source, edge)) = self.missing_edge(old, &new, read) else { continue };
            match &mut due {
                // A thread that wrote the bytes one by one needs only an edge from the last.
                Some((latest, kind)) if latest.shares_slot(source) && *kind == edge => *latest = source.max(*latest),
                _ => due.replace((source, edge)).into_iter().for_each(|(it, edge)| self.follow(it.moment(), edge)),
            }
        }
        due.into_iter().for_each(|(source, edge)| self.follow(source.moment(), edge));
    }

    /// It makes no candidate, so its edges need not wait.
    #[inline(never)]
    fn tell_of_atomic(&mut self, entries: &mut [Entry], new: Entry, address: usize, read: Option<Edge>) -> bool {
        let (new, mut may_race) = (new.as_atomic(new.record.writes()), false);
        for old in entries.iter_mut().filter(|old| old.record.conflicts(new.record)) {
            self.update_if_lent(old, address);
            if old.record.is_plain() && !self.past.has(old.record) {
                self.look_for_pair(old, &new, address);
                may_race = true;
            }
            if let Some((source, edge)) = self.missing_edge(old, &new, read) {
                self.send_edge(source.moment(), edge);
            }
        }
        may_race
    }

    #[inline(always)]
    fn missing_edge(&self, old: &Entry, new: &Entry, read: Option<Edge>) -> Option<(Record, Edge)> {
        let is_behind = (old.record.is_plain() || new.record.is_plain()) && self.past.has(old.record);
        if is_behind || old.tag.is_machinery() && new.tag.is_machinery() {
            return None;
        }
        Some((source(old), edge(old, read, || self.locks.excludes(old.tag))))
            .filter(|&(it, edge)| !self.past.implies(it, edge))
    }

    #[inline(always)]
    fn look_for_pair(&mut self, old: &Entry, new: &Entry, address: usize) {
        // It may be only the lag of its past that has brought the thread here.
        self.past.review(old.record.slot(), &self.clock);
        if let Some(pair) = self.classify(old, new) {
            self.send_pair(*old, *new, address, pair);
        }
    }

    /// The pair that two conflicting accesses make, of which one is plain.
    #[inline(always)]
    fn classify(&self, old: &Entry, new: &Entry) -> Option<Pair> {
        let (first, second) = (old.record, new.record);
        let is_firm = first.is_firm() && second.is_firm();
        if !self.clock.covers(first.moment()) {
            let is_volatile = first.is_plain() && second.is_plain() && self.shadow.finds_suspects.load(Relaxed);
            return if is_firm { Some(Pair::Unordered) } else { is_volatile.then_some(Pair::Volatile) };
        }
        // Machinery has order of its own, which the agent is not told. What `println!` reads may be the program's.
        let is_own = |entry: &Entry| !entry.tag.is_machinery() || entry.tag == Tag::PRINT && !entry.record.writes();
        let could_race = is_firm && first.is_plain() && second.is_plain() && is_own(old) && is_own(new);
        let is_open = could_race && !self.is_settled(first) && !self.locks.excludes(old.tag);
        (is_open && !self.shadow.has_gaps.load(Relaxed)).then_some(Pair::Candidate)
    }

    /// Whether no witness, nor any suspect that is looked for, can leave an access out.
    #[inline(always)]
    fn is_settled(&self, access: Record) -> bool {
        let weakest = if self.shadow.finds_suspects.load(Relaxed) { Edge::Read } else { Edge::GuardedRead };
        self.past.implies(access, weakest)
    }

    #[cold]
    fn send_pair(&mut self, old: Entry, new: Entry, address: usize, pair: Pair) {
        let key = (old.record.moment(), old.context, new.context);
        if self.sent.0.contains(&key) {
            return;
        }
        self.sent.0.rotate_right(1);
        self.sent.0[0] = key;
        let byte = address / 8 * 8 + (old.record.bytes() & new.record.bytes()).trailing_zeros() as usize;
        // One of the two is a write.
        if self.host.is_trap(byte) {
            return;
        }
        let (memory, offset) = self.host.locate(byte);
        if memory == ContextId::NONE && self.host.may_be_recycled(byte) {
            return;
        }
        self.send(Op::Within(offset), memory);
        self.send(Op::Earlier(old.record.moment(), old.record.access_kind()), old.context);
        self.send(Op::Conflict(ObjectId::new(Class::Cell, byte as u64), new.record.access_kind(), pair), new.context);
    }

    /// Sends an edge, unless earlier ones imply it.
    #[inline(always)]
    pub(crate) fn follow(&mut self, moment: Moment, edge: Edge) {
        if !self.past.implies(Record::greatest(moment), edge) {
            self.send_edge(moment, edge);
        }
    }

    #[inline(never)]
    fn send_edge(&mut self, moment: Moment, edge: Edge) {
        self.past.add(moment, edge, &self.clock);
        self.send_inline(Op::Follow(moment, edge), ContextId::NONE);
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
        self.follow(source(old).moment(), if old.record.writes() { Edge::Read } else { Edge::Overwrite });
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
fn edge(old: &Entry, read: Option<Edge>, is_guarded: impl FnOnce() -> bool) -> Edge {
    match read.filter(|_| old.record.writes()) {
        Some(Edge::Read) if is_guarded() => Edge::GuardedRead,
        Some(edge) => edge,
        None => Edge::Overwrite,
    }
}

/// Whether a plain access meets another, and just one of them is in a lock's call. No witness may then swap the two.
///
/// The memory is that of the lock's workings, such as a link in a queue of waiters, which other code can use too:
///
/// ```text
/// T1  notifies: writes T3's link
/// T2                              unlock: reads it, wakes T3
/// T3                                                          another lock: writes it
/// T4                                                                                   notifies: reads it
/// ```
///
/// Calls take no edges from each other, so T3 does not follow T2. Unless its write follows T1's, and T4's read follows
/// that before it is paired with anything, T1 and T4 seem to race.
#[inline(always)]
fn crosses_a_lock_call(old: &Entry, new: &Entry) -> bool {
    let crosses = |inside: &Entry, outside: &Entry| inside.tag.is_of_lock() && !outside.tag.is_machinery();
    (crosses(old, new) || crosses(new, old)) && old.record.is_plain()
}

/// An access at the moment that an edge from it starts at.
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
fn source(access: &Entry) -> Record {
    let moment = access.record.moment();
    match access.tag {
        Tag::LOCKING => access.record.at(Moment::new(moment.slot(), Moment::after_step(moment.time()))),
        _ => access.record,
    }
}
