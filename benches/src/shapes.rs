//! Synthetic traces, written as dumps.

use std::fs::File;
use std::path::Path;

use fastrand::Rng;
use foresee_analysis::AccessKind::{Read, Write};
use foresee_analysis::{Class, ContextId, Event, Mode, ObjectId, Op, ThreadId};
use foresee_trace::dump::Writer;
use foresee_trace::{Context, Names, Site, ThreadInfo};

const THREADS: u64 = 8;
const LOCKS: u64 = 64;
const VARIABLES: u64 = 5000;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Shape {
    /// Counters under locks, a fifth of them nested.
    Counters,
    /// Six threads count under locks, an eighth of them nested, and use a cell of their own after each section.
    CountersAndOwnCells,
    /// Mostly reads of data that nobody writes.
    ReadOnly,
    /// Every thread always holds a lock, and reads what others wrote inside sections still open.
    HandOverHand,
    /// One unprotected pair of writes, again and again.
    RepeatedRace,
    /// Counters, with 1,000 threads.
    ManyThreads,
    /// Counters, over a million cells.
    ManyCells,
}

struct Sites;

impl Names for Sites {
    fn context(&self, id: ContextId) -> Context {
        Context { site: Some(Site { file: id.0.to_string(), ..Site::default() }), ..Context::default() }
    }

    fn thread(&self, _: ThreadId) -> ThreadInfo {
        ThreadInfo::default()
    }
}

struct Trace {
    writer: Writer<File>,
    events: u64,
    rng: Rng,
    /// The lock that each thread holds, when they go hand over hand.
    holding: Vec<u64>,
}

fn cell(number: u64) -> ObjectId {
    ObjectId::new(Class::Cell, number)
}

fn acquire(lock: u64) -> Op {
    Op::Acquire(ObjectId::new(Class::Lock, lock), Mode::Exclusive)
}

fn release(lock: u64) -> Op {
    Op::Release(ObjectId::new(Class::Lock, lock))
}

/// Writes about `events` events, between the two halves of a lock-hidden race and of a reversed-sections race.
pub fn write(shape: Shape, events: u64, path: &Path) {
    let writer = Writer::new(File::create(path).unwrap()).unwrap();
    let mut trace = Trace { writer, events: 0, rng: Rng::with_seed(1), holding: Vec::new() };
    let (early, late, [x, y, z], [l, m]) = (2000, 2001, [1, 2, 3].map(|n| cell(n << 30)), [LOCKS, LOCKS + 1]);
    trace.run(early, 100, &[Op::Access(x, Write), acquire(l), release(l)]);
    trace.run(early, 110, &[acquire(m), Op::Access(z, Write), Op::Access(z, Read), Op::Access(y, Write), release(m)]);
    while trace.events < events {
        trace.step(shape);
    }
    trace.run(late, 120, &[acquire(l), release(l), Op::Access(x, Write)]);
    trace.run(late, 130, &[acquire(m), Op::Access(z, Write), release(m), Op::Access(y, Write)]);
    trace.writer.finish().unwrap();
}

impl Trace {
    /// Each operation gets a site of its own, counting from `site`.
    fn run(&mut self, thread: u64, site: u32, ops: &[Op]) {
        for (&op, site) in ops.iter().zip(site..) {
            self.writer.event(&Event { thread: ThreadId(thread), op, context: ContextId(site) }, &Sites).unwrap();
            self.events += 1;
        }
    }

    fn step(&mut self, shape: Shape) {
        let thread = self.rng.u64(..if shape == Shape::ManyThreads { 1000 } else { THREADS });
        let variable = self.rng.u64(..if shape == Shape::ManyCells { 1_000_000 } else { VARIABLES });
        match shape {
            Shape::ReadOnly if variable >= VARIABLES / 50 => self.run(thread, 30, &[Op::Access(cell(variable), Read)]),
            Shape::HandOverHand => self.hand_over_hand(thread, variable),
            Shape::RepeatedRace => self.run(thread % 2, 40, &[Op::Access(cell(0), Write)]),
            Shape::CountersAndOwnCells => {
                let (thread, counter) = (self.rng.u64(..6), self.rng.u64(..LOCKS * 64));
                let own = cell(VARIABLES + 100 * thread + self.rng.u64(..100));
                self.count(thread, counter, 8);
                self.run(thread, 50, &[Op::Access(own, Write), Op::Access(own, Read)]);
            }
            _ => self.count(thread, variable, 5),
        }
    }

    /// One section in `nesting` is inside another.
    fn count(&mut self, thread: u64, variable: u64, nesting: u8) {
        let lock = variable % LOCKS;
        let outer = (lock > 0 && self.rng.u8(..nesting) == 0).then(|| self.rng.u64(..lock));
        self.run(thread, 1, outer.map(acquire).as_slice());
        self.run(
            thread,
            2,
            &[acquire(lock), Op::Access(cell(variable), Read), Op::Access(cell(variable), Write), release(lock)],
        );
        self.run(thread, 6, outer.map(release).as_slice());
    }

    fn hand_over_hand(&mut self, thread: u64, variable: u64) {
        for starter in self.holding.len() as u64..THREADS {
            self.holding.push(starter * LOCKS / THREADS);
            self.run(starter, 10, &[acquire(starter * LOCKS / THREADS)]);
        }
        let (held, next) = (self.holding[thread as usize], (self.holding[thread as usize] + 1) % LOCKS);
        if !self.holding.contains(&next) {
            let guarded = cell(variable / LOCKS * LOCKS + held);
            self.run(
                thread,
                11,
                &[acquire(next), Op::Access(guarded, Read), Op::Access(guarded, Write), release(held)],
            );
            self.holding[thread as usize] = next;
        }
    }
}
