//! The report formats, and `foresee merge`.

use std::path::Path;

use crate::{assert_has, cli, json, list, run, scenario, verdicts};

#[test]
fn hostile_names_stay_text() {
    let text = scenario("hostile_names", "").stderr;
    assert_has(&text, &[r"thread `<script>alert(1)</script>\u{1b}[31m`", r"`\u{1b}]0;title\u{7}\u{202e}</h2>`"]);
    assert!(!text.contains(['\u{1b}', '\u{7}', '\u{202e}']));

    let page = scenario("hostile_names", "format=html").stderr;
    assert_has(&page, &["thread `&lt;script&gt;alert(1)&lt;/script&gt;", "`&lt;script&gt;alert(2)", "&lt;/h2&gt;"]);
    assert!(!page.contains("<script"));
}

#[test]
fn the_page_draws_the_witness_beside_the_run() {
    let parts =
        ["The order that ran", "The witness", "<th>thread `first`<th>thread `second`", "x.<mark>set</mark>(2);"];
    assert_has(&scenario("reversed_sections", "format=html").stderr, &parts);
}

#[test]
fn sarif_has_a_result_with_both_places_and_stacks() {
    let log = json(&scenario("hidden_by_lock", "format=sarif").stderr);
    let [result] = list(&log["runs"][0]["results"]) else { panic!("{log:#}") };
    assert_eq!([&log["version"], &result["ruleId"], &result["level"]], ["2.1.0", "race", "error"]);
    for place in [&result["locations"][0], &result["relatedLocations"][0]] {
        assert_eq!(place["physicalLocation"]["artifactLocation"]["uri"], "tests/programs/races.rs");
    }
    assert_eq!(list(&result["stacks"]).len(), 2);
}

#[test]
fn merging_adds_up_and_refuses_what_it_cannot_read() {
    let folder = tempfile::tempdir().unwrap();
    let write = |name: &str, text: &str| std::fs::write(folder.path().join(name), text).unwrap();
    write("race", &scenario("hidden_by_lock", "format=json").stderr);
    write("deadlock", &scenario("gate", "format=json").stderr);
    write("newer", r#"{"schema": 2}"#);
    let merged = run(&mut cli(folder.path(), "merge race deadlock race"));
    let report = json(&merged.stdout);
    assert_eq!(
        (merged.code, verdicts(&report)),
        (Some(66), vec!["predicted race".into(), "predicted deadlock".into()])
    );
    assert_eq!([&report["findings"][0]["count"], &report["summary"]["racy_events"]], [2, 2]);
    assert_has(&run(&mut cli(folder.path(), "merge race newer")).stderr, &["error: newer: the report has schema 2"]);
}

#[test]
fn help_has_examples_and_shells_have_completions() {
    assert_has(&run(&mut cli(Path::new("."), "foresee test --help")).stdout, &["--exclude-package", "Examples:"]);
    assert_has(&run(&mut cli(Path::new("."), "foresee --help")).stdout, &["Usage: cargo foresee <"]);
    assert_has(&run(&mut cli(Path::new("."), "completions bash")).stdout, &["--grain-shape"]);
}

#[test]
fn sarif_says_whether_the_whole_run_was_checked() {
    let succeeded = |words| {
        let log = tempfile::tempdir().unwrap();
        scenario(words, &format!("format=sarif log_path={}/log", log.path().display()));
        let text = std::fs::read_to_string(log.path().read_dir().unwrap().next().unwrap().unwrap().path()).unwrap();
        json(&text)["runs"][0]["invocations"][0]["executionSuccessful"].clone()
    };
    assert_eq!(["hidden_by_lock", "agent_fails"].map(succeeded), [true, false]);
}

#[test]
fn a_result_from_an_std_trace_points_at_its_line() {
    let folder = tempfile::tempdir().unwrap();
    std::fs::write(folder.path().join("run.std"), "T1|w(x)|7\nT2|w(x)|8\n").unwrap();
    let log = json(&run(&mut cli(folder.path(), "replay run.std --format sarif")).stdout);
    let place = &log["runs"][0]["results"][0]["locations"][0]["physicalLocation"];
    assert_eq!((&place["artifactLocation"]["uri"], &place["region"]["startLine"]), (&"run.std".into(), &2.into()));
}
