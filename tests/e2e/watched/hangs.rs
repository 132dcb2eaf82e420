//! What a hang's report says, and that a program which only waits gets none.

use std::io::{BufRead, BufReader};
use std::process::Stdio;
use std::sync::atomic::{AtomicBool, Ordering};
use std::thread;
use std::time::Duration;

use super::{Profile, program, scenario};
use crate::projects::{cargo_foresee, project};
use crate::{assert_has, outcome};

#[test]
#[ignore = "builds with cargo"]
fn a_report_says_who_waits_for_what() {
    let cases: [(_, &[_]); 8] = [
        ("join_under_lock", &["thread `main` waits for thread #2 to end", "LOCK` is held by thread `main`"]),
        ("lost_wake_up", &["thread `main` waits for a condvar to be notified"]),
        ("short_barrier", &["thread #2 waits for the other threads of a barrier"]),
        ("silent_sender", &["every thread waits, and nothing can wake one", "waits for a message"]),
        ("full_channel", &["waits for room in a channel"]),
        ("could_read_again", &["twice, and a second read queues behind a writer"]),
        (
            "crossed_tasks",
            &[
                "the task spawned at tests/unedited/src/scenarios/tasks.rs:",
                "for an async `Mutex`",
                "waits for a task to end",
                " idle thread",
            ],
        ),
        ("futurelock", &["this is a futurelock", "first in the lock's queue and is no longer polled"]),
    ];
    thread::scope(|scope| {
        for (name, parts) in cases {
            scope.spawn(move || assert_has(&scenario(&format!("plain {name}"), "").stderr, parts));
        }
    });
}

#[test]
#[ignore = "builds with cargo"]
fn a_cycle_shows_both_of_two_like_tasks_and_a_hang_folds_them() {
    let stderr = scenario("plain crossed_tasks_on_one_thread", "").stderr;
    let (cycle, hang) = stderr.split_once("observed deadlock").expect(&stderr);
    assert_has(cycle, &["suspected deadlock between 2 tasks", "two async locks in opposite orders"]);
    assert_eq!([cycle, hang].map(|report| report.matches("the task spawned at").count()), [2, 1], "{stderr}");
    assert_eq!([cycle, hang].map(|report| report.contains("1 more task like those above")), [false, true], "{stderr}");
}

#[test]
#[ignore = "builds with cargo"]
fn hang_after_shows_where_everyone_is() {
    let outcome = scenario("plain sleeps", "hang_after=0.5");
    assert_eq!(outcome.code, Some(2), "{}", outcome.stderr);
    let parts =
        ["warning: suspected deadlock: the run is overdue", "`first` waits for time to pass", "the threads of a scope"];
    assert_has(&outcome.stderr, &parts);
}

/// Those that print wait for this test: to connect to their port, or to signal them.
fn wait_out(name: &str) {
    let mut command = program(Profile::Debug, &format!("plain {name}"), "");
    let mut child = command.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap();
    let mut lines = BufReader::new(child.stdout.take().unwrap()).lines();
    let line = ["serves_on_tokio", "waits_for_signal"].contains(&name).then(|| lines.next().unwrap().unwrap());
    thread::sleep(Duration::from_millis(2500));
    match line.map(|line| line.parse::<u16>()) {
        Some(Ok(port)) => drop(std::net::TcpStream::connect(("127.0.0.1", port))),
        // SAFETY: it only signals this test's own child.
        Some(Err(_)) => _ = unsafe { libc::kill(child.id().cast_signed(), libc::SIGUSR1) },
        None => {}
    }
    let outcome = outcome(child.wait_with_output().unwrap());
    assert_eq!((outcome.code, &*outcome.stderr), (Some(0), ""), "{name}");
}

#[test]
#[ignore = "builds with cargo"]
fn a_program_that_only_waits_gets_no_report_on_busy_cores() {
    const NAMES: &str = "sleeps times_out serves serves_on_tokio reads_input waits_for_child waits_for_signal stopped starved sent_guard";
    program(Profile::Debug, "plain", "");
    let is_over = AtomicBool::new(false);
    thread::scope(|scope| {
        for _ in 0..thread::available_parallelism().unwrap().get() {
            scope.spawn(|| {
                while !is_over.load(Ordering::Relaxed) {
                    std::hint::spin_loop()
                }
            });
        }
        let waits = Vec::from_iter(NAMES.split(' ').map(|name| scope.spawn(move || wait_out(name))));
        thread::sleep(Duration::from_secs(4));
        is_over.store(true, Ordering::Relaxed);
        waits.into_iter().for_each(|wait| wait.join().unwrap());
    });
}

#[test]
#[ignore = "builds with cargo, and needs cargo-nextest"]
fn a_hung_test_is_named_and_the_others_still_run() {
    let source = r#"
        #[test] fn a_blocks() { let (_keep, it) = std::sync::mpsc::channel::<()>(); it.recv().unwrap() }
        #[test] fn a_blocks_not() {}
        #[tokio::test] async fn b_awaits() { let (_keep, it) = tokio::sync::oneshot::channel::<()>(); it.await.unwrap() }
        #[tokio::test(flavor = "multi_thread")] async fn c_spawns() { tokio::spawn(std::future::pending::<()>()).await.unwrap() }
        #[test] fn d_passes() {}"#;
    // The second is two years older than the latest.
    for (version, words) in [
        ("1", "test --lib -- --test-threads 2"),
        ("1", "nextest run --no-fail-fast"),
        ("=1.42.0", "test --lib -- --test-threads 1"),
    ] {
        let tokio =
            format!("tokio = {{ version = \"{version}\", features = [\"macros\", \"rt-multi-thread\", \"sync\"] }}");
        let outcome = cargo_foresee(&project(&tokio, &[("src/lib.rs", source)]), words);
        let all = outcome.stdout + &outcome.stderr;
        assert_eq!(outcome.code, Some(66), "{all}");
        assert_has(&all, &["test `a_blocks` hangs", "test `b_awaits` hangs", "test `c_spawns` hangs", "2 passed"]);
        assert_has(&all, &["thread `b_awaits` waits for a message", "the task spawned at src/lib.rs:5:"]);
    }
}
