//! The subcommands and their flags, on small crates.

use std::collections::HashMap;
use std::fs;

use foresee_analysis::Op;
use foresee_trace::Reader;

use crate::projects::{cargo_foresee, command, contents, project};
use crate::{Outcome, assert_has, json, run};

/// Its race is on line 10, unless `FIXED` is set.
const LIBRARY: &str = r#"
/// ```
/// app::race();
/// ```
pub fn race() {
    static mut COUNT: u64 = 0;
    static LOCK: std::sync::Mutex<()> = std::sync::Mutex::new(());
    let bump = || {
        let _guard = std::env::var_os("FIXED").map(|_| LOCK.lock());
        unsafe { *std::hint::black_box(&raw mut COUNT) += 1 }
    };
    std::thread::scope(|scope| _ = (scope.spawn(bump), bump()));
}

#[test]
fn races() { race() }
"#;
const MAIN: &str = "fn main() { app::race() }";

#[track_caller]
fn assert_race(outcome: &Outcome) {
    assert_eq!(outcome.code, Some(66), "{outcome:?}");
    assert_has(
        &format!("{}{}", outcome.stdout, outcome.stderr),
        &["data race on static `app::race::COUNT`", "src/lib.rs:10"],
    );
    assert_has(outcome.stderr.lines().last().unwrap(), &["foresee: 1 race, 0 deadlocks in "]);
}

#[test]
#[ignore = "builds with cargo, and needs cargo-nextest"]
fn each_subcommand_finds_the_race_and_leaves_the_project_untouched() {
    let files = [("src/lib.rs", LIBRARY), ("src/main.rs", MAIN), ("benches/it.rs", MAIN), ("build.rs", "fn main() {}")];
    let project = project("[[bench]]\nname = \"it\"\nharness = false", &files);
    let before = contents(project.path());
    for words in
        ["test", "test --release --lib", "test --doc", "test --release --doc", "run", "nextest run", "bench --bench it"]
    {
        assert_race(&cargo_foresee(&project, words));
        let fixed = run(command(project.path(), words).env("FIXED", "1"));
        assert_eq!((fixed.code, fixed.stderr.matches("foresee: ").count()), (Some(0), 1), "{words}: {fixed:?}");
        assert_has(&fixed.stderr, &["foresee: 0 races, 0 deadlocks in ", " accesses by ", " threads of "]);
    }
    let built = cargo_foresee(&project, "build --message-format json");
    let executable =
        built.stdout.lines().find_map(|line| json(line)["executable"].as_str().map(str::to_owned)).unwrap();
    assert_eq!(run(&mut crate::command(executable, "")).code, Some(66));
    assert_eq!(contents(project.path()), before);
    assert!(!project.path().join("target").exists());
}

/// Bad assembly is noticed only as code is generated, which the wrapper would put off.
#[test]
#[ignore = "builds with cargo"]
fn a_build_script_that_tries_the_compiler_gets_true_answers() {
    let script = r##"
        use std::env::var;
        fn main() {
            let compiles = |instruction, output| {
                let folder = var("OUT_DIR").unwrap();
                let source = format!(r#"#[no_mangle] pub unsafe fn f() {{ core::arch::asm!("{instruction}") }}"#);
                std::fs::write(format!("{folder}/it.rs"), source).unwrap();
                let mut rustc = std::process::Command::new(var("RUSTC_WRAPPER").unwrap());
                rustc.args([var("RUSTC").unwrap(), "--target".into(), var("TARGET").unwrap()]).current_dir(folder);
                rustc.args(["it.rs", "--edition=2021", "--crate-type=lib", output]).status().unwrap().success()
            };
            for output in ["--out-dir=.", "--emit=obj"] {
                assert_eq!([compiles("nop", output), compiles("nonsense", output)], [true, false]);
            }
        }
    "##;
    let project = project("", &[("src/lib.rs", LIBRARY), ("src/main.rs", MAIN), ("build.rs", script)]);
    assert_race(&cargo_foresee(&project, "run"));
}

#[test]
#[ignore = "builds with cargo"]
fn the_mutex_that_libtest_holds_around_a_test_is_not_a_lock() {
    let project = project("", &[("src/lib.rs", LIBRARY)]);
    let dump = project.path().join("dump");
    let mut test = command(project.path(), "test --lib -- --test-threads 2");
    let outcome = run(test.env("FIXED", "1").env("FORESEE_OPTIONS", format!("dump={}", dump.display())));
    assert_eq!(outcome.code, Some(0), "{outcome:?}");

    let mut reader = Reader::new(fs::File::open(dump).unwrap()).unwrap();
    let (mut held, mut acquires) = (HashMap::new(), Vec::new());
    while let Some(batch) = reader.next_batch().unwrap() {
        for (_, event) in batch {
            let held: &mut usize = held.entry(event.thread).or_default();
            match event.op {
                Op::Acquire(..) | Op::TryAcquire(..) => {
                    acquires.push((event.context, std::mem::replace(held, *held + 1)));
                }
                Op::Release(_) => *held -= 1,
                _ => {}
            }
        }
    }
    let is_bump = |context| {
        let mut sites = reader.names().context(context).stack.into_iter().filter_map(|frame| frame.site);
        sites.any(|site| site.to_string().contains("src/lib.rs:9"))
    };
    let held_at_bumps = acquires.into_iter().filter_map(|(context, held)| is_bump(context).then_some(held));
    // Each of the two threads locks the environment, and then `LOCK`.
    assert_eq!(Vec::from_iter(held_at_bumps), [0; 4]);
}

#[test]
#[ignore = "builds with cargo"]
fn a_race_in_merged_doc_tests_fails_even_where_a_panic_is_expected() {
    let project = project(
        "",
        &[(
            "src/lib.rs",
            &LIBRARY.replacen("```", "```should_panic", 1).replace("app::race();", "app::race(); panic!()"),
        )],
    );
    let manifest = project.path().join("Cargo.toml");
    fs::write(&manifest, fs::read_to_string(&manifest).unwrap().replace("2021", "2024")).unwrap();
    assert_race(&cargo_foresee(&project, "test --doc"));
}

#[test]
#[ignore = "builds with cargo"]
fn a_panic_that_aborts_still_reports_with_lto_and_stripping() {
    let profile = "[profile.release]\npanic = \"abort\"\nlto = true\nstrip = true\nopt-level = \"s\"";
    let project = project(profile, &[("src/lib.rs", LIBRARY), ("src/main.rs", "fn main() { app::race(); panic!() }")]);
    let outcome = cargo_foresee(&project, "run --release");
    assert_eq!(outcome.code, Some(134), "{outcome:?}");
    assert_has(&outcome.stderr, &["data race on static `app::race::COUNT`", "foresee: 1 race"]);
}

#[test]
#[ignore = "builds with cargo"]
fn an_excluded_package_is_not_checked_but_still_orders() {
    let queue = format!("{LIBRARY}\npub fn put<T>(place: &mut T, value: T) {{ *place = value }}");
    let main = r#"fn main() {
        static mut DATA: u8 = 0;
        let is_ready = std::sync::Mutex::new(false);
        std::thread::scope(|scope| {
            scope.spawn(|| { unsafe { DATA = 1 }; outside::put(&mut *is_ready.lock().unwrap(), true) });
            while !*is_ready.lock().unwrap() {}
            unsafe { DATA = 2 };
        });
        outside::race()
    }"#;
    let manifest = "[package]\nname = \"outside\"\nedition = \"2021\"";
    let files = [("src/main.rs", main), ("outside/src/lib.rs", &queue), ("outside/Cargo.toml", manifest)];
    let project = project("outside.path = \"outside\"", &files);
    let code = |flags| cargo_foresee(&project, &format!("run {flags}")).code.unwrap();
    assert_eq!(
        ["--include-package outside", "--exclude-package outside", "--exclude-package app"].map(code),
        [66, 0, 66]
    );
    assert_eq!(code("--exclude-package nobody"), 2);
}

#[test]
#[ignore = "builds with cargo"]
fn the_users_flags_stay_and_a_plain_build_is_never_reused() {
    let main = "fn main() { assert!(cfg!(configured) && cfg!(extra)); app::race() }";
    let config = "[build]\nrustflags = [\"--cfg=configured\"]\nbuild-dir = \"built\"";
    let project = project("", &[("src/lib.rs", LIBRARY), ("src/main.rs", main), (".cargo/config.toml", config)]);
    let flags = "--target x86_64-unknown-linux-gnu --target-dir chosen";
    let mut plain = crate::command(env!("CARGO"), "");
    assert_eq!(run(plain.current_dir(project.path()).arg("build").args(flags.split(' '))).code, Some(0));
    assert_race(&cargo_foresee(&project, &format!("run --cfg extra {flags}")));
}

#[test]
#[ignore = "builds with cargo"]
fn at_fixed_addresses_a_shared_library_still_orders_and_the_c_library_does_not() {
    let main = r#"
    extern "C" { fn swap_flag_in_c(value: i32) -> i32; fn getppid() -> i32; }
    static mut DATA: u8 = 0;
    fn main() {
        let is_racy = std::env::args().len() > 1;
        let call = |value| unsafe { if is_racy { getppid().min(1) } else { swap_flag_in_c(value) } };
        let is_written = std::sync::atomic::AtomicBool::new(false);
        std::thread::scope(|scope| {
            scope.spawn(|| { unsafe { DATA = 1 }; call(1); is_written.store(true, std::sync::atomic::Ordering::Relaxed) });
            while !is_written.load(std::sync::atomic::Ordering::Relaxed) {}
            while call(0) == 0 {}
            unsafe { DATA = 2 };
        });
        std::hint::black_box(&raw const DATA);
    }"#;
    let project = project("", &[("src/main.rs", main), ("flag.c", include_str!("../../unedited/src/c/flag.c"))]);
    let library = project.path().join("libflag.so");
    let mut compiler = crate::command("cc", "");
    compiler.current_dir(project.path()).args(["-shared", "-fPIC", "flag.c", "-o"]).arg(&library);
    assert_eq!(run(&mut compiler).code, Some(0));
    let flags = format!("-Crelocation-model=static -Clink-arg={}", library.display());
    let code = |words| run(command(project.path(), words).env("RUSTFLAGS", &flags)).code.unwrap();
    assert_eq!(["run", "run -- racy"].map(code), [0, 66]);
}

#[test]
#[ignore = "builds with cargo"]
fn a_setup_that_cannot_be_watched_is_told_before_anything_runs() {
    let project = project("", &[("src/main.rs", "fn main() { println!(\"ran\") }")]);
    let empty = tempfile::tempdir().unwrap();
    let rustc = empty.path().join("rustc");
    let script = format!("#!/bin/sh\n[ \"$1\" = --print=sysroot ] && echo {:?} || exec rustc \"$@\"", empty.path());
    fs::write(&rustc, script).unwrap();
    fs::set_permissions(&rustc, std::os::unix::fs::PermissionsExt::from_mode(0o755)).unwrap();
    for (variable, value, reason) in [
        ("RUSTFLAGS", "-Ctarget-feature=+crt-static", "`+crt-static` links the C library in"),
        ("CARGO_BUILD_TARGET", "aarch64-unknown-linux-gnu", "the target is aarch64-unknown-linux-gnu"),
        ("RUSTC", rustc.to_str().unwrap(), "there is no LLVM library in"),
    ] {
        let outcome = run(command(project.path(), "run --track memory").env(variable, value));
        assert_eq!((outcome.code, &*outcome.stdout), (Some(2), ""));
        assert_has(&outcome.stderr, &["error: memory cannot be watched", reason]);
    }
    let fallen_back = run(command(project.path(), "run").env("RUSTC", rustc));
    assert_eq!((fallen_back.code, &*fallen_back.stdout), (Some(0), "ran\n"), "{}", fallen_back.stderr);
    assert_has(&fallen_back.stderr, &["there is no LLVM library", "deadlocks are checked and races are not"]);
}

#[test]
#[ignore = "builds with cargo"]
fn a_run_in_which_nothing_was_watched_is_an_error() {
    let outcome = cargo_foresee(&project("", &[("src/lib.rs", "")]), "test --doc");
    assert_eq!(outcome.code, Some(2));
    assert_has(&outcome.stderr, &["error: no watched program ran"]);
}

#[test]
#[ignore = "builds with cargo, and needs a nightly toolchain"]
fn a_second_compiler_works() {
    let project = project("", &[("src/lib.rs", LIBRARY)]);
    assert_race(&run(command(project.path(), "test --lib").env("RUSTUP_TOOLCHAIN", "nightly").env("CARGO", "cargo")));
}

#[test]
#[ignore = "builds with cargo"]
fn one_report_covers_all_processes_and_builds_go_to_the_chosen_folder() {
    let project = project("", &[("src/lib.rs", LIBRARY)]);
    let outcome = run(command(project.path(), "test --no-fail-fast --format json").env("CARGO_TARGET_DIR", "chosen"));
    let report = json(&outcome.stdout);
    assert_eq!((outcome.code, crate::verdicts(&report).len()), (Some(66), 1), "{}", outcome.stderr);
    assert_eq!(report["summary"]["watched"]["processes"], 2);
    assert!(project.path().join("chosen/foresee").is_dir());
}
