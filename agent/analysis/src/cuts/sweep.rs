//! Dropping the history that no future cut can reach.
//!
//! Each component of a future cut is a component of some clock that is held now, or lies in the future. The roots
//! are the threads' clocks, the objects' last writes and the kept events. A section is live if it is open at a live
//! point, and its exit is then live too. That can chain without end, so past a budget a section's exit is rounded
//! up to its thread's present. The cut that results is larger, which can hide a race but never invents one.

use std::collections::VecDeque;

use super::history::{History, Past, Read};
use super::marks::Question;
use super::sections::Section;
use crate::arena::allowance;
use crate::clock::points;
use crate::engine::KeptEvent;
use crate::event::Position;
use crate::slots::{ClockSlot, Slot, Table, ThreadSlot};

/// In bytes of log an event: logs that grow more slowly are swept as often as those that grow at this rate.
const USUAL_GROWTH: usize = 24;

/// When the next sweep is due. Time counts as well as growth, so that logs that grow slowly stay small.
pub(super) struct Due {
    bytes: usize,
    position: Position,
}

impl Due {
    pub fn after(bytes: usize, now: Position, growth: usize) -> Self {
        Self { bytes: bytes + growth, position: Position(now.0 + (growth / USUAL_GROWTH) as u64) }
    }
}

/// A kept event.
pub(crate) struct Root<'a> {
    thread: ThreadSlot,
    position: Position,
    past: &'a mut Past,
}

impl<'a> Root<'a> {
    pub fn new(event: &KeptEvent, past: &'a mut Past) -> Self {
        Self { thread: event.slot, position: event.position, past }
    }
}

/// What is live in one thread's logs.
#[derive(Default)]
struct LiveLogs {
    sections: Vec<bool>,
    /// The stretches that grains can cover.
    spans: Vec<(Position, Position)>,
    /// Points whose open sections are not marked yet.
    points: Vec<Position>,
}

struct Live {
    threads: Table<ThreadSlot, LiveLogs>,
    clocks: Vec<bool>,
    /// Sections found open whose exit is not marked yet, nearest to the roots first.
    exits: VecDeque<(ThreadSlot, usize)>,
    seen: SeenPoints,
}

/// Some of the points that were dealt with. Clocks saved at about the same time repeat each other's components.
struct SeenPoints(Vec<(ThreadSlot, Position)>);

impl SeenPoints {
    fn new(threads: usize) -> Self {
        Self(vec![Default::default(); (64 * threads).next_power_of_two().max(1 << 12)])
    }

    #[inline(always)]
    fn is_new(&mut self, point: (ThreadSlot, Position)) -> bool {
        let index = point.1.0 as usize & (self.0.len() - 1);
        std::mem::replace(&mut self.0[index], point) != point
    }
}

impl History {
    /// `roots` must have every kept event.
    #[inline(never)]
    pub fn sweep<'a>(&mut self, roots: impl Iterator<Item = Root<'a>>) {
        let mut pasts = Vec::new();
        let mut live = self.mark_roots(roots, &mut pasts);
        self.mark_chains(&mut live);
        let moved = self.compact(&mut live);
        let rows = self.sources.len() + pasts.len();
        pasts.into_iter().for_each(|past| past.clock = moved[past.clock.index()]);
        self.due = Due::after(self.bytes(), self.now(), allowance(self.bytes(), rows).max(self.min_growth));
        // Threads that run in turn would each keep room for all that is logged between two sweeps.
        // A vector doubles as it grows, so twice the need is no waste.
        if self.room() > 2 * self.due.bytes + self.spare_room {
            self.shrink();
        }
    }

    pub fn wants_sweep(&self) -> bool {
        self.bytes() >= self.due.bytes || self.now() >= self.due.position
    }

    fn now(&self) -> Position {
        self.threads.iter().map(|(_, timeline)| timeline.last).max().unwrap_or_default()
    }

    fn mark_roots<'a>(&mut self, roots: impl Iterator<Item = Root<'a>>, pasts: &mut Vec<&'a mut Past>) -> Live {
        let mut threads = Table::<ThreadSlot, LiveLogs>::default();
        for timeline in self.threads.values_mut() {
            timeline.save(&mut self.arena);
            threads.push(LiveLogs {
                sections: vec![false; timeline.sections.all.len()],
                spans: vec![(timeline.grain_floor(), Position::NEVER)],
                points: vec![timeline.last],
            });
        }
        let mut clocks = vec![false; self.arena.len()];
        for (thread, timeline) in self.threads.iter() {
            clocks[timeline.saved.unwrap_or_default().index()] = true;
            if let Some(tail) = timeline.current_tail() {
                clocks[tail.clock.index()] = true;
                threads[thread].points.push(tail.start.previous());
            }
            points(timeline.closed.times()).for_each(|(thread, time)| threads[thread].points.push(time));
        }
        for (_, source) in self.sources.iter().filter(|(_, source)| source.position != Position::START) {
            clocks[source.clock.index()] = true;
            threads[source.writer].points.push(source.position);
            if let Some(end) = source.section_end {
                clocks[end.clock.index()] = true;
                threads[source.writer].points.push(end.exit);
            }
        }
        roots.for_each(|Root { thread, position, past }| {
            clocks[past.clock.index()] = true;
            let logs = &mut threads[thread];
            let floor = past.floor(position);
            if floor < position {
                logs.spans.push((floor, position));
            } else {
                logs.points.push(position.previous());
            }
            pasts.push(past);
        });
        let mut seen = SeenPoints::new(self.threads.len());
        for clock in (0..clocks.len()).filter(|&index| clocks[index]) {
            for (thread, time) in points(self.arena.get(ClockSlot::new(clock))).filter(|&point| seen.is_new(point)) {
                threads[thread].points.push(time);
            }
        }
        let mut exits = VecDeque::new();
        for (thread, timeline) in self.threads.iter() {
            threads[thread].mark(&timeline.sections.all, |index| exits.push_back((thread, index)));
        }
        Live { threads, clocks, exits, seen }
    }

    fn mark_chains(&mut self, live: &mut Live) {
        let mut budget = live.exits.len() + self.chained_sections;
        while let Some((thread, index)) = live.exits.pop_front() {
            let timeline = &mut self.threads[thread];
            let present = (timeline.last, timeline.saved.unwrap_or_default());
            let section = &mut timeline.sections.all[index];
            if section.released == Position::NEVER {
                continue;
            }
            if budget == 0 {
                let exit = (section.exit, section.exit_clock);
                self.rounded_sections += u64::from(section.exit == section.released && exit != present);
                (section.exit, section.exit_clock) = present;
                continue;
            }
            budget -= 1;
            let (position, clock) = (section.exit, section.exit_clock);
            // With no other section open, a release adds no point of its own thread.
            let alone = position == section.released && section.ended_alone;
            let times =
                if std::mem::replace(&mut live.clocks[clock.index()], true) { &[] } else { self.arena.get(clock) };
            for (thread, time) in
                points(times).chain((!alone).then_some((thread, position))).filter(|&point| live.seen.is_new(point))
            {
                for index in self.threads[thread].sections.open_at(time) {
                    if !std::mem::replace(&mut live.threads[thread].sections[index], true) {
                        live.exits.push_back((thread, index));
                    }
                }
            }
        }
    }

    fn compact(&mut self, live: &mut Live) -> Vec<ClockSlot> {
        let moved = self.arena.compact(&live.clocks);
        for source in self.sources.values_mut() {
            source.clock = moved[source.clock.index()];
            source.section_end.iter_mut().for_each(|end| end.clock = moved[end.clock.index()]);
        }
        let mut questions = Vec::new();
        for (timeline, logs) in self.threads.values_mut().zip(live.threads.values_mut()) {
            timeline.saved = timeline.saved.map(|clock| moved[clock.index()]);
            timeline.tail = timeline.current_tail();
            timeline.tail.iter_mut().for_each(|tail| tail.clock = moved[tail.clock.index()]);
            timeline.sections.retain(&logs.sections);
            for section in &mut timeline.sections.all {
                section.exit_clock = moved[section.exit_clock.index()];
                questions.push(Question { after: section.acquired, slot: section.slot, held: Some(section.mode) });
            }
            logs.retain_reads(&mut timeline.reads);
            let ask = |read: &Read| Question { after: read.position, slot: read.slot, held: None };
            questions.extend(timeline.reads.iter().map(ask));
        }
        self.marks.retain(questions);
        moved
    }
}

impl LiveLogs {
    /// Marks the sections that are open at a point or within a span, in one pass over the log.
    fn mark(&mut self, sections: &[Section], mut found_open: impl FnMut(usize)) {
        self.spans.retain(|(start, _)| *start != Position::NEVER);
        self.spans.sort_unstable();
        self.points.sort_unstable();
        let (mut spans, mut points) = (self.spans.as_slice(), self.points.as_slice());
        // The earliest place left at which a cut can end. A grain can start anywhere in a span, so that is just before one.
        let mut earliest = Position::START;
        for (index, &Section { acquired, released, .. }) in sections.iter().enumerate() {
            if released <= earliest {
                continue;
            }
            while spans.first().is_some_and(|(_, end)| end.previous() < acquired) {
                spans = &spans[1..];
            }
            while points.first().is_some_and(|point| *point < acquired) {
                points = &points[1..];
            }
            let before_span = spans.first().map_or(Position::NEVER, |(start, _)| start.previous());
            earliest = before_span.min(points.first().copied().unwrap_or(Position::NEVER));
            if earliest < released {
                self.sections[index] = true;
                found_open(index);
            }
        }
    }

    /// Keeps the reads that lie in a span. [`Self::mark`] has sorted those.
    fn retain_reads(&self, reads: &mut Vec<Read>) {
        let (mut next, mut kept) = (0, 0);
        for &(start, end) in &self.spans {
            next += reads[next..].iter().take_while(|read| read.position < start).count();
            while let Some(&read) = reads.get(next).filter(|read| read.position < end) {
                reads[kept] = read;
                (next, kept) = (next + 1, kept + 1);
            }
        }
        reads.truncate(kept);
    }
}
