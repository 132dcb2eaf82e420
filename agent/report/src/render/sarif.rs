//! SARIF 2.1.0, for code scanning.

use foresee_trace::Site;
use serde::Serialize;

use super::{advice, naming, prose, witness};
use crate::json::object;
use crate::model::{Finding, Party, Report};

const SCHEMA: &str = "https://docs.oasis-open.org/sarif/sarif/v2.1.0/errata01/os/schemas/sarif-schema-2.1.0.json";

#[derive(Serialize)]
#[serde(rename_all = "camelCase")]
struct Location<Physical, Logical> {
    #[serde(skip_serializing_if = "Option::is_none")]
    id: Option<usize>,
    message: Message,
    #[serde(skip_serializing_if = "Option::is_none")]
    physical_location: Option<Physical>,
    #[serde(skip_serializing_if = "Option::is_none")]
    logical_locations: Option<[Logical; 1]>,
}

#[derive(Serialize)]
struct Message {
    text: String,
}

pub(super) fn log(report: &Report) -> impl Serialize {
    let rule = |id, text| object! { id: id, short_description: message(text) };
    let rules = [
        rule("race", "Two threads can access the same memory at once, and one writes it"),
        rule("deadlock", "Threads can wait for ever"),
    ];
    let notices = report.summary.warnings.iter().map(|text| object! { level: "warning", message: message(text) });
    let run = object! {
        tool: object! { driver: object! { name: "Foresee", version: env!("CARGO_PKG_VERSION"), rules: rules } },
        invocations: [object! { execution_successful: !report.summary.incomplete, tool_execution_notifications: Vec::from_iter(notices) }],
        column_kind: "unicodeCodePoints",
        results: Vec::from_iter(report.findings.iter().map(|finding| result(finding, report.summary.trace.as_deref()))),
        properties: &report.summary,
    };
    object! { #[serde(rename = "$schema")] schema: SCHEMA, version: "2.1.0", runs: [run] }
}

fn result(finding: &Finding, trace: Option<&str>) -> impl Serialize + use<> {
    let finding = &naming::tell_apart(finding);
    let acts = finding.parties.iter().map(|party| prose::act(party) + &naming::at(party.site.as_ref()));
    let notes = advice::lines(finding).into_iter().map(|(_, text)| text);
    let lines: Vec<_> = [prose::title(finding)].into_iter().chain(acts).chain(notes).collect();
    let place = |(id, party): (_, &Party)| {
        let in_trace = || Some(Site { file: trace?.into(), line: party.event.try_into().ok()?, column: 1 });
        location(Some(id), party.site.as_ref(), in_trace(), &prose::act(party))
    };
    let mut related: Vec<_> = finding.parties.iter().enumerate().map(place).collect();
    object! {
        rule_id: finding.kind,
        level: if finding.fails() { "error" } else { "warning" },
        message: message(&lines.join("\n")),
        locations: Vec::from_iter(related.pop()),
        related_locations: related,
        stacks: Vec::from_iter(finding.parties.iter().filter(|party| !party.stack.is_empty()).map(stack)),
        occurrence_count: finding.count.max(1),
        properties: object! { status: finding.status, events: finding.events.clone(), witness: witness::steps(finding) },
    }
}

fn stack(party: &Party) -> impl Serialize + use<> {
    let frames = party
        .stack
        .iter()
        .map(|frame| object! { location: location(None, frame.site.as_ref(), None, &frame.function) });
    let title = format!("event {}: {}", party.event, prose::act(party));
    object! { message: message(&title), frames: Vec::from_iter(frames) }
}

/// Code scanning needs a file and a line. A site that has none is given those of its event `in_trace`.
fn location(id: Option<usize>, site: Option<&Site>, in_trace: Option<Site>, text: &str) -> impl Serialize + use<> {
    let physical = |site: &Site| {
        object! {
            artifact_location: object! { uri: uri(&site.file) },
            region: object! { start_line: site.line, start_column: site.column.max(1) },
        }
    };
    Location {
        id,
        message: message(text),
        physical_location: site.filter(|site| site.line > 0).or(in_trace.as_ref()).map(physical),
        logical_locations: site.filter(|site| site.line == 0).map(|site| [object! { name: site.file.clone() }]),
    }
}

/// Brackets would start a link, and braces a placeholder.
fn message(text: &str) -> Message {
    Message { text: text.replace('[', "\\[").replace(']', "\\]").replace('{', "{{").replace('}', "}}") }
}

fn uri(path: &str) -> String {
    let encode = |byte: u8| match byte {
        b'/' | b'-' | b'.' | b'_' | b'~' | b'0'..=b'9' | b'A'..=b'Z' | b'a'..=b'z' => char::from(byte).to_string(),
        _ => format!("%{byte:02X}"),
    };
    let scheme = if path.starts_with('/') { "file://" } else { "" };
    scheme.to_owned() + &path.bytes().map(encode).collect::<String>()
}
