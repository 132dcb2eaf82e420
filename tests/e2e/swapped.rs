//! `cargo foresee --track locks` and `--loom`, on crates that have never heard of Foresee.

use std::fs;

use crate::projects::{cargo_foresee, contents, project};
use crate::{assert_has, run};

const INVERSION: &str = r#"
/// ```
/// let lock: std::sync::Mutex<u8> = app::Pair::default().a;
/// ```
#[derive(Debug, Default)]
pub struct Pair { pub a: std::sync::Mutex<u8>, pub b: LOCKS::Mutex<u8> }
thread_local!(pub static DEPTH: std::cell::Cell<u8> = const { std::cell::Cell::new(0) });

pub fn cross() {
    let pair = Pair::default();
    std::thread::scope(|scope| {
        scope.spawn(|| {
            drop((pair.a.lock(), pair.b.lock()));
            unsafe { std::env::set_var("DONE", "1") };
        });
        while std::env::var_os("DONE").is_none() {}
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
    assert_has(&outcome.stdout, &["15 passed"]);
}

#[test]
#[ignore = "builds with cargo"]
fn a_hung_test_is_named_and_the_others_still_run() {
    let source = "#[test] fn blocks() { std::sync::Barrier::new(2).wait(); }\n#[test] fn passes() {}";
    let outcome =
        cargo_foresee(&project("", &[("src/lib.rs", source)]), "test --lib --track locks -- --test-threads 2");
    assert_eq!(outcome.code, Some(66), "{outcome:?}");
    assert_has(&(outcome.stdout + &outcome.stderr), &["test `blocks` hangs", "threads of a barrier", "1 passed"]);
}

#[test]
#[ignore = "builds with cargo"]
fn cores_atomics_are_stds_and_order_too() {
    let library = "#![no_std]\n#![deny(unused_crate_dependencies)]\n\
        pub static DONE: core::sync::atomic::AtomicBool = core::sync::atomic::AtomicBool::new(false);";
    let main = "use std::sync::{Mutex, atomic::{AtomicBool, Ordering::SeqCst}};
        fn main() {
            let (done, a, b): (&AtomicBool, _, _) = (&app::DONE, Mutex::new(()), Mutex::new(()));
            std::thread::scope(|scope| {
                scope.spawn(|| (drop((a.lock(), b.lock())), done.store(true, SeqCst)));
                while !done.load(SeqCst) {}
                drop((b.lock(), a.lock()));
            });
        }";
    let outcome = cargo_foresee(&project("", &[("src/lib.rs", library), ("src/main.rs", main)]), "run --track locks");
    assert_eq!(outcome.code, Some(0), "{}", outcome.stderr);
    assert_has(&outcome.stderr, &["foresee: 0 races, 0 deadlocks in "]);
}

#[test]
#[ignore = "builds with cargo"]
fn all_of_parking_lot_builds_and_what_that_costs_is_said() {
    let library = "/// ```\n/// drop(app::lock().lock_arc());\n/// ```\n\
        pub fn lock() -> std::sync::Arc<lock_api::Mutex<parking_lot::RawMutex, u8>> { parking_lot::Mutex::new(0).into() }
        #[test]
        fn waits() {
            let (lock, changed) = (lock(), parking_lot::Condvar::new());
            let mut guard = lock.lock();
            std::thread::scope(|scope| {
                scope.spawn(|| (*lock.lock_arc() = 1, changed.notify_one()));
                changed.wait_while(&mut guard, |value| *value == 0);
                scope.spawn(|| drop(guard));
            });
        }";
    let dependencies =
        "lock_api = \"0.4\"\nparking_lot = { version = \"0.12\", features = [\"arc_lock\", \"send_guard\"] }";
    let outcome = cargo_foresee(&project(dependencies, &[("src/lib.rs", library)]), "test --track locks");
    assert_eq!((outcome.code, outcome.stdout.matches("1 passed").count()), (Some(0), 2), "{outcome:?}");
    assert_has(
        &outcome.stderr,
        &["`app` needs lock_api's own types, so a cycle of parking_lot's locks is only suspected"],
    );
}

#[test]
#[ignore = "builds with cargo"]
fn a_parking_lot_with_another_api_is_left_in_with_a_warning() {
    let files = [
        ("src/main.rs", "fn main() { drop(std::sync::Mutex::new(parking_lot::novelty()).lock()) }"),
        ("next/Cargo.toml", "[package]\nname = \"parking_lot\"\nversion = \"0.13.0\"\nedition = \"2021\""),
        ("next/src/lib.rs", "pub fn novelty() {}"),
    ];
    let outcome = cargo_foresee(&project("parking_lot.path = \"next\"", &files), "run --track locks");
    assert_eq!(outcome.code, Some(0), "{}", outcome.stderr);
    assert_has(&outcome.stderr, &["`app` builds only with parking_lot's own locks"]);
}

#[test]
#[ignore = "builds with cargo"]
fn a_const_fn_that_takes_a_lock_apart_is_explained() {
    let main = "struct Pair(u8, std::sync::Mutex<u8>);
        const fn reset(pair: Pair) -> Pair { Pair { 0: 0, ..pair } }
        fn main() { _ = reset }";
    let outcome = cargo_foresee(&project("", &[("src/main.rs", main)]), "run --track locks");
    assert_has(&outcome.stderr, &["error[E0493]", "They have destructors", "without `--track locks`"]);
}

#[test]
#[ignore = "builds with cargo"]
fn a_tracked_library_can_be_unloaded() {
    let library = "#[no_mangle] pub extern \"C\" fn work() { drop(std::sync::Mutex::new(()).lock()) }";
    let host = r#"extern "C" {
            fn dlopen(path: *const u8, flags: i32) -> usize;
            fn dlsym(library: usize, name: *const u8) -> extern "C" fn();
            fn dlclose(library: usize) -> i32;
        }
        fn main() {
            let path = std::env::args().nth(1).unwrap() + "/debug/libapp.so\0";
            unsafe {
                let library = dlopen(path.as_ptr(), 2);
                dlsym(library, b"work\0".as_ptr())();
                assert_eq!(dlclose(library), 0);
            }
        }"#;
    let project = project("[lib]\ncrate-type = [\"cdylib\"]", &[("src/lib.rs", library), ("host.rs", host)]);
    let built = cargo_foresee(&project, "build --track locks").stderr;
    assert_eq!(run(crate::command("rustc", "").current_dir(&project).arg("host.rs")).code, Some(0));
    let folder = built.split_once("the binaries are under ").unwrap().1.trim_end();
    assert_eq!(run(crate::command(project.path().join("host"), "").arg(folder)).code, Some(0));
}

#[test]
#[ignore = "builds with cargo"]
fn a_static_c_library_does_no_harm() {
    let project =
        project("", &[("src/main.rs", "fn main() { std::thread::spawn(|| println!(\"ran\")).join().unwrap() }")]);
    let mut command = crate::projects::command(project.path(), "run --track locks");
    let outcome = run(command.env("RUSTFLAGS", "-Ctarget-feature=+crt-static"));
    assert_eq!((outcome.code, &*outcome.stdout), (Some(0), "ran\n"), "{}", outcome.stderr);
}
