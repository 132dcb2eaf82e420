//! Foresee does the watched program no harm, and never passes a run that it did not check.

use std::io::{BufRead, BufReader};
use std::os::unix::process::ExitStatusExt;
use std::process::{Command, Stdio};

use crate::{SCENARIO, assert_has, assert_marked, cli, command, json, run, scenario, verdicts};

const REPORT: &str = "error: predicted data race";

#[test]
fn the_report_and_the_dump_appear_while_the_program_runs() {
    let folder = tempfile::tempdir().unwrap();
    let mut waiting = command(SCENARIO, &format!("dump={}/dump", folder.path().display()));
    let mut child = waiting.arg("then_wait").stdin(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap();
    assert_has(&BufReader::new(child.stderr.as_mut().unwrap()).lines().next().unwrap().unwrap(), &[REPORT]);
    let replay = || run(&mut cli(folder.path(), "replay dump"));
    while replay().code != Some(66) {
        assert_eq!(child.try_wait().unwrap(), None);
    }
    child.kill().unwrap();
    child.wait().unwrap();
    assert_has(&replay().stderr, &["warning: dump: the dump is cut short"]);
}

#[test]
fn every_way_out_drains_the_channel() {
    for (name, racy, clean) in [
        ("then_exit", 66, 0),
        ("then_panic", 66, 101),
        ("then_exit_3", 3, 3),
        ("then_exit_at_once", 66, 0),
        ("then_exit_quickly", 66, 0),
        ("then_exec", 0, 0),
        ("threads_left_running", 66, 0),
        ("c_threads_end_early", 66, 0),
    ] {
        let outcome = scenario(name, "");
        assert_has(&outcome.stderr, &[REPORT]);
        assert_eq!((outcome.code, scenario(&format!("{name} fixed"), "").code), (Some(racy), Some(clean)), "{name}");
    }
    let aborted = command(SCENARIO, "").arg("then_abort").output().unwrap();
    assert_eq!(aborted.status.signal(), Some(libc::SIGABRT));
    assert_has(&String::from_utf8_lossy(&aborted.stderr), &[REPORT]);
}

#[test]
fn an_exit_amid_an_event_keeps_the_verdict_and_says_what_is_missing() {
    const WARNING: &str = "the program exited while a thread was interrupted";
    let folder = tempfile::tempdir().unwrap();
    let racy = scenario("exits_while_sending", &format!("dump={}/dump", folder.path().display()));
    let replayed = run(&mut cli(folder.path(), "replay dump"));
    assert_eq!([racy.code, replayed.code], [Some(66); 2]);
    assert_has(&racy.stderr, &[REPORT, WARNING]);
    assert_has(&replayed.stderr, &["the dump is cut short"]);

    for format in ["format=text", "format=json"] {
        let clean = scenario("exits_past_a_sender fixed", format);
        assert_eq!(clean.code, Some(0));
        assert_has(&clean.stderr, &[WARNING]);
    }
}

#[test]
fn a_full_channel_loses_nothing() {
    let outcome = scenario("flood", "format=json");
    assert_eq!((outcome.code, &*outcome.stdout), (Some(0), "counted 100000\n"));
    assert!(json(&outcome.stderr)["summary"]["events"].as_u64().unwrap() >= 300_000);
}

#[test]
fn options_change_the_exit() {
    assert_eq!(scenario("hidden_by_lock", "exitcode=9").code, Some(9));
    assert_eq!(scenario("hidden_by_lock", "exitcode=0").code, Some(0));
    assert_eq!(scenario("then_hang", "halt_on_error=1").code, Some(66));
    let refused = scenario("flood", "engine=fast");
    assert_eq!((refused.code, &*refused.stdout), (Some(2), ""));
    assert_has(&refused.stderr, &["FORESEE_OPTIONS: `engine=fast`: expected granular"]);
}

#[test]
fn a_log_takes_the_report_and_paths_lose_their_prefix() {
    let folder = tempfile::tempdir().unwrap();
    let outcome =
        scenario("hidden_by_lock", &format!("log_path={}/log strip_path_prefix=programs/", folder.path().display()));
    assert_eq!((outcome.code, &*outcome.stderr), (Some(66), ""));
    let log = folder.path().read_dir().unwrap().next().unwrap().unwrap().path();
    assert_has(&std::fs::read_to_string(log).unwrap(), &[REPORT, "--> races.rs:"]);
}

#[test]
fn suppressions_accept_findings_and_unused_ones_are_listed() {
    let file = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&file, "# accepted\nrace:races::hidden_by_*\ndeadlock:deadlocks.rs\n").unwrap();
    let with = |name| scenario(name, &format!("suppressions={}", file.path().display()));
    assert_eq!(["hidden_by_lock", "gate", "relaxed_flag"].map(|name| with(name).code.unwrap()), [0, 0, 66]);
    assert_has(&with("hidden_by_lock").stderr, &["1 suppressed", "unused suppression: deadlock:deadlocks.rs"]);
}

#[test]
fn when_foresee_fails_the_program_runs_on_and_does_not_pass() {
    let cases = [
        ("agent_fails fixed", "", "foresee: the analysis panicked"),
        ("flood", "dump=/dev/full", "foresee: cannot write the dump /dev/full"),
        ("flood", "dump=/no/such/folder/dump", "foresee: cannot write the dump"),
        ("flood", "format=json log_path=/no/such/folder/log", "foresee: cannot write the log"),
    ];
    for (name, options, complaint) in cases {
        let outcome = scenario(name, options);
        assert_eq!((outcome.code, &*outcome.stdout), (Some(2), "counted 100000\n"), "{options}");
        assert_eq!(outcome.stderr.matches(complaint).count(), 1, "{}", outcome.stderr);
    }
    assert_eq!(scenario("agent_fails", "").code, Some(66));
}

#[test]
fn a_closed_standard_error_changes_nothing_else() {
    let folder = tempfile::tempdir().unwrap();
    let outcome = scenario("closed_stderr", &format!("dump={}/dump", folder.path().display()));
    assert_eq!((outcome.code, &*outcome.stdout), (Some(66), "finished\n"));
    assert_eq!(run(&mut cli(folder.path(), "replay dump")).code, Some(66));

    let (reader, writer) = std::io::pipe().unwrap();
    drop(reader);
    assert_eq!(command(SCENARIO, "").arg("hidden_by_lock").stderr(writer).status().unwrap().code(), Some(66));
}

#[test]
fn a_program_that_closes_every_descriptor_keeps_its_files_and_loses_no_dump_or_log() {
    let folder = tempfile::tempdir().unwrap();
    let outcome = run(command(SCENARIO, "dump=dump log_path=log").arg("closes_all").current_dir(&folder));
    assert_eq!((outcome.code, &*outcome.stderr), (Some(66), ""));
    let contents = |prefix: &str| {
        let files = folder.path().read_dir().unwrap().map(Result::unwrap);
        let chosen = files.filter(|file| file.file_name().to_string_lossy().starts_with(prefix));
        Vec::from_iter(chosen.map(|file| String::from_utf8_lossy(&std::fs::read(file.path()).unwrap()).into_owned()))
    };
    assert_eq!(contents("own-"), [""; 97]);
    let (log, replayed) = (contents("log").concat(), run(&mut cli(folder.path(), "replay dump")));
    assert_eq!((replayed.code, log.lines().last()), (Some(66), replayed.stdout.lines().last()));
    assert_has(&log, &[REPORT, "(2 racy)"]);
}

#[test]
fn a_forked_child_runs_unchecked_and_says_so() {
    let outcome = scenario("forks", "");
    assert_eq!((outcome.code, &*outcome.stdout), (Some(66), "child status 0\n"));
    assert_eq!([REPORT, "a forked child is not checked"].map(|text| outcome.stderr.matches(text).count()), [1, 1]);
}

#[test]
fn a_child_process_has_its_own_verdict_and_dump() {
    let folder = tempfile::tempdir().unwrap();
    let outcome = scenario("spawns_itself", &format!("dump={}/dump", folder.path().display()));
    assert_eq!((outcome.code, &*outcome.stdout), (Some(0), "child code 66\n"));
    let mut dumps: Vec<_> = folder.path().read_dir().unwrap().map(|entry| entry.unwrap().path()).collect();
    dumps.sort();
    let codes: Vec<_> = dumps.iter().map(|dump| run(cli(folder.path(), "replay").arg(dump)).code.unwrap()).collect();
    assert_eq!(codes, [0, 66]);
}

#[test]
fn the_global_allocator_can_use_foresees_types() {
    let outcome = run(&mut command(env!("CARGO_BIN_EXE_locking-allocator"), "format=json"));
    let report = json(&outcome.stderr);
    assert_eq!((outcome.code, verdicts(&report)), (Some(66), vec!["observed race".into()]));
    assert_marked(&report);
}

#[test]
fn a_stripped_binary_still_shows_its_sites() {
    let folder = tempfile::tempdir().unwrap();
    let stripped = folder.path().join("stripped");
    assert!(Command::new("strip").arg(SCENARIO).arg("-o").arg(&stripped).status().unwrap().success());
    let outcome = run(command(&stripped, "").arg("hidden_by_lock"));
    assert_has(&outcome.stderr, &[REPORT, "--> tests/programs/races.rs:", "X.set(2);"]);
    assert!(!outcome.stderr.contains("hidden_by_lock"));
}
