//! The background thread.

mod debug_info;
mod declaration;
mod fields;
mod hangs;
mod kernel;
mod libtest;
mod lineage;
mod names;
mod output;
mod own_file;
mod printer;
mod recorder;
mod statics;
mod tracer;
mod verdicts;
mod waits;

use std::cell::Cell;
use std::io;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::thread::{self, Thread};
use std::time::{Duration, Instant};

use foresee_analysis::{ContextId, Detector, Event, Finding, Hang, IllFormed, Op, Position, Status, ThreadId};
use foresee_report::EXIT_TROUBLE;

use crate::channel::{self, Control, FINISHING, Message, PROGRESS, Receiver, TICKETS};
use crate::common::settings::{self, Settings};
use crate::common::waiters::Waiter;
use crate::common::{hooks, mute, outcome, system};
use hangs::Hangs;
use libtest::Libtest;
use lineage::Lineage;
pub(crate) use names::LiveNames;
use recorder::Recorder;
pub use tracer::Traced;
#[cfg(feature = "library")]
pub(crate) use tracer::trace_finding;
use verdicts::{Totals, Verdicts};
use waits::Waits;

/// The most messages between two looks at the clock.
const BATCH: usize = 512;
/// An idle agent polls, since waking it would cost each sender a system call. It also keeps off their cache lines.
///
/// Each time that it wakes it may take the core of a thread that holds a lock. A sender that fills the ring wakes it early.
const NAPS: [Duration; 2] = [Duration::from_millis(2), Duration::from_millis(25)];
/// How often it looks for stuck threads and flushes the dump.
const CHORES: Duration = Duration::from_millis(50);
/// How long it waits at exit for a sender to fill its slot. It is counted in rounds, so a stop costs little.
const GRACE: Duration = Duration::from_secs(2);

thread_local!(static IS_AGENT: Cell<bool> = const { Cell::new(false) });

pub(crate) fn is_current_thread() -> bool {
    IS_AGENT.get()
}

pub(crate) fn spawn(mut receiver: Receiver) -> io::Result<Thread> {
    let settings = settings::current();
    let run = move || {
        IS_AGENT.set(true);
        mute::mute();
        if catch_unwind(AssertUnwindSafe(|| Agent::new(settings).run(&mut receiver))).is_err() {
            channel::abandon("the analysis thread panicked");
        }
        channel::close();
    };
    Ok(thread::Builder::new().name("foresee".into()).stack_size(8 << 20).spawn(run)?.thread().clone())
}

fn is_lifecycle(event: &Event) -> bool {
    matches!(event.op, Op::Fork(_) | Op::Join(_) | Op::Exit)
}

/// Why the agent stops.
enum Shutdown {
    /// The program is exiting.
    Exit,
    /// The program is exiting, and a signal handler has kept a thread from filling its slot.
    ExitAtGap,
    /// The program must not, or cannot, go on.
    Halt,
    /// The program has had the time that `hang_after` gives it.
    Overdue,
    Failed(Position, IllFormed),
}

struct Agent {
    settings: Arc<Settings>,
    detector: Detector,
    position: Position,
    /// Events that wait to be analysed together. Whatever bears on their findings must have them analysed first.
    queued: Vec<(Position, Event)>,
    found: Vec<Finding>,
    names: LiveNames,
    lineage: Lineage,
    waits: Waits,
    hangs: Hangs,
    libtest: Libtest,
    recorder: Recorder,
    verdicts: Verdicts,
}

impl Agent {
    fn new(settings: Arc<Settings>) -> Self {
        let options = &settings.options;
        Self {
            detector: Detector::new(options.analysis.clone()),
            position: Position::START,
            queued: Vec::new(),
            found: Vec::new(),
            names: LiveNames::default(),
            lineage: Lineage::default(),
            waits: Waits::default(),
            hangs: Hangs::new(hooks::HOOKS.get().copied(), options.hang_after),
            libtest: Libtest::default(),
            recorder: Recorder::new(options.dump.as_deref()),
            verdicts: Verdicts::new(&settings),
            settings,
        }
    }

    fn run(mut self, receiver: &mut Receiver) {
        let stop = catch_unwind(AssertUnwindSafe(|| self.serve(receiver)));
        let failure = match &stop {
            Ok(Shutdown::Exit | Shutdown::ExitAtGap | Shutdown::Halt | Shutdown::Overdue) => None,
            Ok(Shutdown::Failed(position, error)) => Some(format!("the analysis stopped at event {position}: {error}")),
            Err(_) => Some(format!("the analysis panicked by event {}", self.position)),
        };
        // What was found so far still stands.
        _ = self.report_held_back();
        let at_gap = matches!(stop, Ok(Shutdown::ExitAtGap));
        // Other threads may still be running, and the dump must agree with the report.
        let totals = self.totals();
        self.recorder.finish(failure.is_none() && !at_gap, totals.watched);
        self.verdicts.finish(totals, at_gap, failure.clone());
        failure.iter().for_each(|failure| channel::abandon(failure));
        let code = match stop {
            Ok(Shutdown::Halt) => self.settings.options.exit_code,
            Ok(Shutdown::Overdue) => outcome::failure().unwrap_or(EXIT_TROUBLE),
            _ => return,
        };
        if !self.settings.options.halt_on_error {
            self.libtest.run_the_rest(&self.settings.options, code);
        }
        system::exit_now(code);
    }

    fn totals(&self) -> Totals {
        Totals { events: self.position.0, given_up: self.detector.given_up(), watched: hooks::watched() }
    }

    fn serve(&mut self, receiver: &mut Receiver) -> Shutdown {
        let (mut nap, mut chores_done, mut overdue) = (NAPS[0], Instant::now(), Duration::ZERO);
        loop {
            let received = match self.receive(receiver) {
                Ok(received) => received,
                Err(stop) => return stop,
            };
            if received > 0 {
                overdue = Duration::ZERO;
            }
            if chores_done.elapsed() >= CHORES {
                chores_done = Instant::now();
                self.recorder.flush();
                if FINISHING.load(Ordering::Relaxed) {
                    overdue += CHORES;
                }
                if overdue > GRACE {
                    return self.conclude(Shutdown::ExitAtGap);
                }
                if let Err(stop) = self.look_for_stuck_threads().and_then(|()| self.look_for_hang()) {
                    return stop;
                }
            }
            if received < BATCH {
                nap = if received == 0 { (nap * 2).min(NAPS[1]) } else { NAPS[0] };
                thread::park_timeout(nap);
            }
        }
    }

    /// Deals with a batch of messages, and tells how many there were.
    fn receive(&mut self, receiver: &mut Receiver) -> Result<usize, Shutdown> {
        let mut received = 0;
        while received < BATCH {
            if !self.lineage.is_watching() {
                received += self.queue_routine_events(receiver, BATCH - received);
            }
            let Some(message) = receiver.receive() else { break };
            received += 1;
            self.handle(message)?;
        }
        if received > 0 {
            receiver.make_room();
            PROGRESS.fetch_add(1, Ordering::Relaxed);
        }
        self.analyse().map(|()| received)
    }

    /// Most events matter only to the analysis, and go straight from the channel to the queue.
    #[inline(never)]
    fn queue_routine_events(&mut self, receiver: &mut Receiver, limit: usize) -> usize {
        let is_routine = |event: &Event| !is_lifecycle(event) && !self.waits.concerns(event);
        let messages = receiver.receive_while(limit, |message| matches!(message, Message::Event(it) if is_routine(it)));
        let (count, first) = (messages.len(), self.position.next());
        self.queued.extend(messages.enumerate().map(|(index, message)| match message {
            Message::Event(event) => (Position(first.0 + index as u64), *event),
            _ => unreachable!("only events were received"),
        }));
        self.position.0 += count as u64;
        count
    }

    fn handle(&mut self, message: Message) -> Result<(), Shutdown> {
        match message {
            Message::Event(event) => {
                for op in self.lineage.observe(&event) {
                    self.queue(Event { thread: event.thread, op, context: ContextId::NONE });
                }
                if is_lifecycle(&event) {
                    self.analyse()?;
                    self.names.roster.observe(&event);
                    self.verdicts.observe(&event);
                    self.libtest.observe(&event);
                }
                self.queue(event);
                Ok(())
            }
            Message::Control(control) => self.analyse().map(|()| self.control(*control)),
            Message::Flush(ticket) => self.look_for_stuck_threads().map(|()| TICKETS.serve(ticket)),
            Message::Finish => self.analyse().and_then(|()| Err(self.conclude(Shutdown::Exit))),
        }
    }

    /// Looks a last time for stuck threads, which need not halt a program that is exiting.
    fn conclude(&mut self, exit: Shutdown) -> Shutdown {
        self.look_for_stuck_threads().err().filter(|stop| !matches!(stop, Shutdown::Halt)).unwrap_or(exit)
    }

    fn queue(&mut self, event: Event) {
        self.position = self.position.next();
        self.waits.observe(&event);
        self.queued.push((self.position, event));
    }

    fn analyse(&mut self) -> Result<(), Shutdown> {
        self.recorder.events(&self.queued, &self.names);
        let outcome = self.detector.events(&self.queued, &mut self.found);
        self.queued.clear();
        self.report()?;
        outcome.map_err(|(position, error)| Shutdown::Failed(position, error))
    }

    fn report(&mut self) -> Result<(), Shutdown> {
        for findings in std::mem::take(&mut self.found).chunk_by(|a, b| a.position() == b.position()) {
            PROGRESS.fetch_add(1, Ordering::Relaxed);
            let failures = findings.iter().filter(|finding| self.verdicts.record(finding, &self.names)).count();
            if failures > 0 && self.settings.options.halt_on_error {
                return Err(Shutdown::Halt);
            }
        }
        Ok(())
    }

    /// Reports the deadlocks that wait for open sections, now that those may never end.
    fn report_held_back(&mut self) -> Result<(), Shutdown> {
        self.found.extend(self.detector.held_back());
        self.report()
    }

    fn control(&mut self, control: Control) {
        match control {
            Control::Name(thread, name) => {
                self.recorder.thread_name(thread, &name);
                self.names.roster.name(thread, name);
            }
            Control::MaybeScoped { thread, parent } => self.lineage.maybe_scoped(thread, parent),
            Control::Detached(thread) => self.lineage.detach(thread),
            Control::Stray(thread) => self.lineage.stray(thread),
            Control::Enrol(thread, trial) => self.verdicts.enrol(thread, trial),
            Control::FindSuspects => self.detector.find_suspects(),
            Control::Checkpoint => {
                _ = self.report_held_back();
                self.recorder.flush();
                self.verdicts.checkpoint(self.totals());
            }
            Control::Adopt(findings) => self.verdicts.adopt(findings),
            #[cfg(feature = "fault-injection")]
            Control::Panic => panic!("injected fault"),
        }
    }

    fn look_for_stuck_threads(&mut self) -> Result<(), Shutdown> {
        for thread in self.waits.stalled() {
            self.queue(Event { thread, op: Op::Stall, context: ContextId::NONE });
        }
        self.analyse()?;
        let has_news = self.waits.take_news() || self.hangs.has_young_cycle();
        let cycles = self.hangs.lasting(if has_news { self.detector.stuck() } else { Vec::new() });
        if cycles.iter().any(|cycle| cycle.status == Status::Observed) {
            self.report_held_back()?;
        }
        if !cycles.is_empty() && self.verdicts.record_stuck(&cycles, &self.detector.doomed(), &self.names) {
            self.note_hung(self.detector.doomed());
            return Err(Shutdown::Halt);
        }
        Ok(())
    }

    fn look_for_hang(&mut self) -> Result<(), Shutdown> {
        let is_libtest = || self.libtest.is_running(&self.names);
        let Some((hang, waiters)) = self.hangs.look(&self.names, is_libtest) else { return Ok(()) };
        if hang == Hang::Overdue {
            self.tell_of_hang(&waiters, hang)?;
            self.note_hung(waiters.iter().map(|waiter| waiter.thread).collect());
            return Err(Shutdown::Overdue);
        }
        // A `#[foresee::test]` can fail by itself, and whoever waits for it then goes on.
        let (tests, rest) = self.verdicts.group_by_trial(waiters);
        for waiters in &tests {
            self.tell_of_hang(waiters, hang)?;
            if self.verdicts.give_up_trial(waiters[0].thread) {
                self.hangs.look_again();
            }
        }
        if !tests.is_empty() {
            return Ok(());
        }
        let known = self.verdicts.hangs;
        self.tell_of_hang(&rest, hang)?;
        // If the hang is suppressed the program stays in it, as it would without Foresee.
        if self.verdicts.hangs == known {
            return Ok(());
        }
        self.note_hung(rest.iter().map(|waiter| waiter.thread).collect());
        Err(Shutdown::Halt)
    }

    fn tell_of_hang(&mut self, waiters: &[Waiter], hang: Hang) -> Result<(), Shutdown> {
        self.hangs.events(waiters.into(), hang, &self.names).into_iter().for_each(|event| self.queue(event));
        self.analyse()
    }

    fn note_hung(&mut self, threads: Vec<ThreadId>) {
        self.verdicts.warnings = self.libtest.note_hung(threads.into_iter(), &self.names);
    }
}
