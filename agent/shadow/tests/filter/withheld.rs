//! The sections that the engines are spared.

use foresee_analysis::{Config, Kind, Shortcuts, Status};
use foresee_shadow::Limits;

use crate::search::Search;
use crate::stage::Stage;
use crate::{layout, listing, player, program, seeds};

#[test]
fn withholding_sections_changes_no_finding() {
    let mut deadlocks = 0;
    for seed in seeds() {
        let run = program::generate_sections(seed);
        let mut stage = Stage::new(Limits::default(), true);
        player::play(&mut stage, &run, &mut fastrand::Rng::with_seed(!seed), layout(seed));
        let [with, without] = [true, false].map(|withholds_sections| {
            let sweep_every = seed.is_multiple_of(2).then_some(1);
            let shortcuts = Shortcuts { withholds_sections, sweep_every, ..Shortcuts::default() };
            Vec::from_iter(stage.detect(Config { shortcuts, suspects: true, ..Config::default() }).iter().map(|it| {
                (it.kind, it.status, Vec::from_iter(it.parties.iter().map(|party| party.context.0 as usize - 1)))
            }))
        });
        assert_eq!(with, without, "seed {seed}:\n{}", listing(&run, &stage));
        for (.., parties) in with.iter().filter(|it| (it.0, it.1) == (Kind::Deadlock, Status::Predicted)) {
            assert!(Search::new(&run).can_deadlock(parties), "seed {seed}:\n{}", listing(&run, &stage));
            deadlocks += 1;
        }
    }
    assert!(deadlocks >= seeds().count() / 100, "only {deadlocks} deadlocks were predicted");
}
