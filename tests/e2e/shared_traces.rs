//! Public traces of Java programs, with expected results. `FORESEE_SHARED` names their folder.

use std::collections::BTreeSet;
use std::path::{Path, PathBuf};

use serde_json::Value;

use crate::{cli, cli_with_input, json, list, run};

fn folder(name: &str) -> PathBuf {
    let shared = std::env::var("FORESEE_SHARED").expect("FORESEE_SHARED names the folder of cases and traces");
    Path::new(&shared).join("traces").join(name)
}

fn expected(folder: &Path) -> serde_json::Map<String, Value> {
    serde_json::from_slice(&std::fs::read(folder.join("expected.json")).unwrap()).unwrap()
}

fn traces(folder: &Path) -> Vec<String> {
    let names = folder.read_dir().unwrap().map(|entry| entry.unwrap().file_name().into_string().unwrap());
    let names: Vec<_> = names.filter(|name| name.ends_with(".std") || name.ends_with(".data")).collect();
    assert!(!names.is_empty());
    names
}

fn replay(folder: &Path, trace: &str, flags: &str) -> String {
    let outcome = run(&mut cli(folder, &format!("replay {trace} {flags}")));
    assert!(matches!(outcome.code, Some(0 | 66)), "{trace}: {}", outcome.stderr);
    outcome.stdout
}

#[test]
#[ignore = "needs FORESEE_SHARED"]
fn each_engine_gives_the_expected_racy_events() {
    let folder = folder("races");
    for (trace, answers) in expected(&folder) {
        let answer = |key: &str| list(&answers[key]).iter().map(Value::to_string).collect::<BTreeSet<_>>();
        let racy = |engine| {
            replay(&folder, &trace, &format!("--format events --engine {engine}"))
                .lines()
                .map(Into::into)
                .collect::<BTreeSet<_>>()
        };
        assert_eq!((racy("shb"), racy("prefix")), (answer("shb"), answer("prefix")), "{trace}");
        for found in ["granular", "nfa"].map(racy) {
            assert!(
                found.is_superset(&answer("granular_at_least")) && found.is_subset(&answer("best_known")),
                "{trace}"
            );
        }
    }
}

#[test]
#[ignore = "needs FORESEE_SHARED"]
fn second_grains_reach_the_best_known_races() {
    let (folder, trace) = (folder("races"), "bubblesort.std");
    for engine in ["granular", "nfa --grain-shape any --grain-size 12 --max-states 1000"] {
        let events = replay(&folder, trace, &format!("--engine {engine} --verify --format events"));
        let found: Value = events.lines().map(|line| line.parse::<u64>().unwrap()).collect();
        assert_eq!(found, expected(&folder)[trace]["best_known"], "{engine}");
    }
}

#[test]
#[ignore = "needs FORESEE_SHARED"]
fn the_injected_races_are_found() {
    let folder = folder("injected");
    for trace in traces(&folder) {
        let text = std::fs::read_to_string(folder.join(&trace)).unwrap();
        let lines = (1..).zip(text.lines()).filter(|(_, line)| line.contains("BUGGY_ADDR"));
        let pair: Value = lines.map(|(number, _): (u64, _)| number).collect();
        let report = json(&replay(&folder, &trace, "--format json"));
        assert!(list(&report["findings"]).iter().any(|finding| finding["events"] == pair), "{trace}");
    }
}

#[test]
#[ignore = "needs FORESEE_SHARED"]
fn binary_traces_give_their_races_and_deadlocks() {
    let folder = folder("rapidbin");
    for (trace, answers) in expected(&folder) {
        let report = json(&replay(&folder, &trace, "--format json"));
        assert_eq!(report["summary"]["racy_events"], answers["racy_events"], "{trace}");
        for status in ["predicted", "suspected"] {
            let Some(cycles) = answers.get(format!("{status}_deadlock_sites")) else { continue };
            let deadlocks =
                list(&report["findings"]).iter().filter(|f| f["kind"] == "deadlock" && f["status"] == status);
            let site = |party: &Value| party["site"]["file"].as_str().unwrap().parse::<u64>().unwrap();
            let mut found: Vec<Vec<_>> =
                deadlocks.map(|finding| list(&finding["parties"]).iter().map(site).collect()).collect();
            found.iter_mut().for_each(|sites| sites.sort_unstable());
            found.sort();
            assert_eq!(Value::from(found), *cycles, "{trace}");
        }
        let converted = run(&mut cli(&folder, &format!("convert {trace} --to std"))).stdout;
        assert_eq!(
            json(&cli_with_input("replay - --format json", converted).stdout)["summary"]["racy_events"],
            answers["racy_events"]
        );
    }
}

#[test]
#[ignore = "needs FORESEE_SHARED"]
fn every_witness_holds_and_jobs_change_nothing() {
    for folder in ["races", "injected", "rapidbin"].map(folder) {
        for trace in traces(&folder) {
            for engine in ["granular", "nfa"] {
                let with = |flags| replay(&folder, &trace, &format!("--format json --engine {engine} {flags}"));
                let alone = with("--jobs 1");
                assert!(alone == with("--jobs 3") && with("--verify").len() >= alone.len(), "{trace}, {engine}");
            }
        }
    }
}
