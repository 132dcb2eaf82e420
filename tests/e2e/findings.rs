//! Each faulty program is reported at its marked lines, live and from its dump, and its twin is silent.

use crate::{Outcome, assert_has, assert_marked, cli, json, list, run, scenario, verdicts};

fn check(name: &str, verdict: &str) {
    let folder = tempfile::tempdir().unwrap();
    let live = scenario(name, &format!("format=json suspects=1 dump={}/dump", folder.path().display()));
    let report = json(&live.stderr);
    assert_eq!(verdicts(&report), [verdict], "{report:#}");
    assert_eq!(live.code, Some(if verdict.starts_with("suspected") { 0 } else { 66 }));
    assert_marked(&report);

    let replayed = run(&mut cli(folder.path(), "replay dump --format json --suspects --verify"));
    assert_eq!((replayed.code, json(&replayed.stdout)), (live.code, report));
    let silence = Outcome { code: Some(0), stdout: String::new(), stderr: String::new() };
    assert_eq!(scenario(&format!("{name} fixed"), ""), silence);
}

macro_rules! findings {
    ($($verdict:literal: $($name:ident)*;)*) => {$($(
        #[test]
        fn $name() {
            check(stringify!($name), $verdict);
        }
    )*)*};
}

findings! {
    "predicted race": hidden_by_lock reversed_sections reversed_closures reading_sections declared_plain
        parking_lot_sections;
    "observed race": second_caller relaxed_flag relaxed_spin_lock relaxed_count write_under_read_lock
        guard_dropped_early touched_after_unlock two_mutexes check_then_initialise foreign_threads detached_threads
        sent_too_early untracked_hand_off benign static_counter cell_places pointer_functions one_field
        mutating_method;
    "suspected race": std_scope std_cell_on_heap;
    "predicted deadlock": gate join_between try_lock three_threads rw_inversion unrelated_arc;
    "observed deadlock": really_stuck relock read_behind_writer upgrade_while_reading join_under_lock
        lost_wake_up short_barrier silent_sender lazy_against_lock never_unparked slow_sender upgradable_under_write;
}

#[test]
fn each_engine_runs_live_and_finds_what_it_should() {
    let codes = |name| {
        ["shb", "prefix", "granular", "nfa"].map(|engine| scenario(name, &format!("engine={engine}")).code.unwrap())
    };
    assert_eq!(codes("relaxed_flag"), [66; 4]);
    assert_eq!(codes("hidden_by_lock"), [0, 66, 66, 66]);
    assert_eq!(codes("reversed_sections"), [0, 0, 66, 66]);
}

#[test]
fn a_helper_is_reported_with_the_caller_that_raced() {
    let report = scenario("second_caller", "").stderr;
    assert_has(&report, &["second_caller::helper at", "second_caller::racing_caller at"]);
    assert!(!report.contains("harmless_caller"), "{report}");
}

#[test]
fn a_report_tells_the_whole_story() {
    let parts = [
        "error: predicted data race on `Shared<i32>` (made at tests/programs/races.rs:",
        "write by thread `first`",
        "|             x.set(z.get()); // !",
        "= holding: `Mutex<()>`",
        "= spawned: at tests/programs/main.rs:",
        "frames in std and Foresee",
        "got away with it because thread `second` came second to `Mutex<()>`",
        "thread `second` is first to take and release `Mutex<()>`",
        "help: hold one lock across both accesses",
        "run `cargo foresee test`, which sees all",
        "foresee: 1 race, 0 deadlocks in ",
    ];
    assert_has(&scenario("reversed_sections", "").stderr, &parts);
    assert_has(&scenario("untracked_hand_off", "").stderr, &["data race on `result` (made at"]);
    assert_has(&scenario("foreign_threads", "").stderr, &["thread `a name of over fifteen bytes`", "spawned: at "]);
}

#[test]
fn suspected_races_print_only_on_request_and_say_how_to_be_sure() {
    assert_eq!(scenario("std_scope", "").stderr, "");
    assert_has(
        &scenario("std_scope", "suspects=1").stderr,
        &["warning: suspected data race", "help: start the threads with"],
    );
}

#[test]
fn findings_are_traced_and_name_their_spans() {
    let traced = scenario("traced", "format=json");
    assert_eq!((traced.code, &*traced.stdout), (Some(66), "ERROR foresee #1\n"));
    let spans: Vec<_> =
        list(&json(&traced.stderr)["findings"][0]["parties"]).iter().map(|party| party["span"].to_string()).collect();
    assert_eq!(spans, ["\"load\"", "null"]);
}

#[test]
fn a_hang_says_what_each_thread_waits_for() {
    assert_has(&scenario("short_barrier", "").stderr, &["the other threads of a barrier", "the threads of a scope"]);
    assert_has(&scenario("join_under_lock", "").stderr, &["waits for thread #2 to end", "is held by thread `main`"]);
}

#[test]
fn things_are_named_as_the_program_names_them() {
    assert_has(&scenario("join_under_lock", "").stderr, &["waits for `LOCK: Mutex<()>` (made at tests/"]);
    assert_has(
        &scenario("static_counter", "").stderr,
        &["data race on static `scenario::unsafe_code::static_counter::COUNT`"],
    );
    // `map` made both locks, at a line of std's.
    let report = scenario("rw_inversion", "").stderr;
    assert_has(&report, &["waits to write `RwLock<()>` #"]);
    assert!(!report.contains("made at"), "{report}");
    assert_has(&scenario("three_threads", "").stderr, &["thread `first` #2 waits", "thread `second` waits"]);
}

#[test]
fn order_that_is_easy_to_miss_fails_nothing() {
    let names = "upgrade deep_destructor told_by_destructor panic_payload captured_value fair_mutex raw_locks wait_while_unwinding";
    for name in names.split(' ') {
        let outcome = scenario(name, "");
        assert_eq!((outcome.code, &*outcome.stderr), (Some(0), ""), "{name}");
    }
}

#[test]
fn scopes_that_reuse_a_slot_give_nothing_up() {
    let report = json(&scenario("scopes_in_a_worker", "format=json").stderr);
    assert_eq!((verdicts(&report), &report["summary"]["given_up"]["threads"]), (vec![], &0.into()));
}
