//! Small traces whose answers were computed elsewhere. `FORESEE_SHARED` names their folder.

use foresee_analysis::EngineKind::{Granular, Nfa, Prefix, Shb};
use foresee_analysis::{Event, Kind};

use crate::oracle::Oracle;
use crate::{Tuples, assert_within, config, detect, failing, parse, section_nfa};

fn for_each_case(check: impl Fn(&[Event], &dyn Fn(&str) -> Tuples)) {
    let folder = std::env::var("FORESEE_SHARED").expect("FORESEE_SHARED names the folder of cases and traces");
    let cases = std::fs::read_to_string(format!("{folder}/cases/small.jsonl")).unwrap();
    assert!(!cases.is_empty());
    for line in cases.lines() {
        let case: serde_json::Value = serde_json::from_str(line).unwrap();
        check(&parse(case["trace"].as_str().unwrap()), &|field| serde_json::from_value(case[field].clone()).unwrap());
    }
}

#[test]
#[ignore = "needs FORESEE_SHARED"]
fn each_engine_finds_its_class_and_only_real_races() {
    for_each_case(|events, answer| {
        let engines = [
            (config(Shb), None),
            (config(Prefix), Some("prefix")),
            (config(Granular), Some("held")),
            (config(Nfa), Some("contiguous")),
            (section_nfa(), Some("section")),
        ];
        for (config, class) in engines {
            let bound = if config.engine == Prefix { "prefix" } else { "predictable" };
            let found = failing(&detect(config, events), Kind::Race);
            assert_within(&format!("outside {bound}"), &found, &answer(bound), events);
            assert_within(&format!("missed in {class:?}"), &class.map(answer).unwrap_or_default(), &found, events);
        }
    });
}

#[test]
#[ignore = "needs FORESEE_SHARED"]
fn deadlocks_of_a_prefix_are_predicted_and_all_are_real() {
    for_each_case(|events, answer| {
        let found = failing(&detect(config(Granular), events), Kind::Deadlock);
        assert_within("invented", &found, &answer("deadlocks"), events);
        assert_within("missed", &answer("prefix_deadlocks"), &found, events);
    });
}

#[test]
#[ignore = "needs FORESEE_SHARED"]
fn the_oracle_agrees_with_the_answers() {
    for_each_case(|events, answer| {
        let oracle = Oracle::new(events);
        let (all, prefixes) = (oracle.reorderings(), oracle.prefixes());
        assert_eq!(oracle.races(&all), answer("predictable"));
        assert_eq!(oracle.races(&prefixes), answer("prefix"));
        assert_eq!(oracle.deadlocks(&all), answer("deadlocks"));
        assert_eq!(oracle.deadlocks(&prefixes), answer("prefix_deadlocks"));
    });
}
