//! What is still found when memory runs short.

use foresee_analysis::{Config, Detector, MemoryLimit, Status};

#[test]
fn many_guarded_cells_need_no_reset() {
    let section =
        |cell: u32| format!("T{0}|acq(L1)|2;T{0}|r(V{cell})|3;T{0}|w(V{cell})|4;T{0}|rel(L1)|5;", 2 + cell % 2);
    let counting = String::from_iter((10..20_010).chain(20..10_000).map(section));
    let (early, late) = ("T0|w(V0)|1;T0|acq(L0)|1;T0|rel(L0)|1;", "T1|acq(L0)|6;T1|rel(L0)|6;T1|w(V0)|6;T1|w(V10)|7");
    let text = format!("{early}{counting}{late}").replace(';', "\n");
    let mut reader = foresee_trace::Reader::new(text.as_bytes()).unwrap();
    let events = Vec::from_iter(std::iter::from_fn(|| reader.next_batch().unwrap()).flatten());

    let (mut detector, mut found) =
        (Detector::new(Config { memory_limit: MemoryLimit(4 << 20), ..Config::default() }), vec![]);
    detector.events(&events, &mut found).unwrap();
    assert_eq!(Vec::from_iter(found.iter().map(|it| it.status)), [Status::Predicted, Status::Observed]);
    let given_up = detector.given_up();
    assert!(given_up.resets == 0 && given_up.accesses > 10_000, "{given_up:?}");
}
