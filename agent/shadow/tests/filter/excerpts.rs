//! Sections that began before an excerpt does.

use foresee_analysis::{Config, Shortcuts, Status};
use foresee_shadow::Limits;

use crate::player;
use crate::program::Action::{Fork, Join, Write};
use crate::program::Run;
use crate::rare::{LOCK, LOCK_OTHER, UNLOCK, UNLOCK_OTHER, X, run};
use crate::search::Search;
use crate::stage::Stage;

/// With no lead-in, an excerpt starts at the step before its first access.
fn findings_without_lead_in(run: &Run) -> Vec<Status> {
    let mut stage = Stage::new(Limits::default(), false);
    player::play(&mut stage, run, &mut fastrand::Rng::with_seed(0), player::Layout::Heap);
    let shortcuts = Shortcuts { lead_in: 0, ..Shortcuts::default() };
    Vec::from_iter(stage.detect(Config { shortcuts, ..Config::default() }).iter().map(|finding| finding.status))
}

fn writes_can_race(run: &Run) -> bool {
    let writes = Vec::from_iter((0..run.len()).filter(|&at| run[at].1 == Write(X)));
    Search::new(run).can_race(writes[0], writes[1])
}

#[test]
fn an_open_section_of_another_lock_hides_no_race() {
    let run = run(&[
        (0, &[LOCK_OTHER, Fork(1), Fork(2)]),
        (1, &[Write(X), LOCK, UNLOCK]),
        (0, &[UNLOCK_OTHER]),
        (2, &[LOCK, UNLOCK, Write(X)]),
    ]);
    assert!(writes_can_race(&run));
    assert_eq!(findings_without_lead_in(&run), [Status::Predicted]);
}

/// Thread 2 starts inside thread 0's section, so it gets the lock only after thread 1 has been joined.
/// Thread 1's own section is there to leave the edges of both forks out of the excerpt.
#[test]
fn an_open_section_keeps_others_out() {
    let run = run(&[
        (0, &[LOCK, Fork(1), Fork(2)]),
        (1, &[LOCK_OTHER, UNLOCK_OTHER, Write(X)]),
        (0, &[Join(1), UNLOCK]),
        (2, &[LOCK, Write(X)]),
    ]);
    assert!(!writes_can_race(&run));
    assert_eq!(findings_without_lead_in(&run), []);
}
