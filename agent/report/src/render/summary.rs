//! The closing lines of a whole report.

use super::naming::count;
use crate::model::{Kind, Report};

/// The totals, then whatever qualifies them.
pub(super) fn lines(report: &Report) -> Vec<String> {
    let summary = &report.summary;
    let failing =
        |kind| report.findings.iter().filter(|finding| finding.kind == kind && finding.fails()).count() as u64;
    let suspects = report.findings.iter().filter(|finding| !finding.fails()).count() as u64;
    let mut totals = format!("{}, {}", count(failing(Kind::Race), "race"), count(failing(Kind::Deadlock), "deadlock"));
    let extras = [(suspects, "suspected"), (summary.suppressed, "suppressed"), (summary.unlisted, "more not listed")];
    totals.extend(extras.iter().filter(|(number, _)| *number > 0).map(|(number, what)| format!(", {number} {what}")));
    let racy = if summary.racy_events > 0 { format!(" ({} racy)", summary.racy_events) } else { String::new() };
    totals += &match summary.watched {
        Some(it) => {
            let (accesses, processes) = (count(it.accesses, "access"), count(it.processes, "process"));
            format!(" in {accesses}{racy} by {} of {processes}", count(it.threads, "thread"))
        }
        None => format!(" in {}{racy}", count(summary.events, "event")),
    };
    totals.extend((summary.runs > 0).then(|| format!(" over {}", count(summary.runs, "run"))));

    let (mut given_up, watched) = (summary.given_up, summary.watched.unwrap_or_default());
    let losses = given_up.counts().map(|(number, what)| (*number, what)).into_iter().chain([
        (watched.unchecked, "accesses not checked"),
        (watched.evicted, "accesses to crowded words dropped"),
        (watched.merged_threads, "clocks of finished threads reused"),
        (watched.cut_stacks, "stacks cut short"),
    ]);
    let losses: Vec<_> = losses.filter(|(number, _)| *number > 0).map(|(n, what)| format!("{n} {what}")).collect();
    let mut lines = vec![totals];
    lines.extend((!losses.is_empty()).then(|| format!("budgets may have hidden findings: {}", losses.join(", "))));
    lines.extend(summary.unused_suppressions.iter().map(|line| format!("unused suppression: {line}")));
    lines
}
