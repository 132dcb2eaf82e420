//! Each faulty program is reported at its marked lines, live and from its dump, and its twin passes.

use std::collections::BTreeSet;

use serde_json::Value;

use super::{PROFILES, Profile, build_unedited, program, scenario};
use crate::{assert_marked, cli, command, json, list, run, verdicts};

fn check(words: &str, verdict: &str) {
    check_with_twin(words, verdict, |stderr| stderr.is_empty());
}

fn check_with_twin(words: &str, verdict: &str, is_right: fn(&str) -> bool) {
    for profile in PROFILES {
        let folder = tempfile::tempdir().unwrap();
        let options = format!("format=json suspects=1 exitcode=66 dump={}/dump", folder.path().display());
        let live = run(&mut program(profile, words, &options));
        let report = json(&live.stderr);
        // Tasks that hang in opposite orders have been suspected of that just before.
        let found =
            verdicts(&report).into_iter().filter(|it| it != "suspected deadlock" || !words.contains("crossed_tasks"));
        // Only guarded data keeps some of tokio's own accesses apart.
        let found = found.filter(|it| it != "suspected race" || verdict.ends_with("race"));
        assert_eq!(BTreeSet::from_iter(found), [verdict.into()].into(), "{profile:?}: {report:#}");
        assert_eq!(live.code, Some(if verdict.starts_with("suspected") { 0 } else { 66 }));
        // The optimiser merges some lines.
        if profile == Profile::Debug {
            let is_wanted = |it: &&Value| it["kind"] != "race" || verdict.ends_with("race");
            assert_marked(
                &serde_json::json!({ "findings": Vec::from_iter(list(&report["findings"]).iter().filter(is_wanted)) }),
            );
        }
        if verdict == "predicted race" {
            let finding = &report["findings"][0];
            assert!(finding["hidden_by"].is_object() && !list(&finding["witness"]).is_empty(), "{finding:#}");
        }

        let replayed = run(&mut cli(folder.path(), "replay dump --format json --suspects --verify"));
        assert_eq!((replayed.code, json(&replayed.stdout)), (live.code, report));
        let fixed = run(&mut program(profile, &format!("{words} fixed"), ""));
        assert!(fixed.code == Some(0) && is_right(&fixed.stderr), "{profile:?}: {fixed:?}");
    }
}

macro_rules! findings {
    ($($program:literal $verdict:literal: $($name:ident)*;)*) => {$($(
        #[test]
        #[ignore = "builds with cargo"]
        fn $name() {
            check(concat!($program, " ", stringify!($name)), $verdict);
        }
    )*)*};
}

findings! {
    "plain" "observed race": neighbours copy zeroed free use_after_free reallocate unmap stack thread_local in_static
        in_field in_element old_access reread atomic_against_plain volatile fences exchange_as_fence release_sequence
        maximum last_arc;
    "plain" "observed race": rest_of_a_page segment detached grown shrunk not_grown grown_with_a_flag not_unmapped
        page_aligned spare_bytes reloaded;
    "plain" "observed race": two_views moved_view updated_view through_a_child semaphores_through_a_child
        shared_no_more inherited_priority owner_died;
    "plain" "observed race": exit_at_once exit_as_in_c exit_quickly exit_by_number fork_by_number cloned cloned_to_share;
    "plain" "observed race": read_in_parts written_between_reads long_loop long_copy halves;
    "plain" "observed race": pipe socket eventfd epoll file child raw_system_call c_mutex c_rwlock c_condvar c_once
        c_semaphore assembly c11_once c11_join harmless_calls;
    "plain" "observed race": truncated unlinked made_runnable owner_set time_set space_reserved exchanged fifo_made
        socket_bound address_freed region_unlocked descriptor_replaced spliced teed file_watched signal_read terminal
        message_queue posix_queue removed_by_c size_seen_by_c node_made time_set_by_c shared_memory_named pages_spliced
        unlisted_call fifo_opened fifo_met_by_creat;
    "plain" "observed race": stream_flushed stream_formatted stream_closed stream_read stream_in_memory stream_locked
        printed_by_c;
    "plain" "observed race": leaked_by_a_callee leaked_in_recursion leaked_from_a_copy leaked_as_a_result
        leaked_by_a_cursor leaked_by_a_choice leaked_as_a_distance leaked_in_two_parts local_or_shared;
    "plain" "observed race": written_again large_local recalled_while_in_use barriers_forbidden;
    "plain" "observed race": forks plugin panics never_returns caught_overflows trapped_writes
        barrier_in_a_handler;
    "plain" "observed race": signals signals_together handlers_in_locks handler_in_allocator one_shot_handler
        handler_at_start handler_at_end timer_set;
    "pooled" "observed race": pooled_free orders_nothing packed_blocks;
    "plain" "observed race": c_without_atomics plugin_with_c;
    "mixed-in" "observed race": cell_and_pointer accepted;
    "plain" "predicted race": mutex rwlock condvar parking_lot_mutex parking_lot_rwlock parking_lot_condvar spin_mutex
        dashmap home_made contended_mutex contended_rwlock contended_parking_lot swapped_sections noise downgrade
        filled_before_a_section taken_while_printing trapped_writes_around_a_lock;
    "plain" "predicted race": failed_try failed_try_after_wait failed_try_after_hand_off failed_try_of_second_waiter
        look_at_second_waiter failed_c_try;
    "plain" "predicted race": absent_file lease lease_by_counter open_pipe variable removed_variable second_byte
        room_to_send permissions current_folder real_path;
    "plain" "predicted race": kept_in_c written_by_c read_by_c read_through_a_pointer written_by_assembly masked_store
        filled_by_the_kernel read_by_the_kernel gathered_by_the_kernel large_buffer ordinary_calls;
    "plain" "predicted deadlock": gate_kept_in_c;
    "plain" "predicted deadlock": gate try_lock three_threads rw_inversion mixed_kinds upgradable_inversion two_shards
        new_locks_in_old_places;
    "plain" "observed deadlock": really_stuck relock read_behind_writer upgrade_while_reading;
    "plain" "observed deadlock": join_under_lock lost_wake_up short_barrier once_in_once same_shard
        upgradable_under_write silent_sender full_channel hang_beside_work lazy_against_mutex;
    "plain" "observed deadlock": crossed_tasks crossed_tasks_on_one_thread futurelock;
    "plain" "predicted deadlock": could_join_under_lock could_read_again could_read_again_parking_lot
        could_meet_initialiser;
    "newer-locks" "observed race": raw_notification;
    "newer-locks" "predicted race": raw_condvar try_gives_a_marker;
    "newer-locks" "predicted deadlock": try_gives_data recursive_lock recursive_bump;
    "plain" "suspected deadlock": opposite_orders out_of_turn;
}

/// The same programs, with a library of C that has atomics linked in each way.
macro_rules! with_library {
    ($($module:ident $program:tt)*) => {$(
        mod $module {
            use super::check;

            findings! {
                $program "observed race": library_call library_pointer library_callback library_callback_returns
                    library_unwinds library_frees library_starts_a_thread library_writes library_reads own_function
                    unwinding_pointer unwinding_callback unwinding_callback_returns library_destructor early_worker
                    early_worker_by_pipe code_in_a_gap;
                $program "predicted race": library_under_a_lock early_worker_under_a_lock;
            }
        }
    )*};
}

with_library!(shared_c "shared-c" static_c "static-c");

#[test]
#[ignore = "builds with cargo"]
fn a_cycle_through_a_guard_that_is_sent_away_is_only_suspected() {
    let is_doubted = |stderr: &str| stderr.contains("a guard of one of these locks may be with another thread");
    let check = |name, verdict| check_with_twin(&format!("newer-locks guard_{name}"), verdict, is_doubted);
    for name in ["of_the_first", "of_the_second", "of_a_reader", "over_a_join", "of_an_ended_thread", "never_dropped"] {
        check(name, "predicted deadlock");
    }
    check("waited_for", "observed deadlock");
    let unrecognised = scenario("newer-locks guard_of_an_unrecognised_lock fixed", "");
    assert!(unrecognised.code == Some(0) && is_doubted(&unrecognised.stderr), "{unrecognised:?}");
}

#[test]
#[ignore = "builds with cargo"]
fn a_volatile_read_is_at_most_suspected() {
    let report = json(&scenario("plain volatile fixed", "format=json suspects=1").stderr);
    assert_eq!(
        (verdicts(&report), &report["findings"][0]["doubt"]),
        (vec!["suspected race".into()], &"volatile".into())
    );
}

#[test]
#[ignore = "builds with cargo"]
fn what_foreign_code_may_rule_out_is_still_suspected() {
    let outcome = scenario("plain kept_in_c fixed", "format=json suspects=1");
    assert_eq!((outcome.code, verdicts(&json(&outcome.stderr))), (Some(0), vec!["suspected race".into()]));
}

#[test]
#[ignore = "builds with cargo"]
fn each_engine_finds_what_it_should() {
    let codes = |name| {
        let code = |engine| scenario(&format!("plain {name}"), &format!("engine={engine}")).code.unwrap();
        ["shb", "prefix", "granular", "nfa"].map(code)
    };
    assert_eq!(codes("fences"), [66; 4]);
    assert_eq!(codes("mutex"), [0, 66, 66, 66]);
    assert_eq!(codes("swapped_sections"), [0, 0, 66, 66]);
}

#[test]
#[ignore = "builds with cargo"]
fn stress_confirms_what_one_run_suspects() {
    let check = |name: &str, fixed: &str, code, failures: &[&str]| {
        let (folder, program) =
            (tempfile::tempdir().unwrap(), program(Profile::Debug, &format!("plain {name}{fixed}"), ""));
        let mut stress = cli(folder.path(), "stress --format json --runs 10 --");
        let outcome = run(stress.arg(program.get_program()).args(program.get_args()));
        // The report of a hang has other parties than the suspect that led to it.
        let mut found = verdicts(&json(&outcome.stdout));
        found.retain(|verdict| !verdict.starts_with("suspected"));
        assert_eq!((outcome.code, found), (Some(code), failures.iter().map(|it| it.to_string()).collect()), "{name}");
    };
    // Steered runs mostly wait.
    std::thread::scope(|scope| {
        for (name, verdict) in [
            ("counted_sections", "observed race"),
            ("transfers", "observed deadlock"),
            ("opposite_orders", "observed deadlock"),
        ] {
            scope.spawn(move || check(name, "", 66, &[verdict]));
            scope.spawn(move || check(name, " fixed", 0, &[]));
        }
    });
}

/// The tests above have these with all memory watched.
#[test]
#[ignore = "builds with cargo"]
fn swapping_types_finds_the_same_deadlocks_where_it_can_see_the_locks() {
    // The library's runtime is as unused here as its agent.
    let flags = " --track locks --bin plain --config profile.dev.package.foresee-runtime.opt-level=0";
    let folder = build_unedited(flags, Profile::Debug);
    for name in ["gate", "try_lock", "three_threads", "rw_inversion", "mixed_kinds", "relock", "upgrade_while_reading"]
    {
        let swapped = json(&run(command(folder.join("plain"), "format=json").arg(name)).stderr);
        assert_eq!(verdicts(&swapped), verdicts(&json(&scenario(&format!("plain {name}"), "format=json").stderr)));
    }
}

#[test]
#[ignore = "builds with cargo"]
fn a_waiter_that_passes_through_a_locks_queue_makes_no_race() {
    for name in ["link_written_and_read", "link_read_and_written", "link_written_by_its_owner"] {
        for profile in PROFILES {
            let outcome = run(&mut program(profile, &format!("plain {name}"), "suspects=1"));
            assert_eq!((outcome.code, &*outcome.stderr), (Some(0), ""), "{profile:?} {name}");
        }
    }
}
