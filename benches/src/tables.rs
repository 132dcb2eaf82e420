//! The benchmarks of the library and of replay. Each prints one table.

use std::fs::File;
use std::path::{Path, PathBuf};
use std::process::Command;

use crate::measure::{Bench, Build, TINY};
use crate::shapes::{self, Shape};

const MILLION: u64 = if TINY { 1000 } else { 1_000_000 };

pub fn header(columns: &[&str]) {
    println!("| {} |\n|{}", columns.join(" | "), "---|".repeat(columns.len()));
}

pub fn workload(program: &Path, name: &str, rounds: u64) -> Command {
    let mut command = Command::new(program);
    // With stock std, ThreadSanitizer's reports are false. And it would sleep a second if a thread outlived `main`.
    command.env("TSAN_OPTIONS", "report_bugs=0 atexit_sleep_ms=0").env_remove("FORESEE_OPTIONS");
    command.arg(name).arg(rounds.to_string());
    command
}

fn dump(bench: &Bench, shape: Shape, events: u64) -> PathBuf {
    let path = bench.file(&format!("{events}.dump"));
    shapes::write(shape, events, &path);
    path
}

pub fn live(bench: &Bench) {
    const ROUNDS: u64 = 4 * MILLION;
    let programs = [Build::Plain, Build::Tsan, Build::Foresee].map(|build| bench.workload(build));
    header(&["Workload", "Plain, ns a round", "ThreadSanitizer", "Foresee", "Foresee / ThreadSanitizer"]);
    for name in ["contended", "uncontended", "atomics", "channel", "64-threads"] {
        let times = bench.medians(programs.each_ref().map(|program| workload(program, name, ROUNDS)));
        let [plain, tsan, foresee] = times.map(|usage| usage.seconds * 1e9 / ROUNDS as f64);
        println!("| {name} | {plain:.0} | {tsan:.0} | {foresee:.0} | {:.2} |", foresee / tsan);
    }
}

pub fn replay(bench: &Bench) {
    const EVENTS: u64 = 10 * MILLION;
    let (dump, text) = (dump(bench, Shape::Counters, EVENTS), bench.file("counters.std"));
    assert!(
        bench
            .cli("convert", &dump)
            .args(["--to", "std"])
            .stdout(File::create(&text).unwrap())
            .status()
            .unwrap()
            .success()
    );
    let [from_text, from_dump] = bench.medians([bench.cli("replay", &text), bench.cli("replay", &dump)]);
    let rapid = std::env::var_os("RAPID_CLASSPATH").map(|classes| {
        bench.once(Command::new("java").arg("-cp").arg(classes).args(["SHB", "-f", "std", "-p"]).arg(&text)).seconds
    });
    header(&["10 million events", "Seconds", "Million events a second", "Times RAPID's speed", "Bytes an event"]);
    for (name, seconds, file) in [
        ("RAPID's SHB, STD", rapid, &text),
        ("Foresee, STD", Some(from_text.seconds), &text),
        ("Foresee, dump", Some(from_dump.seconds), &dump),
    ] {
        let Some(seconds) = seconds else { continue };
        let ratio = rapid.map_or("not run".into(), |rapid| format!("{:.0}", rapid / seconds));
        let (rate, size) = (EVENTS as f64 / seconds / 1e6, file.metadata().unwrap().len() as f64 / EVENTS as f64);
        println!("| {name} | {seconds:.2} | {rate:.1} | {ratio} | {size:.1} |");
    }
}

pub fn engines(bench: &Bench) {
    const EVENTS: u64 = 10 * MILLION;
    let (dump, engines) = (dump(bench, Shape::CountersAndOwnCells, EVENTS), ["shb", "prefix", "granular"]);
    let runs = bench.medians(engines.map(|engine| {
        let mut replay = bench.cli("replay", &dump);
        replay.args(["--engine", engine]);
        replay
    }));
    header(&["Engine", "Million events a second", "Time over that of `shb`"]);
    for (engine, run) in engines.iter().zip(&runs) {
        println!("| {engine} | {:.1} | {:.2} |", EVENTS as f64 / run.seconds / 1e6, run.seconds / runs[0].seconds);
    }
}

pub fn scaling(bench: &Bench) {
    header(&["Shape", "ns an event at 4 million", "At 16 million", "Ratio", "Resets at 16 million", "Peak MiB"]);
    for shape in [Shape::Counters, Shape::HandOverHand, Shape::RepeatedRace, Shape::ManyThreads, Shape::ManyCells] {
        let [(short, ..), (long, resets, peak)] = [4 * MILLION, 16 * MILLION].map(|events| {
            let usage = bench.once(bench.cli("replay", &dump(bench, shape, events)).args(["--format", "json"]));
            let report: serde_json::Value = serde_json::from_str(&usage.stdout).unwrap();
            (usage.seconds * 1e9 / events as f64, report["summary"]["given_up"]["resets"].clone(), usage.peak_mib)
        });
        println!("| {shape:?} | {short:.0} | {long:.0} | {:.2} | {resets} | {peak:.0} |", long / short);
    }
}

pub fn memory(bench: &Bench) {
    header(&["Run", "Peak MiB", "At ten times the length", "Ratio", "Planted races found"]);
    for shape in [Shape::Counters, Shape::ReadOnly, Shape::HandOverHand] {
        let [short, long] = [MILLION, 10 * MILLION]
            .map(|events| bench.once(bench.cli("replay", &dump(bench, shape, events)).args(["--format", "events"])));
        let (found, ratio) = (long.stdout.lines().count(), long.peak_mib / short.peak_mib);
        println!(
            "| {shape:?}, 1 million events | {:.1} | {:.1} | {ratio:.2} | {found} of 2 |",
            short.peak_mib, long.peak_mib
        );
    }
    let program = bench.workload(Build::Foresee);
    for (name, rounds) in [("short-lived-threads", MILLION / 100), ("short-lived-objects", MILLION)] {
        let [short, long] =
            [rounds, 10 * rounds].map(|rounds| bench.once(&mut workload(&program, name, rounds)).peak_mib);
        println!("| {rounds} {name}, live | {short:.1} | {long:.1} | {:.2} | |", long / short);
    }
}

pub fn nfa(bench: &Bench) {
    /// Racy events, and where it took long its seconds, from Table 1 of Ang, Farzan and Mathur.
    const PAPER: [(&str, usize, Option<f64>); 7] = [
        ("account", 3, None),
        ("bubblesort", 367, Some(31.0)),
        ("bufwriter", 8, None),
        ("ftpserver", 85, Some(309.0)),
        ("luindex", 15, None),
        ("producerconsumer", 1, None),
        ("raytracer", 8, None),
    ];
    let Some(shared) = std::env::var_os("FORESEE_SHARED") else {
        return println!("Not run: FORESEE_SHARED is not set.");
    };
    header(&["Trace", "Racy events in the paper", "Found", "Milliseconds", "Times the paper's speed"]);
    for (name, published, paper_seconds) in PAPER {
        let mut command = bench.cli("replay", &Path::new(&shared).join(format!("traces/races/{name}.std")));
        let found = bench.once(command.args(["--engine", "nfa", "--format", "events"])).stdout.lines().count();
        let [seconds] = bench.medians([command]).map(|usage| usage.seconds);
        let ratio = paper_seconds.map(|paper| format!("{:.0}", paper / seconds)).unwrap_or_default();
        println!("| {name} | {published} | {found} | {:.0} | {ratio} |", seconds * 1e3);
    }
}
