//! SARIF 2.1.0, for code scanning.

use foresee_trace::Site;
use serde::Serialize;

use super::prose;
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
        rule("race", "Two threads can access a cell at once, and one writes it"),
        rule("deadlock", "Threads can wait for each other's locks for ever"),
    ];
    let notices = report.summary.warnings.iter().map(|text| object! { level: "warning", message: message(text) });
    let run = object! {
        tool: object! { driver: object! { name: "Foresee", version: env!("CARGO_PKG_VERSION"), rules: rules } },
        invocations: [object! { execution_successful: true, tool_execution_notifications: Vec::from_iter(notices) }],
        column_kind: "unicodeCodePoints",
        results: Vec::from_iter(report.findings.iter().map(result)),
        properties: &report.summary,
    };
    object! { #[serde(rename = "$schema")] schema: SCHEMA, version: "2.1.0", runs: [run] }
}

fn result(finding: &Finding) -> impl Serialize {
    let acts = finding.parties.iter().map(|party| prose::act(party) + &prose::at(party.site.as_ref()));
    let notes = prose::explanation(finding).into_iter().map(|(_, text)| text);
    let lines: Vec<_> = [prose::title(finding)].into_iter().chain(acts).chain(notes).collect();
    let place = |(id, party): (_, &Party)| location(Some(id), party.site.as_ref(), &prose::act(party));
    let mut related: Vec<_> = finding.parties.iter().enumerate().map(place).collect();
    object! {
        rule_id: finding.kind,
        level: if finding.fails() { "error" } else { "warning" },
        message: message(&lines.join("\n")),
        locations: Vec::from_iter(related.pop()),
        related_locations: related,
        stacks: Vec::from_iter(finding.parties.iter().filter(|party| !party.stack.is_empty()).map(stack)),
        occurrence_count: finding.count.max(1),
        properties: object! { status: finding.status, events: &finding.events, witness: prose::witness(finding) },
    }
}

fn stack(party: &Party) -> impl Serialize {
    let frames =
        party.stack.iter().map(|frame| object! { location: location(None, frame.site.as_ref(), &frame.function) });
    let title = format!("event {}: {}", party.event, prose::act(party));
    object! { message: message(&title), frames: Vec::from_iter(frames) }
}

fn location(id: Option<usize>, site: Option<&Site>, text: &str) -> impl Serialize + use<> {
    let physical = |site: &Site| {
        object! {
            artifact_location: object! { uri: uri(&site.file) },
            region: object! { start_line: site.line, start_column: site.column.max(1) },
        }
    };
    Location {
        id,
        message: message(text),
        physical_location: site.filter(|site| site.line > 0).map(physical),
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
