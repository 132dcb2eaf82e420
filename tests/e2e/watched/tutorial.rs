//! `docs/tutorial.md`, followed step by step.

use std::fs;

use crate::assert_has;
use crate::projects::{cargo_foresee, project};

const PAGE: &str = include_str!("../../../docs/tutorial.md");

fn blocks(language: &str) -> Vec<&'static str> {
    PAGE.split("```").filter_map(|block| block.strip_prefix(language)?.strip_prefix('\n')).collect()
}

/// The page leaves out what varies, and writes `…` for it.
#[track_caller]
fn assert_shows(output: &str, block: &str) {
    assert_has(output, &Vec::from_iter(block.lines().flat_map(|line| line.split('…'))));
}

#[test]
#[ignore = "builds with cargo"]
fn the_race_is_found_and_the_repair_passes() {
    let (sources, repairs) = (blocks("rust"), blocks("diff"));
    let ([source], [repair]) = (&sources[..], &repairs[..]) else { panic!("a crate and a repair") };
    let [report, clean] = blocks("text")[..] else { panic!("an output for each") };
    let project = project("", &[("src/lib.rs", source)]);
    let racy = cargo_foresee(&project, "test");
    assert_eq!(racy.code, Some(66), "{}", racy.stderr);
    assert_shows(&racy.stderr, report);

    let side = |other| {
        String::from_iter(repair.split_inclusive('\n').filter(|line| !line.starts_with(other)).map(|line| &line[1..]))
    };
    fs::write(project.path().join("src/lib.rs"), source.replace(&side('+'), &side('-'))).unwrap();
    let repaired = cargo_foresee(&project, "test");
    assert_eq!(repaired.code, Some(0), "{}", repaired.stderr);
    assert_shows(&repaired.stderr, clean);
}
