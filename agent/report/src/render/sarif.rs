//! SARIF 2.1.0, for code scanning.

use foresee_trace::Site;
use serde_json::{Value, json};

use super::prose;
use crate::model::{Finding, Kind, Party, Report};

pub(super) fn log(report: &Report) -> Value {
    let rule = |id, text| json!({ "id": id, "shortDescription": { "text": text } });
    let rules = [
        rule("race", "Two threads can access a cell at once, and one writes it"),
        rule("deadlock", "Threads can wait for each other's locks for ever"),
    ];
    let notice = |text: &String| json!({ "level": "warning", "message": message(text) });
    json!({
        "$schema": "https://docs.oasis-open.org/sarif/sarif/v2.1.0/errata01/os/schemas/sarif-schema-2.1.0.json",
        "version": "2.1.0",
        "runs": [{
            "tool": { "driver": { "name": "Foresee", "version": env!("CARGO_PKG_VERSION"), "rules": rules } },
            "invocations": [{
                "executionSuccessful": true,
                "toolExecutionNotifications": report.summary.warnings.iter().map(notice).collect::<Vec<_>>(),
            }],
            "columnKind": "unicodeCodePoints",
            "results": report.findings.iter().map(result).collect::<Vec<_>>(),
            "properties": report.summary,
        }],
    })
}

fn result(finding: &Finding) -> Value {
    let acts = finding.parties.iter().map(|party| prose::act(party) + &prose::at(party.site.as_ref()));
    let notes = prose::explanation(finding).into_iter().map(|(_, text)| text);
    let lines: Vec<_> = [prose::title(finding)].into_iter().chain(acts).chain(notes).collect();
    let places = finding.parties.iter().enumerate().map(|(id, party)| {
        let mut place = location(party.site.as_ref(), &prose::act(party));
        place["id"] = id.into();
        place
    });
    let mut related: Vec<_> = places.collect();
    json!({
        "ruleId": if finding.kind == Kind::Race { "race" } else { "deadlock" },
        "level": if finding.fails() { "error" } else { "warning" },
        "message": message(&lines.join("\n")),
        "locations": Vec::from_iter(related.pop()),
        "relatedLocations": related,
        "stacks": finding.parties.iter().filter(|party| !party.stack.is_empty()).map(stack).collect::<Vec<_>>(),
        "occurrenceCount": finding.count.max(1),
        "properties": { "status": finding.status, "events": finding.events, "witness": prose::witness(finding) },
    })
}

fn stack(party: &Party) -> Value {
    let frames = party.stack.iter().map(|frame| json!({ "location": location(frame.site.as_ref(), &frame.function) }));
    let title = format!("event {}: {}", party.event, prose::act(party));
    json!({ "message": message(&title), "frames": frames.collect::<Vec<_>>() })
}

fn location(site: Option<&Site>, text: &str) -> Value {
    let mut location = json!({ "message": message(text) });
    match site {
        Some(site) if site.line > 0 => {
            location["physicalLocation"] = json!({
                "artifactLocation": { "uri": uri(&site.file) },
                "region": { "startLine": site.line, "startColumn": site.column.max(1) },
            });
        }
        Some(site) => location["logicalLocations"] = json!([{ "name": site.file }]),
        None => {}
    }
    location
}

/// Brackets would start a link, and braces a placeholder.
fn message(text: &str) -> Value {
    json!({ "text": text.replace('[', "\\[").replace(']', "\\]").replace('{', "{{").replace('}', "}}") })
}

fn uri(path: &str) -> String {
    let encode = |byte: u8| match byte {
        b'/' | b'-' | b'.' | b'_' | b'~' | b'0'..=b'9' | b'A'..=b'Z' | b'a'..=b'z' => char::from(byte).to_string(),
        _ => format!("%{byte:02X}"),
    };
    let scheme = if path.starts_with('/') { "file://" } else { "" };
    scheme.to_owned() + &path.bytes().map(encode).collect::<String>()
}
