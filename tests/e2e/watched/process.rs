//! The watched program is unharmed.

use std::os::unix::process::ExitStatusExt;
use std::process::Command;

use super::{PROFILES, Profile, program, scenario};
use crate::{Outcome, assert_has, command, json, run, verdicts};

fn limited(kibibytes: u32, words: &str) -> Outcome {
    let program = program(Profile::Release, words, "");
    let mut shell: Command = command("sh", "");
    shell.arg("-c").arg(format!("ulimit -v {kibibytes}; exec \"$@\"")).arg("sh");
    run(shell.arg(program.get_program()).args(program.get_args()))
}

#[test]
#[ignore = "builds with cargo"]
fn what_was_found_is_reported_before_exec() {
    let outcome = scenario("plain execs", "");
    assert_eq!((outcome.code, &*outcome.stdout), (Some(0), "replaced\n"));
    assert_has(&outcome.stderr, &["error: observed data race"]);
}

#[test]
#[ignore = "builds with cargo"]
fn a_crash_stays_a_crash_and_comes_after_the_report() {
    let faults = ["segfaults", "faults_in_an_atomic", "faults_before_exit"].map(|name| (name, libc::SIGSEGV));
    for (name, signal) in [("traps", libc::SIGILL), ("divides_by_zero", libc::SIGFPE)].into_iter().chain(faults) {
        for profile in PROFILES {
            let output = program(profile, &format!("plain {name}"), "format=json").output().unwrap();
            assert_eq!(output.status.signal(), Some(signal), "{name}");
            assert_eq!(verdicts(&json(&String::from_utf8_lossy(&output.stderr))), ["observed race"], "{name}");
        }
    }
}

#[test]
#[ignore = "builds with cargo"]
fn a_program_keeps_its_own_pthread_create_and_is_told_what_that_hides() {
    for profile in PROFILES {
        let outcome = run(&mut program(profile, "interposer", ""));
        assert_eq!((outcome.code, &*outcome.stdout), (Some(0), "[0, 1, 2, 3] by 3 threads\n"), "{}", outcome.stderr);
        assert_eq!(
            outcome.stderr,
            "foresee: the program has a `pthread_create` of its own, whose calls are not seen\n"
        );
    }
}

#[test]
#[ignore = "builds with cargo"]
fn libraries_keep_their_functions_that_are_named_like_the_c_librarys() {
    for profile in PROFILES {
        let outcome = run(&mut program(profile, "namesakes", ""));
        assert_eq!((outcome.code, &*outcome.stdout), (Some(0), "42 [1, 1] 2\n"), "{}", outcome.stderr);
        assert_eq!(outcome.stderr, "foresee: the program has a `lockf` of its own, whose calls are not seen\n");
    }
}

/// `dlclose` holds the loader's lock while it waits for the agent, which may be only just starting.
#[test]
#[ignore = "builds with cargo"]
fn a_library_can_be_unloaded_at_any_time() {
    for _ in 0..100 {
        let outcome = scenario("plain plugin fixed", "");
        assert_eq!((outcome.code, &*outcome.stderr), (Some(0), ""));
    }
}

#[test]
#[ignore = "builds with cargo"]
fn a_stack_overflow_keeps_its_message() {
    for (profile, words) in PROFILES.into_iter().flat_map(|it| [(it, "plain overflows"), (it, "plain overflows main")])
    {
        assert_has(&run(&mut program(profile, words, "")).stderr, &["has overflowed its stack"]);
    }
}

#[test]
#[ignore = "builds with cargo"]
fn a_coroutine_is_watched_as_the_thread_that_runs_it() {
    for profile in PROFILES {
        let code = |words| run(&mut program(profile, words, "")).code;
        assert_eq!(["plain moved_coroutine", "plain moved_coroutine fixed"].map(code), [Some(66), Some(0)]);
    }
}

#[test]
#[ignore = "builds with cargo"]
fn a_handler_that_leaves_a_hook_for_good_stops_the_checking_and_not_the_program() {
    for profile in PROFILES {
        for kind in ["", "_in_place", "_in_free", "_above"] {
            let name = &format!("plain caught_fault{kind}");
            let outcome = run(&mut program(profile, name, ""));
            assert_eq!((outcome.code, &*outcome.stdout), (Some(2), "done\n"), "{}", outcome.stderr);
            assert_has(&outcome.stderr, &["a signal handler interrupted the hooks and did not return"]);
            assert!(!outcome.stderr.contains("data race"), "{}", outcome.stderr);
            let returned = run(&mut program(profile, &format!("{name} fixed"), ""));
            assert_eq!((returned.code, &*returned.stdout), (Some(0), "done\n"), "{}", returned.stderr);
        }
    }
}

#[test]
#[ignore = "builds with cargo"]
fn a_signal_can_come_at_any_instruction() {
    for profile in PROFILES {
        let code = |words| run(&mut program(profile, words, "")).code;
        assert_eq!(["plain single_steps", "plain single_steps fixed"].map(code), [Some(66), Some(0)], "{profile:?}");
    }
}

#[test]
#[ignore = "builds with cargo"]
fn fifty_thousand_threads_leave_nothing_behind() {
    let outcome = limited(1 << 20, "plain many_threads");
    assert_eq!(outcome.code, Some(66), "{}", outcome.stderr);
    assert_has(&outcome.stderr, &["1 race, 0 deadlocks", "by 50003 threads"]);
    assert!(!outcome.stderr.contains("budgets"), "{}", outcome.stderr);
}

#[test]
#[ignore = "builds with cargo"]
fn reads_of_constants_take_no_room() {
    for profile in PROFILES {
        let [of_heap, of_constant] = ["plain shared_table", "plain shared_table fixed"].map(|words| {
            let report = json(&run(&mut program(profile, words, "format=json")).stderr);
            report["summary"]["watched"]["evicted"].as_u64().unwrap()
        });
        assert!(of_constant < 1000 && of_heap > 5000, "{profile:?}: {of_constant} and {of_heap} were dropped");
    }
}

#[test]
#[ignore = "builds with cargo"]
fn past_the_limit_on_address_space_the_program_runs_on_and_the_loss_is_told() {
    let outcome = limited(500 << 10, "plain large_heap");
    assert_eq!((outcome.code, &*outcome.stdout), (Some(66), "16384\n"), "{}", outcome.stderr);
    assert_has(&outcome.stderr, &["1 race", "accesses not checked"]);
}

/// Each new address needs more shadow, so a program that was kept from its old ones would grow without end.
#[test]
#[ignore = "builds with cargo"]
fn the_addresses_that_a_program_has_freed_are_its_own_to_use_again() {
    let outcome = scenario("plain remaps", "");
    assert_eq!((outcome.code, &*outcome.stderr), (Some(0), ""));
    assert!(outcome.stdout.trim().parse::<u32>().unwrap() < 100, "they lie {} MiB apart", outcome.stdout);
}
