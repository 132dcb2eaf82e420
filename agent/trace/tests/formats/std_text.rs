use foresee_analysis::{ContextId, Op};
use proptest::prelude::*;

use crate::{error, read, seeded};

const CLEAN: &str = "T0|fork(T1)|1\nT0|acq(m)|2\nT0|w(x)|3\nT0|rel(m)|4\nT1|r(x)|Main.java:5\nT0|join(T1)|6\n";

fn ops(text: &str) -> Vec<Op> {
    read(text.as_bytes()).unwrap().0.iter().map(|(_, event)| event.op).collect()
}

fn utf16(text: &str, bytes: fn(u16) -> [u8; 2]) -> Vec<u8> {
    text.encode_utf16().flat_map(bytes).collect()
}

#[test]
fn saved_forms_read_like_the_clean_file() {
    let marked = format!("\u{FEFF}{CLEAN}");
    let forms = [
        marked.clone().into_bytes(),
        utf16(&marked, u16::to_le_bytes),
        utf16(&marked, u16::to_be_bytes),
        utf16(CLEAN, u16::to_le_bytes),
        utf16(CLEAN, u16::to_be_bytes),
        CLEAN.replace('\n', "\r\n").into(),
        CLEAN.replace('\n', "\r\r\n").into(),
        CLEAN.replace('\n', "\r").into(),
        CLEAN.replace('\n', "|\n").into(),
        CLEAN.trim_end().into(),
        CLEAN.replace('|', " |\t").replace('(', " ( ").replace('\n', "\u{A0}\n ").into(),
        CLEAN.replace("acq", "ACQ").replace("w(", "W(").replace("fork", "Fork").into(),
        CLEAN.replace("(T1)", "(1)").into(),
    ];
    let clean = read(CLEAN.as_bytes()).unwrap().0;
    assert_eq!(clean.len(), 6);
    for form in forms {
        assert_eq!(read(&form).unwrap().0, clean, "{:?}", String::from_utf8_lossy(&form));
    }
}

#[test]
fn positions_are_line_numbers_and_sites_are_optional() {
    let (events, reader) = read(b"# title\n\nT0|w(x)\n// note\nT0|begin|\n").unwrap();
    let seen: Vec<_> = events.iter().map(|(position, event)| (position.0, event.context)).collect();
    assert_eq!(seen, [(3, ContextId::NONE), (5, ContextId::NONE)]);
    assert_eq!(reader.events(), 2);
}

#[test]
fn line_ends_that_straddle_a_block_count_once() {
    for padding in 0..12 {
        let text = format!("#{}\r\n{}", " ".repeat(padding), "T0|w(x)|1\r\n".repeat(30_000));
        assert_eq!(read(text.as_bytes()).unwrap().0.last().unwrap().0.0, 30_001);
    }
}

#[test]
fn threads_that_differ_only_by_their_stem_stay_apart() {
    let (events, reader) = read(b"T1|w(x)|1\n1|w(x)|2\n").unwrap();
    let names: Vec<_> = events.iter().map(|(_, event)| reader.names().thread(event.thread).name.unwrap()).collect();
    assert_eq!(names, ["T1", "1"]);
}

#[test]
fn a_fork_by_number_reaches_its_thread_in_either_spelling() {
    for text in ["T1|fork(2)\nT2|w(x)", "T1|fork(2)\n2|w(x)", "1|fork(2)\nT2|w(x)", "T1|fork(1)\n1|w(x)"] {
        let events = read(text.as_bytes()).unwrap().0;
        let [.., (_, fork), (_, write)] = events[..] else { panic!("{text}") };
        assert_eq!((fork.thread, fork.op), (events[0].1.thread, Op::Fork(write.thread)), "{text}");
        assert_ne!(fork.thread, write.thread);
    }
}

#[test]
fn only_the_outermost_of_reentrant_acquires_counts() {
    let ops = ops("A|acq(m)\nA|req(m)\nA|acq(m)\nA|rel(m)\nA|rel(m)\n");
    assert!(matches!(ops[..], [Op::Acquire(..), Op::Nop, Op::Nop, Op::Nop, Op::Release(_)]), "{ops:?}");
}

#[test]
fn taking_a_held_lock_ends_its_section_with_one_warning() {
    let (events, reader) = read(b"A|acq(m)\nB|acq(m)\nC|acq(m)\nC|rel(m)\nB|rel(m)\nA|rel(m)\n").unwrap();
    let releases = events.iter().filter(|(_, event)| matches!(event.op, Op::Release(_)));
    assert_eq!(releases.map(|(position, _)| position.0).collect::<Vec<_>>(), [2, 3, 4]);
    assert!(matches!(reader.warnings(), [warning] if warning.starts_with("event 2 acquires")));
    assert!(read(b"A|rel(m)").unwrap().1.warnings()[0].starts_with("event 1 releases"));
}

#[test]
fn a_malformed_line_is_named_with_its_cause() {
    let cases = [
        ("T0 w(x) 1", "expected `thread|operation(operand)|site`"),
        ("T0|write(x)|1", "unknown operation `write`"),
        ("T0|w(x|1", "no `)`"),
        ("T0|w()|1", "no operand"),
        ("|w(x)|1", "no thread"),
        ("T0|w(x)|1T1|w(x)|2", "more than three fields"),
        (&"x".repeat(1 << 20), "longer than the limit of 64 KiB"),
    ];
    for (line, cause) in cases {
        let message = error(format!("T0|w(x)|1\n{line}\n").as_bytes());
        assert!(message.starts_with("line 2: ") && message.contains(cause), "{message}");
    }
}

proptest! {
    #![proptest_config(seeded())]

    #[test]
    fn every_line_is_an_event_a_comment_or_an_error(
        lines in prop::collection::vec(r"([T0-9 #]{0,3}\|(r|w|acq|rel|req|fork|join|end|x)\(?[a-c0-9(]{0,2}\)?\|?[0-9|é]{0,2})?", 0..4)
    ) {
        let is_event = |line: &&String| !line.trim().is_empty() && !line.trim().starts_with('#');
        match read(lines.join("\n").as_bytes()) {
            Ok((_, reader)) => prop_assert_eq!(reader.events(), lines.iter().filter(is_event).count() as u64),
            Err(error) => prop_assert!(is_event(&&lines[error.line.unwrap() as usize - 1])),
        }
    }

    #[test]
    fn arbitrary_bytes_give_ascending_events_or_a_cause(bytes in prop::collection::vec(any::<u8>(), 0..200)) {
        match read(&bytes) {
            Ok((events, _)) => prop_assert!(events.is_sorted_by_key(|(position, _)| *position)),
            Err(error) => prop_assert!(!error.cause.is_empty()),
        }
    }
}
