//! Every engine against exhaustive search, on one corpus, with each shortcut on and off.

mod batches;
mod budgets;
mod cases;
mod classes;
mod generate;
mod lock_orders;
mod memory_model;
mod oracle;
mod properties;
mod witnesses;

use std::collections::BTreeSet;

use foresee_analysis::check::Trace;
use foresee_analysis::{
    Config, Detector, EngineKind, Event, Finding, GivenUp, GrainShape, Heuristics, Kind, Position, Status,
};

/// Races or deadlocks, each as ascending positions.
type Tuples = BTreeSet<Vec<u64>>;

fn config(engine: EngineKind) -> Config {
    Config { engine, heuristics: Heuristics::NONE, complete_witnesses: true, ..Config::default() }
}

fn section_nfa() -> Config {
    Config {
        heuristics: Heuristics { grain_shape: GrainShape::Section, ..Heuristics::NONE },
        ..config(EngineKind::Nfa)
    }
}

fn numbered(events: &[Event]) -> impl Iterator<Item = (Position, Event)> {
    (1..).map(Position).zip(events.iter().copied())
}

fn checker(events: &[Event]) -> Trace {
    let mut trace = Trace::default();
    numbered(events).for_each(|(position, event)| trace.push(position, &event));
    trace
}

/// Runs a detector, and checks the witness of every prediction.
fn detect(config: Config, events: &[Event]) -> Vec<Finding> {
    detect_and_count(config, events).0
}

/// As `detect`, with the counts of what was given up.
fn detect_and_count(config: Config, events: &[Event]) -> (Vec<Finding>, GivenUp) {
    let (mut detector, mut findings) = (Detector::new(config), Vec::new());
    detector.events(&Vec::from_iter(numbered(events)), &mut findings).unwrap();
    let trace = checker(events);
    for finding in findings.iter().filter(|finding| finding.status == Status::Predicted || finding.witness.is_some()) {
        assert_eq!(trace.check(finding), Ok(()), "{finding:?} in\n{}", listing(events));
    }
    (findings, detector.given_up())
}

fn tuples(findings: &[Finding], kind: Kind, statuses: &[Status]) -> Tuples {
    let chosen = findings.iter().filter(|finding| finding.kind == kind && statuses.contains(&finding.status));
    chosen.map(|finding| finding.parties.iter().map(|party| party.position.0).collect()).collect()
}

fn failing(findings: &[Finding], kind: Kind) -> Tuples {
    tuples(findings, kind, &[Status::Predicted, Status::Observed])
}

/// Reads STD, with `;` for a line break. Each event gets a site of its own.
fn parse(text: &str) -> Vec<Event> {
    let text = text.replace(';', "\n");
    let batch = foresee_trace::Reader::new(text.as_bytes()).unwrap().next_batch().unwrap().unwrap();
    generate::with_own_sites(batch.into_iter().map(|(_, event)| (event.thread, event.op)))
}

#[track_caller]
fn assert_within(what: &str, inner: &Tuples, outer: &Tuples, events: &[Event]) {
    let extra: Vec<_> = inner.difference(outer).collect();
    assert!(extra.is_empty(), "{what}: {extra:?} in\n{}", listing(events));
}

fn listing(events: &[Event]) -> String {
    numbered(events).map(|(at, event)| format!("{at}: T{} {:?}\n", event.thread.0, event.op)).collect()
}
