//! Findings as `tracing` events.
//!
//! A subscriber can take any lock, so it is called from a thread of its own, which the agent never waits for long.

use std::thread;
use std::time::Duration;

use crossbeam_channel::{Receiver, Sender};
use foresee_report::{Finding, Kind, Status, Text};

use crate::common::hooks::{HOOKS, Subscriber};

const PATIENCE_AT_EXIT: Duration = Duration::from_secs(2);

#[derive(Default)]
pub(super) struct Tracer(Option<(Sender<Finding>, Receiver<()>)>);

impl Tracer {
    pub fn send(&mut self, finding: &Finding) {
        if subscriber().map_or_else(tracing::dispatcher::has_been_set, |tell| tell(false, 0, std::ptr::null(), 0)) {
            // If the thread is gone, the finding is still in the report.
            _ = self.0.get_or_insert_with(start).0.send(finding.clone());
        }
    }

    pub fn finish(&mut self) {
        if let Some((findings, ended)) = self.0.take() {
            drop(findings);
            _ = ended.recv_timeout(PATIENCE_AT_EXIT);
        }
    }
}

fn start() -> (Sender<Finding>, Receiver<()>) {
    let ((sender, findings), (alive, ended)) = (crossbeam_channel::unbounded(), crossbeam_channel::bounded(0));
    _ = thread::Builder::new().name("foresee-tracing".into()).spawn(move || {
        let _alive = alive;
        findings.iter().for_each(|finding| trace_finding(&finding));
    });
    (sender, ended)
}

/// With hooks, the program's `tracing` is not this one.
fn subscriber() -> Option<Subscriber> {
    HOOKS.get()?.subscriber()
}

/// A finding as a [`Subscriber`] takes it.
pub struct Traced(Kind, Status, String);

impl Traced {
    /// Renders a finding.
    pub fn of(finding: &Finding) -> Self {
        Self(finding.kind, finding.status, Text::new(false).finding(finding))
    }

    /// Runs the program's subscriber.
    pub fn tell(&self, subscriber: Subscriber) {
        subscriber(self.0 == Kind::Race, self.1 as u8, self.2.as_ptr(), self.2.len());
    }
}

pub(crate) fn trace_finding(finding: &Finding) {
    if let Some(subscriber) = subscriber() {
        return Traced::of(finding).tell(subscriber);
    }
    let kind = if finding.kind == Kind::Race { "race" } else { "deadlock" };
    let report = || Text::new(false).finding(finding);
    match finding.status {
        Status::Observed => tracing::error!(target: "foresee", kind, status = "observed", "{}", report()),
        Status::Predicted => tracing::error!(target: "foresee", kind, status = "predicted", "{}", report()),
        Status::Suspected => tracing::warn!(target: "foresee", kind, status = "suspected", "{}", report()),
    }
}
