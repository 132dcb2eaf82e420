//! A live run cuts its stream wherever the agent happened to look. That must change nothing.

use foresee_analysis::{
    AccessKind, Class, Config, Detector, Event, Finding, GivenUp, IllFormed, Kind, MemoryLimit, ObjectId, Op, Position,
    ThreadId,
};
use proptest::prelude::*;

use crate::generate::{Alphabet, traces, with_own_sites};
use crate::properties::seeded;
use crate::{failing, numbered, parse};

fn in_batches(config: &Config, events: &[Event], size: usize) -> (Vec<Finding>, GivenUp) {
    let (mut detector, mut findings) = (Detector::new(config.clone()), Vec::new());
    for batch in Vec::from_iter(numbered(events)).chunks(size) {
        detector.events(batch, &mut findings).unwrap();
    }
    (findings, detector.given_up())
}

/// Writes to enough cells that the detector fetches rows ahead.
fn crowd() -> Vec<Event> {
    let write = |number| (ThreadId(9), Op::Access(ObjectId::new(Class::Cell, number), AccessKind::Write));
    with_own_sites((100..7000).map(write))
}

proptest! {
    #![proptest_config(ProptestConfig { cases: seeded().cases / 8, ..seeded() })]

    #[test]
    fn the_size_of_batches_changes_no_result(
        events in traces(Alphabet::Crowded, 600),
        size in 1..200_usize,
        [crowded, suspects, tight] in any::<[bool; 3]>(),
    ) {
        let memory_limit = if tight { MemoryLimit(20 << 10) } else { Config::default().memory_limit };
        let config = Config { suspects, memory_limit, ..Config::default() };
        let events = if crowded { [crowd(), events].concat() } else { events };
        prop_assert_eq!(in_batches(&config, &events, size), in_batches(&config, &events, usize::MAX));
    }
}

#[test]
fn a_faulty_event_is_named_and_earlier_findings_stand() {
    let mut events = parse("T1|w(x); T2|w(x); T1|acq(l); T1|w(y); T2|w(y)");
    events.insert(3, Event { thread: events[1].thread, ..events[2] });
    let mut findings = Vec::new();
    let outcome = Detector::new(Config::default()).events(&Vec::from_iter(numbered(&events)), &mut findings);
    assert_eq!(outcome, Err((Position(4), IllFormed::LockTaken)));
    assert_eq!(failing(&findings, Kind::Race), [vec![1, 2]].into());
}
