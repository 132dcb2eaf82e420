//! `cargo foresee --track locks` and `--loom`, on crates that have never heard of Foresee.

use std::fs;

use crate::assert_has;
use crate::projects::{cargo_foresee, contents, project};

const INVERSION: &str = r#"
/// ```
/// let lock: std::sync::Mutex<u8> = app::Pair::default().a;
/// ```
#[derive(Debug, Default)]
pub struct Pair { pub a: std::sync::Mutex<u8>, pub b: LOCKS::Mutex<u8> }
thread_local!(pub static DEPTH: std::cell::Cell<u8> = const { std::cell::Cell::new(0) });

pub fn cross() {
    let (pair, done) = (Pair::default(), core::sync::atomic::AtomicBool::new(false));
    std::thread::scope(|scope| {
        scope.spawn(|| {
            drop((pair.a.lock(), pair.b.lock()));
            done.store(true, std::sync::atomic::Ordering::SeqCst);
        });
        while !done.load(std::sync::atomic::Ordering::SeqCst) {}
        drop((pair.b.lock(), pair.a.lock()));
    });
}

#[test]
fn crosses() { cross() }
"#;

#[test]
#[ignore = "builds with cargo"]
fn an_inversion_fails_until_it_is_fixed_and_the_project_is_untouched() {
    for (locks, dependency) in [("std::sync", ""), ("parking_lot", "parking_lot = \"0.12\"")] {
        let source = INVERSION.replace("LOCKS", locks);
        let project =
            project(dependency, &[("src/lib.rs", &source), ("build.rs", "fn main() { std::thread::spawn(|| ()); }")]);
        let before = contents(project.path());
        let failed = cargo_foresee(&project, "test --track locks");
        assert_eq!(failed.code, Some(66), "{}", failed.stderr);
        assert_has(&failed.stderr, &["error: predicted deadlock between 2 threads", "--> src/lib.rs:17:"]);
        assert_eq!(contents(project.path()), before);
        assert!(!project.path().join("target").exists());

        fs::write(
            project.path().join("src/lib.rs"),
            source.replace("pair.b.lock(), pair.a.lock()", "pair.a.lock(), pair.b.lock()"),
        )
        .unwrap();
        let passed = cargo_foresee(&project, "test --track locks");
        assert_eq!((passed.code, passed.stdout.matches("1 passed").count()), (Some(0), 2), "{passed:?}");
    }
}

#[test]
#[ignore = "builds with cargo, and needs cargo-nextest"]
fn nextest_fails_the_test_with_the_report() {
    let project = project("", &[("src/lib.rs", &INVERSION.replace("LOCKS", "std::sync"))]);
    assert_has(&cargo_foresee(&project, "nextest run --track locks").stderr, &["1 failed", "predicted deadlock"]);
    assert!(!project.path().join("target").exists());
}

#[test]
#[ignore = "builds with cargo"]
fn a_panic_that_aborts_still_reports_with_lto() {
    let files = [
        ("src/lib.rs", &*INVERSION.replace("LOCKS", "std::sync")),
        ("src/main.rs", "fn main() { app::cross(); panic!() }"),
    ];
    let outcome = cargo_foresee(
        &project("[profile.release]\npanic = \"abort\"\nlto = true", &files),
        "run --release --track locks",
    );
    assert_eq!(outcome.code, Some(134), "{outcome:?}");
    assert_has(&outcome.stderr, &["error: predicted deadlock"]);
}

#[test]
#[ignore = "builds with cargo"]
fn a_type_that_meets_a_dependency_is_explained_and_either_flag_mends_it() {
    let dependency = project("", &[("src/lib.rs", "pub fn take(_: &std::sync::Mutex<u8>) {}")]);
    let manifest = dependency.path().join("Cargo.toml");
    fs::write(&manifest, fs::read_to_string(&manifest).unwrap().replace("app", "outside")).unwrap();
    let main = "fn main() { outside::take(&std::sync::Mutex::new(0)) }";
    let project = project(&format!("outside.path = {:?}", dependency.path()), &[("src/main.rs", main)]);
    assert_has(
        &cargo_foresee(&project, "run --track locks").stderr,
        &["error[E0308]", "--include-package NAME", "--exclude-package app"],
    );
    for flags in ["--include-package outside", "--exclude-package app"] {
        assert_eq!(cargo_foresee(&project, &format!("run --track locks {flags}")).code, Some(0), "{flags}");
    }
}

#[test]
#[ignore = "builds with cargo"]
fn loom_tests_run_on_real_threads() {
    let project = project(
        "[target.'cfg(model)'.dependencies]\nloom = \"0.7\"",
        &[("src/lib.rs", include_str!("../fixtures/loom_user.rs"))],
    );
    let outcome = cargo_foresee(&project, "test --loom --cfg model --lib");
    assert_eq!(outcome.code, Some(0), "{outcome:?}");
    assert_has(&outcome.stdout, &["10 passed"]);
}
