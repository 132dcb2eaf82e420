//! The shadow, its filter and the engines together, against an exhaustive search of the unfiltered run.
//!
//! `FORESEE_SEEDS=0..1000000` makes the search longer. `scripts/soundness-rules` shows that it needs each rule.

mod benchmarks;
mod coarse;
mod deferred;
mod excerpts;
mod grants;
mod happens_before;
mod loans;
mod lock_calls;
#[cfg(target_os = "linux")]
mod meanwhile;
#[cfg(target_os = "linux")]
mod pages;
mod player;
mod program;
mod rare;
mod repeats;
mod reuse;
mod search;
mod stage;
mod vouching;
mod wide;
mod withheld;

use std::collections::{BTreeMap, BTreeSet};
use std::ops::Range;

use foresee_analysis::{Config, EngineKind, Kind, MemoryLimit, Shortcuts, Status};
use foresee_shadow::Limits;

use player::Layout;
use program::{Action, Mode};
use search::Search;
use stage::{PAGE, Stage};

fn seeds() -> Range<u64> {
    let Ok(range) = std::env::var("FORESEE_SEEDS") else { return 0..40_000 };
    let (start, end) = range.split_once("..").expect("FORESEE_SEEDS is a range");
    start.parse().unwrap()..end.parse().unwrap()
}

/// Half of the runs have the product's budgets, and the rest have some that are tiny.
fn settings(random: &mut fastrand::Rng) -> (Limits, Config) {
    let engine = [EngineKind::Granular, EngineKind::Granular, EngineKind::Nfa, EngineKind::Prefix][random.usize(..4)];
    let (limits, config) = (Limits::default(), Config { engine, suspects: random.bool(), ..Config::default() });
    if random.bool() {
        return (limits, config);
    }
    let limits = Limits { word_entries: random.usize(1..4), idle_slots: 0, ..limits };
    let shortcuts = Shortcuts {
        logged_steps: [6, 12, 1 << 10][random.usize(..3)],
        lead_in: random.u64(..3),
        sweep_every: random.bool().then_some(1),
        ..config.shortcuts
    };
    (limits, Config { shortcuts, memory_limit: MemoryLimit([4 << 10, 1 << 20][random.usize(..2)]), ..config })
}

/// Runs this short would seldom read a word often enough to lend its entry or be granted it, and never fill a table or a word.
fn with_some_table(limits: Limits, seed: u64) -> Limits {
    Limits {
        lends_at_once: !seed.is_multiple_of(3),
        vouched_entries: [1, limits.vouched_entries][seed as usize / 32 % 2],
        table_lines: [1, limits.table_lines][seed as usize / 8 % 2],
        grants_at_once: (seed / 64).is_multiple_of(2),
        grant_lines: [1, limits.grant_lines][seed as usize / 128 % 2],
        ..limits
    }
}

fn layout(seed: u64) -> Layout {
    match seed / 16 % 2 {
        0 => Layout::Stack,
        _ if seed % 5 < 2 => Layout::Arrays([PAGE / 8, 2 * PAGE][seed as usize % 5]),
        _ => Layout::Heap,
    }
}

#[test]
fn every_failing_finding_is_real() {
    let mut counts = BTreeMap::new();
    let rare = (0..32).flat_map(|seed| rare::runs().into_iter().map(move |run| (seed, run)));
    let random = seeds().chain(rare::SEEDS).map(|seed| (seed, program::generate(seed)));
    let waits = seeds().take(seeds().count() / 2).map(|seed| (seed, program::generate_waits(seed)));
    let unseen = seeds().take(seeds().count() / 4).map(|seed| (seed, program::generate_unseen(seed)));
    for (seed, run) in rare.chain(random).chain(waits).chain(unseen) {
        let mut random = fastrand::Rng::with_seed(!seed);
        let (limits, config) = settings(&mut random);
        let mut stage = Stage::new(with_some_table(limits, seed), config.suspects);
        player::play(&mut stage, &run, &mut random, layout(seed));
        let (search, pasts) = (Search::new(&run), happens_before::pasts(&run));
        for finding in stage.detect(config).iter().filter(|finding| finding.status != Status::Suspected) {
            let parties = Vec::from_iter(finding.parties.iter().map(|party| party.context.0 as usize - 1));
            let is_real = match (finding.kind, finding.status, &parties[..]) {
                (Kind::Race, Status::Observed, &[a, b]) => search.conflict(a, b) && pasts[b] >> a & 1 == 0,
                (Kind::Race, _, &[a, b]) => {
                    search.can_race(a, b) || matches!(layout(seed), Layout::Arrays(_)) && search.can_race_midway(a, b)
                }
                _ => search.can_deadlock(&parties),
            };
            let verdict = format!("{:?} {:?}", finding.status, finding.kind);
            assert!(is_real, "seed {seed}: a false {verdict} of {parties:?} in\n{}", listing(&run, &stage));
            *counts.entry(verdict).or_insert(0) += 1;
        }
    }
    println!("{counts:?}");
    // A search that found nothing would have checked nothing.
    for (verdict, rarity) in [("Observed Race", 10), ("Predicted Race", 80), ("Predicted Deadlock", 5000)] {
        assert!(counts.get(verdict).copied().unwrap_or(0) >= seeds().count() / rarity, "{counts:?}");
    }
}

/// After the first race on a byte, the shadow may have dropped an access that a later one races with.
#[test]
fn the_first_unordered_pair_of_a_run_is_always_observed() {
    for seed in seeds().take(20_000) {
        let run = program::generate(seed);
        // Real locks order a little more than they promise: a reader follows earlier readers, and a fence
        // follows whoever a failed try saw.
        let is_shared = |it| matches!(it, Action::Lock(_, mode) | Action::TryLock(_, mode) if mode != Mode::Exclusive);
        let has = |test: &dyn Fn(Action) -> bool| run.iter().any(|&(_, action)| test(action));
        let looks_at_lock = has(&|it| matches!(it, Action::Wait(..) | Action::FailToLock(_) | Action::UseOnce));
        if has(&|it| is_shared(it) || matches!(it, Action::Downgrade(_)))
            || looks_at_lock && has(&|it| matches!(it, Action::Fence(_)))
        {
            continue;
        }
        let mut stage = Stage::new(with_some_table(Limits::default(), seed), false);
        player::play(&mut stage, &run, &mut fastrand::Rng::with_seed(seed), layout(seed));
        let (search, pasts) = (Search::new(&run), happens_before::pasts(&run));
        let first = (0..run.len()).find(|&b| (0..b).any(|a| search.conflict(a, b) && pasts[b] >> a & 1 == 0));
        let findings = stage.detect(Config { engine: EngineKind::Shb, ..Config::default() });
        let races = findings.iter().filter(|finding| finding.kind == Kind::Race);
        let found = BTreeSet::from_iter(races.map(|race| race.parties[1].context.0 as usize - 1));
        assert_eq!(found.first().copied(), first, "seed {seed}:\n{}", listing(&run, &stage));
    }
}

fn listing(run: &[(usize, Action)], stage: &Stage) -> String {
    let actions = run.iter().enumerate().map(|(at, (thread, action))| format!("{at}: T{thread} {action:?}\n"));
    let events = stage.events().into_iter().map(|(_, event)| format!("  T{} {:?}\n", event.thread.0 - 1, event.op));
    actions.chain(["which sent\n".into()]).chain(events).collect()
}
