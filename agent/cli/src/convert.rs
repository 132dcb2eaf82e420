//! `foresee convert`.
//!
//! STD has only reads, writes, exclusive locks, fork and join. Every other operation becomes a short section on a
//! lock of its own that reads or writes a variable. That keeps every order, so it can hide races but not add any.

use std::collections::{HashMap, HashSet};
use std::fmt::Write;

use anyhow::{Result, ensure};
use foresee_analysis::{Class, ContextId, Event, Mode, ObjectId, Op, ThreadId};
use foresee_trace::{Format, Names};

use crate::args::Convert;
use crate::input::Input;
use crate::output;

pub fn run(args: &Convert) -> Result<u8> {
    let mut input = Input::open(&args.file)?;
    let mut converter = Converter { is_dump: input.reader.format() == Format::Dump, ..Converter::default() };
    while let Some(batch) = input.next_batch()? {
        ensure!(
            !matches!(batch.first(), Some((_, Event { op: Op::Begin(_), .. }))),
            "{}: a run in which all memory was watched sends no accesses, so STD cannot express it",
            input.name
        );
        batch.iter().for_each(|(_, event)| converter.event(event, input.reader.names()));
        output::to_stdout(|out| out.write_all(std::mem::take(&mut converter.text).as_bytes()))?;
    }
    input.warnings().iter().for_each(|warning| output::tell(&format!("warning: {warning}")));
    Ok(0)
}

#[derive(Default)]
struct Converter {
    text: String,
    is_dump: bool,
    /// The number that each context's site is written as, since RAPID takes only numbers.
    sites: HashMap<ContextId, u32>,
    numbered: HashMap<String, u32>,
    /// How often each cell that is still in use has begun a new life.
    lives: HashMap<ObjectId, u64>,
    exclusive: HashSet<ObjectId>,
    /// Locks that readers have held, whose writers must follow them.
    shared: HashSet<ObjectId>,
    running: Vec<ThreadId>,
}

/// The thread and site that the next lines are written for.
struct At(String, u32);

impl Converter {
    fn event(&mut self, event: &Event, names: &dyn Names) {
        let at = At(self.thread(event.thread, names), self.site(event.context, names));
        if self.is_dump && !self.running.contains(&event.thread) {
            self.running.push(event.thread);
        }
        match event.op {
            Op::Access(cell, kind) => {
                let cell = self.object(cell, names);
                // Whoever reads an amended value depends on the old one, which only a read can say here.
                if kind != foresee_analysis::AccessKind::Write {
                    self.line(&at, "r", &cell);
                }
                if kind.writes() {
                    self.line(&at, "w", &cell);
                }
            }
            Op::Acquire(lock, mode) | Op::TryAcquire(lock, mode) => self.acquire(&at, lock, mode, names),
            Op::Release(lock) if self.exclusive.contains(&lock) => {
                self.exclusive.remove(&lock);
                if self.shared.contains(&lock) {
                    self.exchange(&at, &self.object(lock, names), true);
                }
                self.line(&at, "rel", &self.object(lock, names));
            }
            Op::Fork(child) => self.line(&at, "fork", &self.thread(child, names)),
            Op::Join(child) => {
                self.running.retain(|&thread| thread != child);
                self.line(&at, "join", &self.thread(child, names));
            }
            Op::MaybeAfter(other) => self.follow(&at, [other], names),
            Op::MaybeAfterAll | Op::Busy(_) | Op::SawAnyThread => self.follow(&at, self.running.clone(), names),
            Op::Claim(lock) if lock.class() == Class::Lock => self.follow(&at, self.running.clone(), names),
            Op::Claim(cell) | Op::Free(cell) if cell.class() == Class::Cell => {
                *self.lives.entry(cell).or_default() += 1
            }
            Op::Load(object, _) | Op::Await(object) | Op::GuardedRead(object) => {
                self.exchange(&at, &self.object(object, names), false)
            }
            Op::Store(object, _)
            | Op::Update(object, _)
            | Op::Signal(object)
            | Op::GuardedWrite(object)
            | Op::Release(object) => {
                self.exchange(&at, &self.object(object, names), true);
            }
            _ => {}
        }
    }

    fn acquire(&mut self, at: &At, lock: ObjectId, mode: Mode, names: &dyn Names) {
        let name = self.object(lock, names);
        if mode == Mode::Exclusive {
            self.exclusive.insert(lock);
            self.line(at, "acq", &name);
        } else if self.shared.insert(lock) {
            // The writers so far left nothing to read.
            self.follow(at, self.running.clone(), names);
        }
        if self.shared.contains(&lock) {
            self.exchange(at, &name, true);
        }
    }

    /// Orders `at` after all that the others have done.
    fn follow(&mut self, at: &At, others: impl IntoIterator<Item = ThreadId>, names: &dyn Names) {
        for other in others {
            self.exchange(&At(self.thread(other, names), at.1), "unseen", true);
        }
        self.exchange(at, "unseen", false);
    }

    fn exchange(&mut self, at: &At, name: &str, writes: bool) {
        let name = format!("{name}.sync");
        for op in ["acq", "r", "w", "rel"].into_iter().filter(|&op| writes || op != "w") {
            self.line(at, op, &name);
        }
    }

    fn line(&mut self, At(thread, site): &At, op: &str, operand: &str) {
        let operand = operand.replace(char::is_whitespace, "%20");
        writeln!(self.text, "{thread}|{op}({operand})|{site}").expect("a string takes every write");
    }

    fn thread(&self, id: ThreadId, names: &dyn Names) -> String {
        // The names in a dump need not be unique.
        (!self.is_dump).then(|| names.thread(id).name).flatten().unwrap_or_else(|| format!("T{}", id.0))
    }

    fn object(&self, id: ObjectId, names: &dyn Names) -> String {
        names.object(id).unwrap_or_else(|| {
            let life = self.lives.get(&id).map(|life| format!(".{life}")).unwrap_or_default();
            format!("{}{}{life}", ["V", "L", "A", "S"][id.class() as usize], id.number())
        })
    }

    /// A site that is a number keeps it. Others count down from the largest that RAPID takes.
    fn site(&mut self, id: ContextId, names: &dyn Names) -> u32 {
        const LARGEST: u32 = i32::MAX.cast_unsigned();
        *self.sites.entry(id).or_insert_with(|| {
            let site = names.context(id).site.map_or_else(|| "0".into(), |site| site.to_string());
            let next = if self.is_dump { self.numbered.len() as u32 + 1 } else { LARGEST - self.numbered.len() as u32 };
            site.parse()
                .ok()
                .filter(|&number| number <= LARGEST)
                .unwrap_or_else(|| *self.numbered.entry(site).or_insert(next))
        })
    }
}
