//! `foresee stress`.

use std::path::Path;
use std::process::Stdio;
use std::time::Duration;

use crate::{Outcome, SCENARIO, assert_has, assert_marked, cli, command, json, list, outcome, run, verdicts};

fn stress(folder: &Path, flags: &str, scenario: &str) -> Outcome {
    run(cli(folder, &format!("stress --format json {flags} --")).arg(SCENARIO).args(scenario.split(' ')))
}

#[test]
fn a_suspected_race_is_confirmed_and_can_be_seen_again() {
    let folder = tempfile::tempdir().unwrap();
    let outcome = stress(folder.path(), "--runs 10", "counted_sections");
    let report = json(&outcome.stdout);
    assert_eq!((outcome.code, verdicts(&report)), (Some(66), vec!["observed race".into()]));
    assert_marked(&report);
    assert_has(&outcome.stderr, &["foresee: 10/10 runs, 1 failing"]);

    let reproduction = &report["findings"][0]["reproduction"];
    assert_eq!(run(cli(folder.path(), "replay").arg(reproduction["dump"].as_str().unwrap())).code, Some(66));
    // Like any run of threads it is not certain to repeat, on a busy machine.
    let again = || run(command("sh", "").arg("-c").arg(reproduction["command"].as_str().unwrap())).code;
    assert!((0..20).any(|_| again() == Some(66)));
}

#[test]
fn a_suspected_deadlock_is_confirmed() {
    let folder = tempfile::tempdir().unwrap();
    let outcome = stress(folder.path(), "--runs 10", "transfers");
    assert_eq!((outcome.code, verdicts(&json(&outcome.stdout))), (Some(66), vec!["observed deadlock".into()]));
}

#[test]
fn a_correct_hand_off_passes_and_shards_share_the_seeds() {
    let folder = tempfile::tempdir().unwrap();
    for shard in [1, 2] {
        let outcome = stress(folder.path(), &format!("--runs 7 --jobs 2 --shard {shard}/2"), "counted_sections fixed");
        assert_eq!(outcome.code, Some(0), "{outcome:?}");
        std::fs::write(folder.path().join(shard.to_string()), outcome.stdout).unwrap();
    }
    let report = json(&run(&mut cli(folder.path(), "merge 1 2")).stdout);
    assert_eq!((list(&report["findings"]).len(), &report["summary"]["runs"]), (0, &7.into()));
    assert!(!folder.path().join("foresee-stress").exists());
}

#[test]
fn findings_of_child_processes_count() {
    let folder = tempfile::tempdir().unwrap();
    let outcome = stress(folder.path(), "--runs 2", "spawns_itself");
    assert_eq!((outcome.code, &json(&outcome.stdout)["findings"][0]["count"]), (Some(66), &2.into()));
}

#[test]
fn a_run_that_goes_wrong_is_no_pass() {
    let folder = tempfile::tempdir().unwrap();
    let cases = [
        (stress(folder.path(), "--runs 3", "then_abort fixed"), 134, "crashed with signal 6"),
        (stress(folder.path(), "--runs 3", "then_panic fixed"), 101, "| the program's own failure"),
        (stress(folder.path(), "--timeout 0.2", "then_hang fixed"), 2, "hung, and was killed"),
        (run(&mut cli(folder.path(), "stress -- true")), 2, "not instrumented"),
        (run(&mut cli(folder.path(), "stress -- ./missing")), 2, "cannot run `./missing`"),
    ];
    for (outcome, code, message) in cases {
        assert_eq!(outcome.code, Some(code), "{outcome:?}");
        assert_has(&outcome.stderr, &[message]);
    }
}

#[test]
fn an_interrupt_leaves_no_process_behind() {
    let folder = tempfile::tempdir().unwrap();
    let mut stress = cli(folder.path(), "stress --");
    stress.args([SCENARIO, "leaves_daemon"]).env("PID_FILE", "pid").stdout(Stdio::piped()).stderr(Stdio::piped());
    let child = stress.spawn().unwrap();
    let daemon = loop {
        match std::fs::read_to_string(folder.path().join("pid")) {
            Ok(id) if id.ends_with('\n') => break format!("/proc/{}/stat", id.trim()),
            _ => std::thread::sleep(Duration::from_millis(10)),
        }
    };
    // SAFETY: it only signals this test's own child.
    unsafe { libc::kill(child.id().cast_signed(), libc::SIGINT) };
    let outcome = outcome(child.wait_with_output().unwrap());
    assert_eq!(outcome.code, Some(130));
    assert_has(&outcome.stderr, &["interrupted after 0 of 100 runs"]);
    // It may take a moment to go, and then linger as a zombie. It would sleep for ten minutes if it was not killed.
    let is_gone = || std::fs::read_to_string(&daemon).map_or(true, |stat| stat.contains(") Z "));
    assert!((0..3000).any(|_| is_gone() || (std::thread::sleep(Duration::from_millis(10)), false).1));
}
