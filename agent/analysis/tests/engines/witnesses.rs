//! The checker accepts what the engines prove, and nothing that has been tampered with.

use foresee_analysis::check::Flaw;
use foresee_analysis::{EngineKind, Finding, Kind, Position, Status, Stop, ThreadId};

use crate::{checker, config, detect, failing, parse};

/// The paper's σ7: the second section must run first, and the first may not be cut short.
const REVERSED: &str = "T1|acq(l);T1|w(z);T1|r(z);T1|w(x);T1|rel(l);T2|acq(l);T2|w(z);T2|rel(l);T2|w(x)";

#[test]
fn reversed_sections_need_a_grain() {
    let events = parse(REVERSED);
    let races = |engine| Vec::from_iter(failing(&detect(config(engine), &events), Kind::Race));
    assert_eq!(races(EngineKind::Granular), [[4, 9]]);
    assert_eq!(races(EngineKind::Nfa), [[4, 9]]);
    assert!(races(EngineKind::Prefix).is_empty());
}

#[test]
fn the_manuals_trace_gets_the_verdicts_that_it_gives() {
    use EngineKind::*;
    let trace = "T1|w(a);T1|acq(l);T1|w(b);T1|rel(l);T2|acq(l);T2|rel(l);T2|w(a);T2|w(b)";
    let races = |text: &str, engine| Vec::from_iter(failing(&detect(config(engine), &parse(text)), Kind::Race));
    for (engine, count) in [(Shb, 0), (Prefix, 1), (Granular, 2), (Nfa, 2)] {
        assert_eq!(races(trace, engine), [[1, 7], [3, 8]][..count], "{engine:?}");
        assert!(races(&trace.replace("T2|rel", "T2|r(b);T2|rel"), engine).is_empty(), "{engine:?}");
    }
}

#[test]
fn a_grain_does_not_move_its_write_past_one_that_it_reads() {
    let events = parse("T1|acq(l);T1|w(y);T2|w(y);T1|r(y);T1|w(x);T1|rel(l);T2|acq(l);T2|rel(l);T2|w(x)");
    for engine in [EngineKind::Granular, EngineKind::Nfa] {
        assert_eq!(Vec::from_iter(failing(&detect(config(engine), &events), Kind::Race)), [[2, 3], [3, 4]]);
    }
}

#[test]
fn a_read_of_the_first_grains_write_moves_too() {
    let races = |text: &str| Vec::from_iter(failing(&detect(config(EngineKind::Granular), &parse(text)), Kind::Race));
    let trace = "T1|acq(l);T1|w(z);T1|w(y);T1|w(x);T1|rel(l);T2|acq(l);T2|w(z);T2|rel(l);T2|r(y);T2|r(y);T2|r(x)";
    assert!(races(trace).contains(&vec![4, 11]));
    // Moved last, the first grain would overwrite the `z` that this read saw.
    assert!(!races(&trace.replace("r(y);T2|r(x)", "r(z);T2|r(x)")).contains(&vec![4, 11]));
}

#[test]
fn a_tampered_witness_is_rejected() {
    let events = parse(REVERSED);
    let finding = detect(config(EngineKind::Granular), &events).remove(0);
    assert_eq!(finding.status, Status::Predicted);
    let verdict = |tamper: &dyn Fn(&mut Finding)| {
        let mut forged = finding.clone();
        tamper(&mut forged);
        checker(&events).check(&forged)
    };
    let (first, second) = (finding.parties[0].thread, finding.parties[1].thread);
    let reorder = |prefix: &[(ThreadId, u64)], grain: &[(ThreadId, u64)]| {
        let stops = |stops: &[(ThreadId, u64)]| {
            stops.iter().map(|&(thread, through)| Stop { thread, through: Position(through) }).collect()
        };
        verdict(&|forged| {
            forged.witness = Some(foresee_analysis::Witness { prefix: stops(prefix), grain: stops(grain) })
        })
    };
    assert_eq!(reorder(&[(second, 8)], &[(first, 3)]), Ok(()));
    assert_eq!(reorder(&[(first, 3), (second, 8)], &[]), Err(Flaw::WrongLockState(Position(6))));
    assert_eq!(reorder(&[(second, 8)], &[(first, 2)]), Err(Flaw::NotNext(Position(4))));
    assert_eq!(reorder(&[(second, 8)], &[(first, 4)]), Err(Flaw::NotNext(Position(4))));
    assert_eq!(verdict(&|forged| forged.witness = None), Err(Flaw::Missing));
    assert_eq!(verdict(&|forged| forged.kind = Kind::Deadlock), Err(Flaw::Harmless));
}

#[test]
fn a_witness_is_rejected_for_a_trace_that_orders_its_threads() {
    let finding = detect(config(EngineKind::Granular), &parse(REVERSED)).remove(0);
    let verdict = |from, to| checker(&parse(&REVERSED.replace(from, to))).check(&finding);
    assert_eq!(verdict("T2|w(z)", "T2|r(z)"), Err(Flaw::WrongWrite(Position(7))));
    assert_eq!(verdict("T1|r(z)", "T1|fork(T2)"), Err(Flaw::TooEarly(Position(6))));
    assert_eq!(verdict("T2|w(x)", "T2|w(y)"), Err(Flaw::Harmless));
}
