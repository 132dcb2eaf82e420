//! Programs that were written after public bug reports, and correct workloads. `FORESEE_SHARED` names their folder.

use std::path::{Path, PathBuf};

use super::{Profile, build};
use crate::{assert_has, command, json, projects, run, verdicts};

/// The folder may be read-only, and cargo writes a lock file.
fn copy(name: &str) -> PathBuf {
    let shared = std::env::var("FORESEE_SHARED").expect("FORESEE_SHARED names the folder of programs");
    let (from, to) = (Path::new(&shared).join(name), Path::new(env!("CARGO_TARGET_TMPDIR")).join(name));
    for (path, contents) in crate::projects::contents(&from) {
        let path = to.join(path.strip_prefix(&from).unwrap());
        std::fs::create_dir_all(path.parent().unwrap()).unwrap();
        if std::fs::read(&path).ok().as_ref() != Some(&contents) {
            std::fs::write(path, contents).unwrap();
        }
    }
    to
}

#[test]
#[ignore = "needs FORESEE_SHARED"]
fn each_program_gets_the_verdict_in_its_name_in_every_run() {
    let folder = copy("programs");
    let built = build(&folder, "--bins", Profile::Debug);
    for entry in folder.join("src/bin").read_dir().unwrap() {
        let name = entry.unwrap().path().file_stem().unwrap().display().to_string();
        let is_hidden = name.starts_with("race_hidden") || name == "race_receivers_clone_cell";
        let verdict = match name.split('_').next().unwrap() {
            "race" => Some(if is_hidden { "predicted race" } else { "observed race" }),
            "hang" => Some("observed deadlock"),
            "deadlock" => Some(if name.contains("tokio") { "suspected deadlock" } else { "predicted deadlock" }),
            "clean" => None,
            _ => continue,
        };
        for _ in 0..5 {
            let outcome = run(&mut command(built.join(&name), "format=json"));
            let mut found = verdicts(&json(&outcome.stderr));
            found.dedup();
            assert_eq!(
                (outcome.code, found),
                (
                    Some(verdict.filter(|it| !it.starts_with("suspected")).map_or(0, |_| 66)),
                    Vec::from_iter(verdict.map(Into::into))
                ),
                "{name}"
            );
            let fixed = run(command(built.join(&name), "").arg("fixed"));
            assert_eq!((fixed.code, &*fixed.stderr), (Some(0), ""), "{name}");
        }
    }
}

#[test]
#[ignore = "needs FORESEE_SHARED"]
fn the_workloads_pass() {
    let folder = copy("workloads");
    for (profile, scale) in [(Profile::Debug, "2"), (Profile::Release, "20")] {
        let program = build(&folder, "--bins", profile).join("workloads");
        let names = run(&mut command(&program, "")).stdout;
        assert_eq!(names.lines().count(), 8);
        for name in names.lines() {
            let outcome = run(command(&program, "").args([name, scale]));
            assert_eq!((outcome.code, &*outcome.stderr), (Some(0), ""), "{name}");
        }
    }
}

#[test]
#[ignore = "needs FORESEE_SHARED"]
fn each_fault_has_its_right_result_under_both_kinds_of_tracking() {
    let folder = copy("faults");
    for entry in folder.join("src/bin").read_dir().unwrap() {
        let name = entry.unwrap().path().file_stem().unwrap().display().to_string();
        for track in ["memory", "locks"] {
            let outcome = run(&mut projects::command(&folder, &format!("run --track {track} --bin {name}")));
            let (code, text) = match &*name {
                "const_update" if track == "locks" => (101, "a `const fn` cannot take apart"),
                "exec" | "unrelated_arc" => (66, "predicted deadlock"),
                "upgradable_under_write" => (66, "observed deadlock"),
                "wait_while_unwinding" => (0, "ok=true"),
                _ => (0, "0 races, 0 deadlocks"),
            };
            assert_eq!(outcome.code, Some(code), "{name}, {track}: {}", outcome.stderr);
            assert_has(&(outcome.stdout + &outcome.stderr), &[text]);
        }
    }
    // Cargo builds every binary for a test, and this one does not build with swapped types.
    std::fs::remove_file(folder.join("src/bin/const_update.rs")).unwrap();
    let loom = run(&mut projects::command(&folder, "test --loom --test loom"));
    assert_has(&loom.stdout, &["0 passed; 4 failed"]);
}
