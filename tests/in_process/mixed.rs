//! Tests that pass and tests that fail, side by side. The failing ones are ignored unless asked for.

use std::sync::Barrier;
use std::time::Duration;

use foresee::cell::Shared;
use foresee::sync::Mutex;
use foresee::thread;

fn race() {
    let x = Shared::new(0);
    thread::scope(|scope| (0..2).for_each(|_| _ = scope.spawn(|| x.set(1))));
}

#[foresee::test(expect_race)]
fn an_expected_race_passes() {
    race();
}

#[foresee::test(runs = 10, expect_race)]
fn steered_runs_confirm_a_suspect() {
    let (x, count) = (Shared::new(0), Mutex::new(0_u64));
    thread::scope(|scope| {
        scope.spawn(|| (x.set(1), *count.lock().unwrap() += 1));
        thread::sleep(Duration::from_millis(100));
        *count.lock().unwrap() += 1;
        x.set(2);
    });
}

#[foresee::test]
fn a_clean_test_can_return_a_result() -> Result<(), Box<dyn std::error::Error>> {
    assert_eq!(thread::spawn(|| "7".parse::<u8>()).join().unwrap()?, 7);
    Ok(())
}

#[foresee::test]
#[should_panic(expected = "its own")]
fn a_panic_is_passed_on() {
    panic!("its own");
}

#[foresee::test]
#[ignore = "fails on purpose"]
fn fails_with_a_race() {
    race();
}

#[foresee::test(expect_race)]
#[ignore = "fails on purpose"]
fn fails_without_its_race() {
    Shared::new(0).set(1);
}

#[foresee::test]
#[ignore = "fails on purpose"]
fn fails_with_an_error() -> Result<(), String> {
    Err("no good".into())
}

#[foresee::test]
#[ignore = "fails on purpose"]
fn fails_when_stuck() {
    let ([a, b], both_hold) = (&[(); 2].map(Mutex::new), Barrier::new(2));
    let cross = |outer: &Mutex<()>, inner: &Mutex<()>| drop((outer.lock(), both_hold.wait(), inner.lock()));
    thread::scope(|scope| {
        scope.spawn(|| cross(a, b));
        cross(b, a);
    });
}

#[foresee::test]
#[ignore = "fails on purpose"]
fn fails_when_nothing_can_wake_it() {
    thread::park();
}

/// Runs this file's tests together, and sees that each failure is that test's alone.
#[test]
fn only_the_faulty_tests_fail() {
    let arguments = ["--include-ignored", "--test-threads=8", "--skip=only_the_faulty"];
    let output = std::process::Command::new(std::env::current_exe().unwrap()).args(arguments).output().unwrap();
    let text = String::from_utf8(output.stdout).unwrap();
    assert!(text.contains("4 passed; 5 failed"), "{text}");
    assert_eq!((output.status.code(), &*String::from_utf8_lossy(&output.stderr)), (Some(101), ""));
    let failures = [
        ("fails_with_a_race", "error: observed data race"),
        ("fails_without_its_race", "expected a data race"),
        ("fails_with_an_error", "no good"),
        ("fails_when_stuck", "error: observed deadlock between 2 threads"),
        ("fails_when_nothing_can_wake_it", "waits for a call of `unpark`"),
    ];
    for (test, message) in failures {
        let section = text.split("---- ").find(|section| section.starts_with(&format!("{test} stdout"))).unwrap();
        assert!(section.contains(message), "{section}");
    }
}
