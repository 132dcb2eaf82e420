//! Seeded random traces. `PROPTEST_CASES` and `PROPTEST_RNG_SEED` turn these into a longer search.

use std::collections::BTreeSet;
use std::num::NonZeroUsize;

use foresee_analysis::EngineKind::{Granular, Nfa, Prefix, Shb};
use foresee_analysis::{Config, Event, Heuristics, Kind, MemoryLimit, Op, Partition, Shortcuts, Status};
use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use crate::generate::{Alphabet, traces};
use crate::memory_model::unordered_pairs;
use crate::oracle::Oracle;
use crate::{Tuples, assert_within, config, detect, detect_and_count, failing, section_nfa, tuples};

pub fn seeded() -> ProptestConfig {
    let config = ProptestConfig { failure_persistence: None, ..ProptestConfig::default() };
    let rng_seed = if config.rng_seed == RngSeed::Random { RngSeed::Fixed(3) } else { config.rng_seed };
    ProptestConfig { rng_seed, cases: config.cases * 4, ..config }
}

fn swept(config: Config) -> Config {
    Config { shortcuts: Shortcuts { sweep_every: Some(1), ..config.shortcuts }, ..config }
}

pub fn shelving(config: Config, every: usize) -> Config {
    Config { shortcuts: Shortcuts { sweep_every: Some(every), shelves_always: true, ..config.shortcuts }, ..config }
}

fn without_antichain(config: Config) -> Config {
    Config { shortcuts: Shortcuts { antichain: false, ..config.shortcuts }, ..config }
}

fn default_nfa() -> Config {
    Config { heuristics: Heuristics::default(), ..config(Nfa) }
}

/// The same engine with each budget spent, which may lose findings and must not invent any.
fn starved(config: &Config) -> Vec<Config> {
    let none =
        Shortcuts { spare_accesses: 0, idle_slots: 0, verbatim_reads: 0, chained_sections: 0, ..config.shortcuts };
    let tight = Config { shortcuts: none, ..config.clone() };
    let limited = |bytes| Config { memory_limit: MemoryLimit(bytes), ..swept(tight.clone()) };
    vec![
        tight.clone(),
        swept(tight.clone()),
        limited(1),
        limited(4 << 10),
        limited(20 << 10),
        shelving(tight.clone(), 1),
        shelving(config.clone(), 7),
    ]
}

fn assert_sound(events: &[Event]) {
    let oracle = Oracle::new(events);
    let reorderings = oracle.reorderings();
    let (races, deadlocks) = (oracle.races(&reorderings), oracle.deadlocks(&reorderings));
    for engine in [config(Prefix), config(Granular), config(Nfa), default_nfa()] {
        for config in starved(&engine).into_iter().chain([swept(engine.clone()), engine]) {
            let findings = detect(Config { suspects: true, ..config }, events);
            assert_within("false race", &tuples(&findings, Kind::Race, &[Status::Predicted]), &races, events);
            assert_within("false deadlock", &failing(&findings, Kind::Deadlock), &deadlocks, events);
        }
    }
}

fn racy_events(races: &Tuples) -> BTreeSet<u64> {
    races.iter().map(|race| race[1]).collect()
}

/// Returns the observed races. Only a late join that was counted may hide one.
fn assert_observes_the_memory_model(events: &[Event]) -> Tuples {
    let (findings, given_up) = detect_and_count(config(Shb), events);
    let (found, expected) = (failing(&findings, Kind::Race), unordered_pairs(events));
    assert_within("invented", &found, &expected, events);
    if given_up.threads == 0 {
        assert_eq!(racy_events(&found), racy_events(&expected));
    }
    found
}

/// They change nothing, unless a freed cell comes back: a sweep can then tell its two lives apart, and find more.
fn assert_sweeps_lose_nothing(all: &Tuples, swept: &Tuples, events: &[Event]) {
    assert_within("lost", all, swept, events);
    if !events.iter().any(|event| matches!(event.op, Op::Free(_))) {
        assert_within("gained", swept, all, events);
    }
}

proptest! {
    #![proptest_config(seeded())]

    #[test]
    fn each_engine_finds_its_class_and_only_real_races(events in traces(Alphabet::Paper, 26)) {
        let oracle = Oracle::new(&events);
        let (predictable, prefix) = (oracle.races(&oracle.reorderings()), oracle.races(&oracle.prefixes()));
        let races = |config| failing(&detect(config, &events), Kind::Race);
        prop_assert_eq!(&races(config(Prefix)), &prefix);
        prop_assert_eq!(&races(swept(config(Prefix))), &prefix);
        let (held, contiguous, section) = (oracle.held(), oracle.contiguous(), oracle.section());
        let size_one = Heuristics { grain_size: "1".parse().unwrap(), ..Heuristics::NONE };
        let engines = [
            ("shb", config(Shb), &Tuples::new()),
            ("granular", config(Granular), &held),
            ("granular, swept", swept(config(Granular)), &held),
            ("nfa", config(Nfa), &contiguous),
            ("nfa, section", section_nfa(), &section),
            ("nfa, section, no antichain", without_antichain(section_nfa()), &section),
            ("nfa, size 1", Config { heuristics: size_one, ..config(Nfa) }, &prefix),
        ];
        for (name, config, class) in engines {
            let found = races(config);
            assert_within(&format!("{name} invents"), &found, &predictable, &events);
            assert_within(&format!("{name} misses"), class, &found, &events);
        }
    }

    #[test]
    fn the_automaton_needs_no_antichain(events in traces(Alphabet::Paper, 16)) {
        let oracle = Oracle::new(&events);
        let found = failing(&detect(without_antichain(config(Nfa)), &events), Kind::Race);
        assert_within("invented", &found, &oracle.races(&oracle.reorderings()), &events);
        assert_within("missed", &oracle.contiguous(), &found, &events);
    }

    #[test]
    fn predictions_are_real_for_the_papers_events(events in traces(Alphabet::Paper, 26)) {
        assert_sound(&events);
    }

    #[test]
    fn predictions_are_real_for_every_kind_of_event(events in traces(Alphabet::Everything, 28)) {
        assert_sound(&events);
    }

    #[test]
    fn deadlocks_of_a_prefix_are_predicted_and_all_are_real(events in traces(Alphabet::Locks, 36)) {
        let oracle = Oracle::new(&events);
        let found = failing(&detect(swept(config(Granular)), &events), Kind::Deadlock);
        assert_within("missed", &oracle.deadlocks(&oracle.prefixes()), &found, &events);
        assert_within("invented", &found, &oracle.deadlocks(&oracle.reorderings()), &events);
    }

    #[test]
    fn observed_races_follow_the_memory_model(events in traces(Alphabet::Atomics, 50)) {
        let found = assert_observes_the_memory_model(&events);
        prop_assert_eq!(failing(&detect(swept(config(Shb)), &events), Kind::Race), found);
    }

    #[test]
    fn slots_that_are_used_again_invent_no_race_and_hide_none_uncounted(events in traces(Alphabet::ShortLived, 36)) {
        assert_sound(&events);
        assert_observes_the_memory_model(&events);
    }

    #[test]
    fn a_shelved_cell_keeps_its_observed_races(events in traces(Alphabet::Paper, 60)) {
        let (unshelved, given_up) = detect_and_count(config(Shb), &events);
        let all = failing(&unshelved, Kind::Race);
        let found = failing(&detect(shelving(config(Shb), 1), &events), Kind::Race);
        if given_up.threads == 0 {
            assert_within("invented", &found, &all, &events);
            prop_assert_eq!(racy_events(&found).first().copied(), racy_events(&all).first().copied());
        }
        // Shelving keeps slots from being used again, so it can show a race that a late join hides without it.
        assert_within("invented", &found, &unordered_pairs(&events), &events);
        prop_assert!(racy_events(&all).first().is_none_or(|first| racy_events(&found).first().is_some_and(|it| it <= first)));
    }

    #[test]
    fn long_traces_have_valid_witnesses_and_lose_nothing_to_sweeps(events in traces(Alphabet::Everything, 160)) {
        let races = |config| failing(&detect(config, &events), Kind::Race);
        let all = races(config(Granular));
        assert_sweeps_lose_nothing(&all, &races(swept(config(Granular))), &events);
        for config in starved(&config(Granular)).into_iter().chain(starved(&default_nfa())) {
            detect(config, &events);
        }
    }

    #[test]
    fn long_grains_have_valid_witnesses(events in traces(Alphabet::Crowded, 300)) {
        let all = failing(&detect(config(Granular), &events), Kind::Race);
        let rarely_swept = Shortcuts { sweep_every: Some(7), ..Shortcuts::default() };
        let swept = failing(&detect(Config { shortcuts: rarely_swept, ..config(Granular) }, &events), Kind::Race);
        assert_sweeps_lose_nothing(&all, &swept, &events);
        detect(starved(&config(Granular)).swap_remove(1), &events);
        detect(shelving(config(Granular), 19), &events);
    }

    #[test]
    fn grains_that_others_write_into_have_valid_witnesses(traces in prop::collection::vec(traces(Alphabet::Interleaved, 60), 8)) {
        for (events, every) in traces.iter().zip(1..) {
            detect(config(Granular), events);
            detect(shelving(config(Granular), 2 * every), events);
        }
    }

    #[test]
    fn partitions_find_together_what_one_detector_does(events in traces(Alphabet::Everything, 80)) {
        for whole in [config(Granular), default_nfa()].iter().flat_map(starved) {
            let parts = Partition::split(NonZeroUsize::new(3).unwrap());
            let mut merged: Vec<_> = parts.flat_map(|partition| detect(Config { partition, ..whole.clone() }, &events)).collect();
            merged.sort_by_key(|finding| finding.position());
            prop_assert_eq!(merged, detect(whole, &events));
        }
    }
}
