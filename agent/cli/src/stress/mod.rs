//! `foresee stress`.

mod process;
mod run;

use std::io::IsTerminal;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex, MutexGuard};

use anyhow::{Error, Result};
use foresee_report::{EXIT_TROUBLE, Options, Planner, Report, Target, printable};
use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};
use signal_hook::consts::{SIGHUP, SIGINT, SIGTERM};

use crate::args::Stress;
use crate::output;
use process::Ending;
use run::Run;

const EXIT_INTERRUPTED: u8 = 130;

struct Campaign<'a> {
    args: &'a Stress,
    interrupted: Arc<AtomicBool>,
    progress: ProgressBar,
    state: Mutex<State>,
}

#[derive(Default)]
struct State {
    started: u64,
    report: Report,
    planner: Planner,
    /// The exit code for a run that neither passed nor had findings. It ends the campaign.
    trouble: Option<u8>,
}

pub fn run(args: &Stress) -> Result<u8> {
    let options = Options::load("").map_err(Error::msg)?;
    let interrupted = Arc::new(AtomicBool::new(false));
    for signal in [SIGINT, SIGTERM, SIGHUP] {
        signal_hook::flag::register(signal, interrupted.clone())?;
    }
    let runs = args.runs.get().saturating_sub(args.shard.index).div_ceil(args.shard.count);
    let style = ProgressStyle::with_template("{wide_bar} {pos}/{len} runs, {msg}").expect("a valid template");
    let progress = ProgressBar::new(runs).with_style(style).with_finish(ProgressFinish::AndClear);
    let campaign = Campaign { args, interrupted, progress, state: Mutex::default() };
    std::thread::scope(|scope| {
        let jobs: Vec<_> = (0..runs.min(args.jobs.get() as u64)).map(|_| scope.spawn(|| campaign.work(runs))).collect();
        jobs.into_iter().try_for_each(|job| job.join().expect("a stress job panicked"))
    })?;
    campaign.progress.finish_and_clear();

    let State { mut report, mut trouble, .. } = std::mem::take(&mut *campaign.state());
    if campaign.interrupted.load(Ordering::Relaxed) {
        report.summary.warnings.push(format!("interrupted after {} of {runs} runs", report.summary.runs));
        trouble = Some(EXIT_INTERRUPTED);
    }
    report.summary.incomplete |= trouble.is_some();
    if !args.suspects && !options.analysis.suspects {
        report.hide_suspected_races();
    }
    Ok(match (output::report(&report, args.format)?, trouble) {
        (_, Some(EXIT_INTERRUPTED)) => EXIT_INTERRUPTED,
        (0, trouble) => trouble.unwrap_or(0),
        (findings, _) => findings,
    })
}

impl Campaign<'_> {
    fn state(&self) -> MutexGuard<'_, State> {
        self.state.lock().expect("a stress job panicked")
    }

    fn work(&self, runs: u64) -> Result<()> {
        while let Some((seed, targets)) = self.next_run(runs) {
            let outcome = Run::new(self.args, seed, &targets).and_then(|run| self.complete(&run, runs));
            outcome.inspect_err(|_| self.state().trouble = Some(EXIT_TROUBLE))?;
        }
        Ok(())
    }

    fn next_run(&self, runs: u64) -> Option<(u64, Vec<Target>)> {
        let state = &mut *self.state();
        if state.started == runs || state.trouble.is_some() || self.interrupted.load(Ordering::Relaxed) {
            return None;
        }
        let offset = state.started * self.args.shard.count + self.args.shard.index;
        state.started += 1;
        Some((self.args.seed.wrapping_add(offset), state.planner.plan(&state.report)))
    }

    fn complete(&self, run: &Run<'_>, runs: u64) -> Result<()> {
        let ending = run.execute(&self.interrupted)?;
        let reports = run.reports();
        let state = &mut *self.state();
        let (mut events, mut fails) = (0, false);
        for (report, dump) in reports {
            events += report.summary.events + report.summary.watched.map_or(0, |watched| watched.accesses);
            fails |= report.fails();
            for index in state.report.merge(report) {
                let finding = &mut state.report.findings[index];
                if finding.fails() {
                    finding.reproduction = Some(run.keep(Some(&dump))?);
                }
            }
        }
        if let Some((problem, code)) = diagnose(ending, events, fails, self.args) {
            let warning =
                format!("the run with seed {} {problem}; to try it again: {}", run.seed, run.keep(None)?.command);
            self.progress.suspend(|| {
                run.last_output().lines().for_each(|line| output::tell(&format!("  | {}", printable(line))))
            });
            state.report.summary.warnings.push(warning);
            state.trouble.get_or_insert(code);
        }
        if ending != Ending::Interrupted {
            state.report.summary.runs += 1;
            self.show_progress(&state.report, runs);
        }
        Ok(())
    }

    fn show_progress(&self, report: &Report, runs: u64) {
        let failing = report.findings.iter().filter(|finding| finding.fails()).count();
        let (done, tally) =
            (report.summary.runs, format!("{failing} failing, {} suspected", report.findings.len() - failing));
        // A log gets ten lines in place of a bar.
        if !std::io::stderr().is_terminal() && done.is_multiple_of(runs.div_ceil(10)) {
            output::tell(&format!("foresee: {done}/{runs} runs, {tally}"));
        }
        self.progress.set_message(tally);
        self.progress.set_position(done);
    }
}

/// What is wrong with a run, other than its findings, and the exit code for that.
fn diagnose(ending: Ending, events: u64, fails: bool, args: &Stress) -> Option<(String, u8)> {
    match ending {
        Ending::Interrupted => None,
        Ending::Hung => Some((format!("hung, and was killed at the timeout of {:?}", args.timeout), EXIT_TROUBLE)),
        Ending::Signal(signal) => Some((format!("crashed with signal {signal}"), 128 + signal)),
        Ending::Code(0) if events == 0 => {
            let help = "build it with `foresee`'s types, or run it through `cargo foresee`";
            Some((format!("sent no events, so it is not instrumented and nothing was checked ({help})"), EXIT_TROUBLE))
        }
        Ending::Code(code) => (code != 0 && !fails).then(|| (format!("failed with exit code {code}"), code)),
    }
}
