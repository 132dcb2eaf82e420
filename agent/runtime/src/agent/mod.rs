//! The background thread.

mod lineage;
mod output;
mod recorder;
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

use crossbeam_channel::Receiver;
use foresee_analysis::{ContextId, Detector, Event, Finding, IllFormed, Op, Position};

use crate::channel::{self, Control, Message, PROGRESS, TICKETS};
use crate::contexts::LiveNames;
use crate::local::local;
use crate::process;
use crate::settings::{self, Settings};
use lineage::Lineage;
use recorder::Recorder;
pub(crate) use tracer::trace_finding;
use verdicts::Verdicts;
use waits::Waits;

/// The most messages between two looks at the clock.
const BATCH: usize = 512;
/// An idle agent polls, since waking it would cost each sender a system call. It also keeps off their cache lines.
const NAPS: [Duration; 2] = [Duration::from_micros(100), Duration::from_millis(25)];
/// How often it looks for stuck threads and flushes the dump.
const CHORES: Duration = Duration::from_millis(50);

thread_local!(static IS_AGENT: Cell<bool> = const { Cell::new(false) });

pub(crate) fn is_current_thread() -> bool {
    IS_AGENT.get()
}

pub(crate) fn spawn(receiver: Receiver<Message>) -> io::Result<Thread> {
    let settings = settings::current();
    let run = move || {
        IS_AGENT.set(true);
        local().mute();
        if catch_unwind(AssertUnwindSafe(|| Agent::new(settings).run(&receiver))).is_err() {
            process::abandon("the analysis thread panicked");
        }
        channel::close();
    };
    Ok(thread::Builder::new().name("foresee".into()).stack_size(8 << 20).spawn(run)?.thread().clone())
}

/// Why the agent stops.
enum Stop {
    /// The program is exiting.
    Exit,
    /// The program must not, or cannot, go on.
    Halt,
    Failed(IllFormed),
}

struct Agent {
    settings: Arc<Settings>,
    detector: Detector,
    position: Position,
    found: Vec<Finding>,
    names: LiveNames,
    lineage: Lineage,
    waits: Waits,
    recorder: Recorder,
    verdicts: Verdicts,
}

impl Agent {
    fn new(settings: Arc<Settings>) -> Self {
        let options = &settings.options;
        Self {
            detector: Detector::new(options.analysis.clone()),
            position: Position::START,
            found: Vec::new(),
            names: LiveNames::default(),
            lineage: Lineage::default(),
            waits: Waits::default(),
            recorder: Recorder::new(options.dump.as_deref()),
            verdicts: Verdicts::new(&settings),
            settings,
        }
    }

    fn run(mut self, receiver: &Receiver<Message>) {
        let stop = catch_unwind(AssertUnwindSafe(|| self.serve(receiver)));
        let failure = match &stop {
            Ok(Stop::Exit | Stop::Halt) => None,
            Ok(Stop::Failed(error)) => Some(format!("the analysis stopped at event {}: {error}", self.position)),
            Err(_) => Some(format!("the analysis panicked at event {}", self.position)),
        };
        // What was found so far still stands.
        self.recorder.finish(failure.is_none());
        self.verdicts.finish(self.position.0, self.detector.given_up(), failure.clone());
        failure.iter().for_each(|failure| process::abandon(failure));
        if matches!(stop, Ok(Stop::Halt)) {
            process::exit_now(self.settings.options.exit_code);
        }
    }

    fn serve(&mut self, receiver: &Receiver<Message>) -> Stop {
        let (mut nap, mut chores_done, mut batch) = (NAPS[0], Instant::now(), Vec::with_capacity(BATCH));
        loop {
            // Each receive waits for earlier stores, so receiving is cheaper apart from the analysis.
            batch.extend(receiver.try_iter().take(BATCH));
            let received = batch.len();
            if let Err(stop) = batch.chunks_mut(Detector::LOOKAHEAD).try_for_each(|messages| self.receive(messages)) {
                return stop;
            }
            batch.clear();
            PROGRESS.fetch_add(1, Ordering::Relaxed);
            if chores_done.elapsed() >= CHORES {
                chores_done = Instant::now();
                self.recorder.flush();
                if let Err(stop) = self.look_for_stuck_threads() {
                    return stop;
                }
            }
            if received < BATCH {
                nap = if received == 0 { (nap * 2).min(NAPS[1]) } else { NAPS[0] };
                thread::park_timeout(nap);
            }
        }
    }

    fn receive(&mut self, messages: &mut [Message]) -> Result<(), Stop> {
        self.detector.anticipate(messages.iter().filter_map(Message::event));
        messages.iter_mut().try_for_each(|message| match message {
            Message::Event(event) if !self.lineage.must_see(event) => self.analyse(event),
            _ => self.receive_slowly(std::mem::replace(message, Message::Finish)),
        })
    }

    #[inline(never)]
    fn receive_slowly(&mut self, message: Message) -> Result<(), Stop> {
        match message {
            Message::Event(event) => {
                for op in self.lineage.observe(&event) {
                    self.analyse(&Event { thread: event.thread, op, context: ContextId::NONE })?;
                }
                self.analyse(&event)
            }
            Message::Control(control) => {
                self.control(*control);
                Ok(())
            }
            Message::Flush(ticket) => {
                self.look_for_stuck_threads()?;
                TICKETS.serve(ticket);
                Ok(())
            }
            Message::Finish => Err(self
                .look_for_stuck_threads()
                .err()
                .filter(|stop| !matches!(stop, Stop::Halt))
                .unwrap_or(Stop::Exit)),
        }
    }

    #[inline(always)]
    fn analyse(&mut self, event: &Event) -> Result<(), Stop> {
        self.position = self.position.next();
        self.recorder.event(event, &self.names);
        self.waits.observe(event);
        if matches!(event.op, Op::Fork(_) | Op::Join(_) | Op::Exit) {
            self.names.roster.observe(event);
            self.verdicts.observe(event);
        }
        self.detector.event(self.position, event, &mut self.found).map_err(Stop::Failed)?;
        if self.found.is_empty() { Ok(()) } else { self.report() }
    }

    #[cold]
    fn report(&mut self) -> Result<(), Stop> {
        PROGRESS.fetch_add(1, Ordering::Relaxed);
        let mut fails = false;
        for finding in self.found.drain(..) {
            fails |= self.verdicts.record(&finding, &self.names);
        }
        if fails && self.settings.options.halt_on_error { Err(Stop::Halt) } else { Ok(()) }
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
            Control::Adopt(findings) => self.verdicts.adopt(findings),
            #[cfg(feature = "fault-injection")]
            Control::Panic => panic!("injected fault"),
        }
    }

    fn look_for_stuck_threads(&mut self) -> Result<(), Stop> {
        for thread in self.waits.stalled() {
            self.analyse(&Event { thread, op: Op::Stall, context: ContextId::NONE })?;
        }
        let cycles = if self.waits.take_news() { self.detector.stuck() } else { Vec::new() };
        if !cycles.is_empty() && self.verdicts.record_stuck(&cycles, &self.detector.doomed(), &self.names) {
            return Err(Stop::Halt);
        }
        Ok(())
    }
}
