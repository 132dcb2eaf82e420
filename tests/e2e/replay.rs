//! `foresee replay` and `foresee convert`.

use std::io::Write;
use std::path::Path;

use crate::{assert_has, cli, cli_with_input, json, run, scenario, verdicts};

const TRACE: &str = "A|w(x)|1\nA|acq(m)|2\nA|rel(m)|3\n\nB|acq(m)|4\nB|rel(m)|5\nB|w(x)|6\nB|w(x)|6\n";

fn gzip(bytes: &[u8]) -> Vec<u8> {
    let mut encoder = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::fast());
    encoder.write_all(bytes).unwrap();
    encoder.finish().unwrap()
}

#[track_caller]
fn assert_refused(input: impl AsRef<[u8]>, cause: &str) {
    let outcome = cli_with_input("replay -", input);
    assert_eq!((outcome.code, &*outcome.stdout), (Some(2), ""));
    assert_has(&outcome.stderr, &["error: standard input", cause]);
}

#[test]
fn positions_are_lines_and_instances_merge_by_site() {
    let events = cli_with_input("replay - --format events", TRACE);
    assert_eq!((events.code, &*events.stdout), (Some(66), "7\n8\n"));
    let report = json(&cli_with_input("replay - --format json", TRACE).stdout);
    let finding = &report["findings"][0];
    assert_eq!(
        (verdicts(&report), &finding["count"], &finding["events"]),
        (vec!["predicted race".into()], &2.into(), &json("[1, 7]"))
    );
    assert_eq!([&report["schema"], &report["summary"]["events"], &report["summary"]["racy_events"]], [1, 7, 2]);
    assert_eq!(cli_with_input("replay - --engine shb", TRACE).code, Some(0));
}

#[test]
fn compressed_input_reads_like_plain_even_in_several_frames() {
    let (head, tail) = TRACE.as_bytes().split_at(20);
    let zstd = |bytes| zstd::encode_all(bytes, 0).unwrap();
    for input in [[gzip(head), gzip(tail)].concat(), [zstd(head), zstd(tail)].concat()] {
        assert_eq!(cli_with_input("replay - --format events", &input).stdout, "7\n8\n");
        assert_refused(&input[..input.len() - 3], "cannot undo");
    }
}

#[test]
fn each_limit_is_refused_by_name() {
    assert_refused("A|w(x)|1\nA|w(\u{1b}[2J|2\n", r":2: no `)` at the end of `w(\u{1b}[2J`");
    assert_refused("x".repeat(1 << 20), "longer than the limit of 64 KiB");
    assert_refused(
        (0..5000).map(|thread| format!("T{thread}|r(x)\n")).collect::<String>(),
        ":4097: over the limit of 4096 threads",
    );
    let nested: String = (0..140_000).map(|lock| format!("A|acq(L{lock})\n")).collect();
    assert_refused(nested, ":131073: over the limit of 131072 locks");
    let comments = zstd::encode_all(format!("#{}\n", " ".repeat(60_000)).repeat(100).as_bytes(), 1).unwrap();
    assert_refused(comments.repeat(200), "decompresses to over the limit");
}

#[test]
fn bad_usage_exits_2() {
    for words in [
        "replay no-such-file",
        "replay - --jobs 0",
        "replay - --engine fast",
        "merge no-such-file",
        "stress --shard 3/2 -- true",
    ] {
        let outcome = cli_with_input(words, "");
        assert_eq!(outcome.code, Some(2), "{words}");
        assert_has(&outcome.stderr, &["error: "]);
    }
}

#[test]
fn a_converted_dump_keeps_its_race_and_gains_none() {
    let folder = tempfile::tempdir().unwrap();
    let names = [
        "hidden_by_lock",
        "reversed_sections",
        "relaxed_flag fixed",
        "write_under_read_lock fixed",
        "std_scope",
        "sent_too_early fixed",
    ];
    let codes = names.map(|name| {
        scenario(name, &format!("dump={}/dump", folder.path().display()));
        let text = run(&mut cli(folder.path(), "convert dump --to std")).stdout;
        assert!(
            text.lines().all(|line| line.rsplit('|').next().unwrap().parse::<i32>().is_ok() && !line.contains(' '))
        );
        let replayed = cli_with_input("replay -", text);
        assert_eq!(replayed.stderr, "");
        replayed.code.unwrap()
    });
    assert_eq!(codes, [66, 66, 0, 0, 0, 0]);
}

/// The fixture has every kind of event and record. It must never be regenerated.
#[test]
fn a_dump_of_version_1_still_opens_whole() {
    let fixtures = Path::new(env!("CARGO_MANIFEST_DIR")).join("fixtures");
    let outcome = run(&mut cli(&fixtures, "replay version-1.dump --suspects"));
    assert_eq!((outcome.code, &*outcome.stderr), (Some(66), ""));
    assert_eq!(outcome.stdout, include_str!("../fixtures/version-1.txt"));
}
