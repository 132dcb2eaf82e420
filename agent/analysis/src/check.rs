//! Replays a witness against its trace.
//!
//! This shares nothing with the engines but the event and finding types. It knows no clocks and no cuts: it runs the
//! events one by one, and sees whether each still does what it did.

use std::collections::HashMap;
use std::fmt;

use crate::event::{Class, Event, Mode, ObjectId, Op, Position, ThreadId};
use crate::finding::{Finding, Kind, Stop};

/// Why a witness proves nothing.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Flaw {
    /// The finding has no witness.
    Missing,
    /// This event runs before one that it waits for.
    TooEarly(Position),
    /// This read sees another write than it did.
    WrongWrite(Position),
    /// This event finds its lock in the wrong state.
    WrongLockState(Position),
    /// This party is not its thread's next event at the end.
    NotNext(Position),
    /// The parties neither conflict nor wait for each other.
    Harmless,
}

impl fmt::Display for Flaw {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Missing => write!(f, "there is no witness"),
            Self::TooEarly(at) => write!(f, "event {at} runs before an event that it waits for"),
            Self::WrongWrite(at) => write!(f, "event {at} reads another write than it did"),
            Self::WrongLockState(at) => write!(f, "event {at} finds its lock in the wrong state"),
            Self::NotNext(at) => write!(f, "event {at} is not next to run at the end"),
            Self::Harmless => write!(f, "the events neither conflict nor wait for each other"),
        }
    }
}

impl std::error::Error for Flaw {}

struct Entry {
    position: Position,
    thread: ThreadId,
    op: Op,
    /// One life of the operand, numbered from 1.
    object: usize,
    /// Entries that must have run.
    waits_for: Vec<usize>,
    /// The latest write to the operand before it.
    saw: Option<usize>,
}

/// A whole trace, ready for witnesses to be checked against it.
#[derive(Default)]
pub struct Trace {
    entries: Vec<Entry>,
    latest: HashMap<ThreadId, usize>,
    /// The forks that each thread's next event waits for.
    forks: HashMap<ThreadId, Vec<usize>>,
    lives: HashMap<ObjectId, Life>,
    objects: usize,
}

#[derive(Default)]
struct Life {
    number: usize,
    written: Option<usize>,
    /// Each thread's latest signal or lock operation.
    used: HashMap<ThreadId, usize>,
    holders: usize,
}

/// The operand, and whether its value is read and written.
fn operand(op: Op) -> Option<(ObjectId, bool, bool)> {
    match op {
        Op::Access(cell, kind) => Some((cell, kind.reads(), kind.writes())),
        Op::GuardedRead(object) | Op::Load(object, _) => Some((object, true, false)),
        Op::GuardedWrite(object) | Op::Update(object, _) => Some((object, true, true)),
        Op::Store(object, _) => Some((object, false, true)),
        Op::Request(lock, _) | Op::Acquire(lock, _) | Op::TryAcquire(lock, _) => Some((lock, false, false)),
        Op::Release(object) | Op::Busy(object) | Op::Claim(object) => Some((object, false, false)),
        Op::Signal(signal) | Op::Await(signal) => Some((signal, false, false)),
        _ => None,
    }
}

impl Trace {
    /// Appends an event.
    pub fn push(&mut self, position: Position, event: &Event) {
        let Event { thread, op, .. } = *event;
        match op {
            Op::Nop | Op::Pin | Op::SawAnyThread | Op::Exit | Op::Stall | Op::Describe(_) => return,
            Op::Free(object) => return drop(self.lives.remove(&object)),
            _ => {}
        }
        let index = self.entries.len();
        let waits_for = self.forks.remove(&thread).unwrap_or_default();
        let mut entry = Entry { position, thread, op, object: 0, waits_for, saw: None };
        entry.waits_for.extend(self.latest.insert(thread, index));
        match op {
            Op::Fork(child) if child != thread => self.forks.entry(child).or_default().push(index),
            Op::Join(other) | Op::MaybeAfter(other) => {
                entry.waits_for.extend(self.latest.get(&other));
                entry.waits_for.extend(self.forks.get(&other).into_iter().flatten());
            }
            Op::MaybeAfterAll => entry.waits_for.extend(self.latest.values()),
            _ => self.note_operand(&mut entry, index),
        }
        entry.waits_for.retain(|&other| other != index);
        self.entries.push(entry);
    }

    fn note_operand(&mut self, entry: &mut Entry, index: usize) {
        let Some((object, _, writes)) = operand(entry.op) else { return };
        let life = self.lives.entry(object).or_insert_with(|| {
            self.objects += 1;
            Life { number: self.objects, ..Life::default() }
        });
        (entry.object, entry.saw) = (life.number, life.written);
        if writes {
            life.written = Some(index);
        }
        match entry.op {
            Op::Await(_) => entry.waits_for.extend(life.used.values()),
            Op::Claim(_) if object.class() == Class::Lock => entry.waits_for.extend(life.used.values()),
            // The holder had announced its release and not yet made it.
            Op::Busy(_) if life.holders == 0 => {
                entry.waits_for.extend(life.used.values().max());
                entry.op = Op::Nop;
            }
            Op::Acquire(..) | Op::TryAcquire(..) => life.holders += 1,
            Op::Release(_) => life.holders = life.holders.saturating_sub(1),
            _ => {}
        }
        if matches!(entry.op, Op::Signal(_) | Op::Acquire(..) | Op::TryAcquire(..) | Op::Release(_)) {
            life.used.insert(entry.thread, index);
        }
    }

    /// Checks that the finding's witness is a correct reordering that leaves its parties racing or deadlocked.
    pub fn check(&self, finding: &Finding) -> Result<(), Flaw> {
        if let Some(excerpt) = &finding.excerpt {
            let mut trace = Self::default();
            excerpt.events.iter().for_each(|(position, event)| trace.push(*position, event));
            return trace.check(&excerpt.finding);
        }
        let witness = finding.witness.as_ref().ok_or(Flaw::Missing)?;
        let mut run = Run {
            entries: &self.entries,
            done: vec![false; self.entries.len()],
            written: vec![None; self.objects + 1],
            sections: Vec::new(),
        };
        run.advance(&witness.prefix)?;
        run.advance(&witness.grain)?;
        let parties: Result<Vec<_>, _> =
            finding.parties.iter().map(|party| run.next_event(party.thread, party.position)).collect();
        let harmful = match (finding.kind, &parties?[..]) {
            (Kind::Race, [a, b]) => conflict(a, b),
            (Kind::Deadlock, parties) => {
                !parties.is_empty() && parties.iter().all(|party| run.is_blocked_by(party, parties))
            }
            (Kind::Race, _) => false,
        };
        if harmful { Ok(()) } else { Err(Flaw::Harmless) }
    }
}

fn conflict(a: &Entry, b: &Entry) -> bool {
    let (Op::Access(_, first), Op::Access(_, second)) = (a.op, b.op) else { return false };
    a.thread != b.thread && a.object == b.object && (first.writes() || second.writes())
}

struct Run<'a> {
    entries: &'a [Entry],
    done: Vec<bool>,
    written: Vec<Option<usize>>,
    sections: Vec<(usize, ThreadId, Mode)>,
}

impl<'a> Run<'a> {
    /// Runs each thread on to its stop, in trace order.
    fn advance(&mut self, stops: &[Stop]) -> Result<(), Flaw> {
        let mut through = rustc_hash::FxHashMap::<ThreadId, Position>::default();
        for stop in stops {
            through.entry(stop.thread).and_modify(|end| *end = stop.through.max(*end)).or_insert(stop.through);
        }
        let end = through.values().max().copied().unwrap_or_default();
        for (index, entry) in self.entries.iter().enumerate().take_while(|(_, entry)| entry.position <= end) {
            if !self.done[index] && through.get(&entry.thread).is_some_and(|&stop| entry.position <= stop) {
                self.execute(index, entry)?;
            }
        }
        Ok(())
    }

    fn execute(&mut self, index: usize, entry: &Entry) -> Result<(), Flaw> {
        if !self.is_ready(entry) {
            return Err(Flaw::TooEarly(entry.position));
        }
        let (_, reads, writes) = operand(entry.op).map_or((None, false, false), |(id, r, w)| (Some(id), r, w));
        if reads && self.written[entry.object] != entry.saw {
            return Err(Flaw::WrongWrite(entry.position));
        }
        if writes {
            self.written[entry.object] = Some(index);
        }
        self.done[index] = true;
        let wrong = Flaw::WrongLockState(entry.position);
        match entry.op {
            Op::Acquire(_, mode) | Op::TryAcquire(_, mode) => {
                if self.blockers(entry.object, mode).next().is_some() {
                    return Err(wrong);
                }
                self.sections.push((entry.object, entry.thread, mode));
            }
            Op::Release(_) => {
                // Its own section if it has one: a guard can be sent to another thread.
                let open = self.sections.iter().enumerate().filter(|(_, section)| section.0 == entry.object);
                let (place, _) = open.max_by_key(|(_, section)| section.1 == entry.thread).ok_or(wrong)?;
                self.sections.swap_remove(place);
            }
            Op::Busy(_) if self.blockers(entry.object, Mode::Exclusive).next().is_none() => return Err(wrong),
            _ => {}
        }
        Ok(())
    }

    fn is_ready(&self, entry: &Entry) -> bool {
        entry.waits_for.iter().all(|&index| self.done[index])
    }

    fn blockers(&self, lock: usize, mode: Mode) -> impl Iterator<Item = ThreadId> {
        self.sections.iter().filter(move |section| section.0 == lock && section.2.excludes(mode)).map(|s| s.1)
    }

    fn next_event(&self, thread: ThreadId, position: Position) -> Result<&'a Entry, Flaw> {
        let start = self.entries.partition_point(|entry| entry.position < position);
        let here = self.entries.iter().zip(&self.done).skip(start).take_while(|(entry, _)| entry.position == position);
        let mut mine = here.filter(|(entry, done)| entry.thread == thread && !**done);
        mine.next().map(|(entry, _)| entry).filter(|entry| self.is_ready(entry)).ok_or(Flaw::NotNext(position))
    }

    fn is_blocked_by(&self, waiter: &Entry, parties: &[&Entry]) -> bool {
        let (Op::Request(_, mode) | Op::Acquire(_, mode)) = waiter.op else { return false };
        self.blockers(waiter.object, mode).any(|holder| parties.iter().any(|party| party.thread == holder))
    }
}
