//! `foresee replay`.

use std::num::NonZeroUsize;
use std::path::Path;
use std::sync::Arc;

use anyhow::{Error, Result, anyhow};
use foresee_analysis::check::Trace;
use foresee_analysis::{EngineKind, Finding, Status};
use foresee_report::{Collector, Format, Options, Report, Suppressions};

use crate::args::Replay;
use crate::input::Input;
use crate::output;
use crate::workers::Workers;

/// Batches that reading may be ahead of analysis.
const READ_AHEAD: usize = 2;

pub fn run(args: &Replay) -> Result<u8> {
    let options = options(args)?;
    let (format, exit_code) = (options.format, options.exit_code);
    let report = analyse(&args.file, options, args.jobs)?;
    output::report(&report, format).map(|code| if code == 0 { 0 } else { exit_code })
}

fn options(args: &Replay) -> Result<Options> {
    let mut options = Options::load("").map_err(Error::msg)?;
    let (config, policy) = (&mut options.analysis, &mut options.policy);
    config.engine = args.engine.unwrap_or(config.engine);
    config.memory_limit = args.memory_limit.unwrap_or(config.memory_limit);
    config.suspects |= args.suspects;
    config.complete_witnesses = args.verify;
    let heuristics = &mut config.heuristics;
    heuristics.grain_size = args.grain_size.unwrap_or(heuristics.grain_size);
    heuristics.grain_shape = args.grain_shape.unwrap_or(heuristics.grain_shape);
    heuristics.max_states = args.max_states.unwrap_or(heuristics.max_states);
    if let Some(path) = &args.suppressions {
        policy.suppressions = Suppressions::load(path).map_err(Error::msg)?;
    }
    args.strip_path_prefix.iter().for_each(|prefix| policy.strip_path_prefix.clone_from(prefix));
    options.format = args.format.unwrap_or(options.format);
    Ok(options)
}

/// Analyses a whole trace. With the `events` format, racy events are written as they are found.
pub fn analyse(path: &Path, options: Options, jobs: NonZeroUsize) -> Result<Report> {
    let Options { analysis: config, policy, format, .. } = options;
    let mut session = Session {
        input: Input::open(path)?,
        collector: Collector::new(Arc::new(policy)),
        trace: config.complete_witnesses.then(Trace::default),
        verified: 0,
        format,
    };
    let mut workers = Workers::start(&config, jobs)?;
    while let Some(batch) = session.input.next_batch()? {
        if let Some(trace) = &mut session.trace {
            batch.iter().for_each(|(position, event)| trace.push(*position, event));
        }
        workers.submit(batch);
        session.collect(&mut workers, READ_AHEAD)?;
    }
    session.collect(&mut workers, 0)?;
    let (stuck, given_up) = workers.finish();
    // A foreign trace may simply stop while its threads wait, so there a cycle is only what the engine predicted.
    if session.input.reader.format() == foresee_trace::Format::Dump || config.engine == EngineKind::Shb {
        session.record(&stuck)?;
    }
    if session.trace.is_some() {
        output::tell(&format!("foresee: every witness holds ({} checked)", session.verified));
    }

    let mut report = session.collector.into_report();
    if !config.suspects {
        report.hide_suspected_races();
    }
    report.summary.events = session.input.reader.events();
    report.summary.watched = session.input.reader.names().watched();
    report.summary.given_up.add(given_up);
    report.summary.warnings = session.input.warnings();
    report.summary.incomplete =
        session.input.reader.format() == foresee_trace::Format::Dump && !session.input.reader.warnings().is_empty();
    report.summary.trace = (session.input.reader.format() == foresee_trace::Format::Std).then_some(session.input.name);
    Ok(report)
}

struct Session {
    input: Input,
    collector: Collector,
    /// Kept only to verify witnesses.
    trace: Option<Trace>,
    verified: u64,
    format: Format,
}

impl Session {
    /// Takes results until at most `in_flight` batches are left.
    fn collect(&mut self, workers: &mut Workers, in_flight: usize) -> Result<()> {
        while workers.in_flight > in_flight {
            let outcome = workers.collect().map_err(|(at, fault)| match self.input.reader.format() {
                foresee_trace::Format::Std => anyhow!("{}:{at}: {fault}", self.input.name),
                _ => anyhow!("{}: event {at}: {fault}", self.input.name),
            });
            self.record(&outcome?)?;
        }
        Ok(())
    }

    fn record(&mut self, findings: &[Finding]) -> Result<()> {
        let mut racy = Vec::new();
        for finding in findings {
            self.verify(finding)?;
            if self.collector.record(finding, self.input.reader.names()).racy_event && self.format == Format::Events {
                racy.push(finding.position());
            }
        }
        if racy.is_empty() {
            return Ok(());
        }
        output::to_stdout(|out| racy.iter().try_for_each(|position| writeln!(out, "{position}")))
    }

    fn verify(&mut self, finding: &Finding) -> Result<()> {
        // An observed finding is its own proof, though most have a witness too.
        let has_claim = finding.status == Status::Predicted || finding.witness.is_some();
        let Some(trace) = self.trace.as_ref().filter(|_| has_claim) else { return Ok(()) };
        self.verified += 1;
        trace.check(finding).map_err(|flaw| {
            let events: Vec<_> = finding.parties.iter().map(|party| party.position.0).collect();
            anyhow!(
                "{}: the witness for events {events:?} is wrong, which is a bug in Foresee: {flaw}",
                self.input.name
            )
        })
    }
}
