//! Telling the user of the process's findings as they come, and of the whole run at its end.

use foresee_analysis::Position;
use foresee_report::{Finding, Format, Kind, Options, Report, Text};

use super::output::Output;
use super::tracer::Tracer;
use crate::common::tally;

pub(super) struct Printer {
    format: Format,
    output: Output,
    text: Text,
    tracer: Tracer,
    pub shows_suspects: bool,
    printed: bool,
}

impl Printer {
    pub fn new(options: &Options) -> Self {
        let output = Output::new(options.log_path.as_deref());
        let (text, shows_suspects) = (Text::new(output.wants_colour()), options.analysis.suspects);
        Self { format: options.format, output, text, tracer: Tracer::default(), shows_suspects, printed: false }
    }

    fn shows(&self, finding: &Finding) -> bool {
        finding.fails() || finding.kind == Kind::Deadlock || self.shows_suspects
    }

    /// Prints a finding, and emits it as a `tracing` event.
    pub fn announce(&mut self, finding: &Finding) {
        if self.shows(finding) {
            self.tracer.send(finding);
        }
        self.print(finding);
    }

    pub fn print(&mut self, finding: &Finding) {
        if self.format == Format::Text && self.shows(finding) {
            self.output.write(self.text.finding(finding).as_bytes());
            self.printed = true;
        }
    }

    pub fn racy_event(&mut self, position: Position) {
        if self.format == Format::Events {
            self.output.write(format!("{position}\n").as_bytes());
        }
    }

    /// `caveats` are those of the report's warnings that the user has not seen yet.
    pub fn finish<'a>(mut self, report: &Report, caveats: impl Iterator<Item = &'a str>) {
        let (summary, mut bytes) = (&report.summary, Vec::new());
        if self.format == Format::Text {
            bytes.extend(caveats.flat_map(|text| format!("foresee: warning: {text}\n").into_bytes()));
            let has_gaps = summary.watched.is_some_and(|watched| watched.unchecked > 0);
            let is_notable = summary.given_up.resets > 0 || has_gaps || !summary.unused_suppressions.is_empty();
            // The command ends with one summary for all its processes.
            let is_left_to_command = tally::is_wanted() && matches!(self.output, Output::Stderr);
            if (self.printed || is_notable) && !is_left_to_command {
                bytes.extend(Text::summary(report).bytes());
            }
        } else {
            self.format.write(report, false, &mut bytes).expect("a vector takes every write");
        }
        if !bytes.is_empty() {
            self.output.write(&bytes);
        }
        self.tracer.finish();
    }
}
