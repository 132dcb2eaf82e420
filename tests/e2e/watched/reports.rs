//! What a report says, and the options that shape it.

use std::io::{BufRead, BufReader};
use std::process::Stdio;

use super::{PROFILES, Profile, program, scenario};
use crate::{assert_has, assert_marked, cli, json, list, run};

#[test]
#[ignore = "builds with cargo"]
fn the_memory_is_named() {
    for (name, title) in [
        ("in_static", "data race at offset 16 of static `plain::scenarios::memory::in_static::TABLE`"),
        ("copy", "at offset 77 of a heap block of 100 bytes allocated at tests/unedited/src/scenarios/memory.rs:"),
        ("in_field", "data race on `Account.balance`, at offset "),
        ("in_element", "data race on `Account.balance`, at offset 64 of a heap block of 72 bytes"),
        ("free", "on `u64`, at offset 0 of a heap block of 8 bytes allocated at tests/unedited/src/support.rs:"),
        ("unmap", "at offset 0 of a mapping of 4096 bytes made at tests/unedited/src/scenarios/memory.rs:"),
        ("stack", "data race on the stack of thread `main`"),
        ("thread_local", "data race on the stack of thread `first`"),
        // These locks are first used before there is a second thread.
        ("two_shards", " in a heap block of "),
        ("plugin", "data race on static `plugin::CALLS`"),
    ] {
        assert_has(&scenario(&format!("plain {name}"), "").stderr, &[title]);
    }
}

#[test]
#[ignore = "builds with cargo"]
fn stacks_are_true_however_old_and_after_a_panic() {
    for profile in PROFILES {
        let report = |name| run(&mut program(profile, &format!("plain {name}"), "")).stderr;
        let parts = ["old_access::long_ago at", "old_access::{{closure}} at", "thread `second, with a long name`"];
        assert_has(&report("old_access"), &parts);
        assert!(!report("panics").contains("long_gone at"));
        let text = report("never_returns");
        let frames = ["write_and_panic at", "middle at", "outer at"].map(|frame| text.matches(frame).count());
        assert_eq!(frames, [1; 3], "{text}");
    }
}

/// With a context for each copy of the read, the write would make a pair with each.
#[test]
#[ignore = "builds with cargo"]
fn the_copies_of_an_access_in_an_unrolled_loop_are_one_place() {
    let report = json(&run(&mut program(Profile::Release, "plain long_loop", "format=json")).stderr);
    assert_marked(&report);
    assert_eq!(Vec::from_iter(list(&report["findings"]).iter().map(|it| &it["count"])), [1], "{report:#}");
}

#[test]
#[ignore = "builds with cargo"]
fn a_prediction_tells_the_whole_story() {
    let parts = [
        "error: predicted data race",
        " in the stack of thread `main`, taken at tests/unedited/src/scenarios/hidden.rs:",
        "got away with it because thread `second, with a long name` came second to the lock in the stack",
        "thread `first` pauses before it takes the lock",
        "foresee: 1 race, 0 deadlocks in ",
    ];
    assert_has(&scenario("plain swapped_sections", "").stderr, &parts);
}

#[test]
#[ignore = "builds with cargo"]
fn a_report_prints_while_the_program_runs_and_takes_nothing_from_its_allocator() {
    let mut racy = program(Profile::Debug, "pooled counts", "");
    let mut child = racy.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap();
    let mut lines = BufReader::new(child.stderr.take().unwrap()).lines();
    assert_has(&lines.next().unwrap().unwrap(), &["error: observed data race"]);
    let output = child.wait_with_output().unwrap();
    assert_eq!((output.status.code(), output.stdout), (Some(66), scenario("pooled counts fixed", "").stdout.into()));
}

#[test]
#[ignore = "builds with cargo"]
fn options_suppressions_and_formats_apply() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("suppressions");
    std::fs::write(&path, "race:long_ago\nrace:TABLE\n").unwrap();
    let code = |name| scenario(&format!("plain {name}"), &format!("suppressions={}", path.display())).code;
    assert_eq!(["old_access", "in_static", "copy"].map(code), [Some(0), Some(0), Some(66)]);
    assert_eq!(scenario("plain copy", "exitcode=9 halt_on_error=1").code, Some(9));
    assert_eq!(list(&json(&scenario("plain copy", "format=sarif").stderr)["runs"][0]["results"]).len(), 1);
    scenario("plain copy", &format!("dump={}/dump", folder.path().display()));
    assert_has(&run(&mut cli(folder.path(), "convert dump --to std")).stderr, &["STD cannot express it"]);
    assert_has(&scenario("plain copy", "format=html").stderr, &["<html", "heap block of 100 bytes"]);
}

#[test]
#[ignore = "builds with cargo"]
fn the_library_shares_the_one_agent() {
    let outcome = scenario("mixed-in cell_and_pointer", "");
    assert_eq!((outcome.code, outcome.stderr.matches("foresee: ").count()), (Some(67), 1), "{}", outcome.stderr);
    assert_has(&outcome.stderr, &["data race on `total`", "of a heap block of 8 bytes", "foresee: 2 races"]);

    let traced = scenario("mixed-in traced", "");
    assert_has(&traced.stderr, &["= span: `load`"]);
    assert_has(&traced.stdout, &["INFO load: mixed_in: begun", "ERROR foresee"]);
}
