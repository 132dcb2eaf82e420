//! An order of events as rows, with a lane for each party's thread.

use super::{naming, prose, witness};
use crate::model::{Finding, Kind, Party, Status};

/// One moment. It has a cell for each party, which is empty if that thread does nothing.
pub(super) struct Row {
    pub cells: Vec<String>,
    /// The parties' own events, not the way to them.
    pub decisive: bool,
}

fn row(finding: &Finding, decisive: bool, cell: impl Fn(usize, &Party) -> Option<String>) -> Row {
    let cells = finding.parties.iter().enumerate().map(|(lane, party)| cell(lane, party).unwrap_or_default());
    Row { cells: cells.collect(), decisive }
}

fn only(finding: &Finding, lane: usize, decisive: bool, text: String) -> Row {
    row(finding, decisive, |other, _| (other == lane).then(|| text.clone()))
}

fn event(party: &Party) -> String {
    format!("{}{} (event {})", prose::verb(party), naming::at(party.site.as_ref()), party.event)
}

/// The order that ran.
pub(super) fn ran(finding: &Finding) -> Vec<Row> {
    let only = |lane, decisive, text| only(finding, lane, decisive, text);
    let mut rows = Vec::new();
    for (lane, party) in finding.parties.iter().enumerate() {
        if let Some(lock) = finding.hidden_by.as_ref().filter(|_| lane == 1) {
            rows.push(only(0, false, "goes on".into()));
            rows.push(only(1, false, format!("takes the lock{} after it", naming::at(lock.site.as_ref()))));
        }
        rows.push(only(lane, true, event(party)));
        if finding.kind == Kind::Deadlock && finding.status != Status::Observed {
            rows.push(only(lane, false, "gets the lock".into()));
        }
    }
    rows
}

/// The witness.
pub(super) fn witness(finding: &Finding) -> Vec<Row> {
    let mut rows = Vec::new();
    for part in witness::PARTS {
        for (lane, party) in finding.parties.iter().enumerate() {
            rows.extend(witness::moves(finding, party, part).into_iter().map(|text| only(finding, lane, false, text)));
        }
    }
    rows.push(row(finding, true, |_, party| Some(event(party))));
    rows
}
