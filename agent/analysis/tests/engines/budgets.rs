//! What is still found when memory runs short, or a slot is used again.

use foresee_analysis::{
    AccessKind, Class, Config, Detector, EngineKind, Event, Kind, MemoryLimit, Mode, ObjectId, Op, Position, Status,
    ThreadId,
};

use crate::generate::with_own_sites;
use crate::properties::shelving;
use crate::{config, detect, detect_and_count, failing, numbered, parse};

const T: [ThreadId; 4] = [ThreadId(0), ThreadId(1), ThreadId(2), ThreadId(3)];

/// T1 ends, and T0 learns of it without a join. T2 then gets T1's slot, and writes `x` at position 6.
fn after_reuse(rest: &[(ThreadId, Op)]) -> Vec<Event> {
    let signal = ObjectId::new(Class::Signal, 0);
    let start = [(T[0], Op::Fork(T[1])), (T[1], Op::Signal(signal)), (T[1], Op::Exit), (T[0], Op::Await(signal))];
    with_own_sites(start.into_iter().chain([(T[0], Op::Fork(T[2])), (T[2], write_x())]).chain(rest.iter().copied()))
}

fn write_x() -> Op {
    parse("T0|w(x)")[0].op
}

/// Each way in which `waiter` can put a write of `x` after T1.
fn ways_to_follow(waiter: ThreadId) -> [Vec<Event>; 3] {
    [(Op::Join(T[1]), waiter), (Op::MaybeAfter(T[1]), waiter), (Op::Fork(T[1]), T[1])]
        .map(|(op, writer)| after_reuse(&[(waiter, op), (writer, write_x())]))
}

#[test]
fn following_a_thread_late_hides_no_race_with_the_next_owner_of_its_slot() {
    for events in ways_to_follow(T[0]) {
        for engine in [EngineKind::Shb, EngineKind::Prefix, EngineKind::Granular, EngineKind::Nfa] {
            let (found, given_up) = detect_and_count(config(engine), &events);
            assert_eq!(Vec::from_iter(failing(&found, Kind::Race)), [[6, 8]], "{engine:?}: {events:?}");
            assert_eq!(given_up.threads, u64::from(engine == EngineKind::Nfa), "{engine:?}: {events:?}");
        }
    }
}

#[test]
fn following_a_thread_late_is_counted_where_it_may_hide_a_race() {
    let runs_on = after_reuse(&[(T[1], write_x())]);
    for events in ways_to_follow(T[3]).into_iter().chain([runs_on]) {
        let (found, given_up) = detect_and_count(Config::default(), &events);
        assert_eq!((found, given_up.threads), (vec![], 1), "{events:?}");
    }
}

#[test]
fn a_forgotten_thread_is_followed_as_a_remembered_one_is() {
    let many = String::from_iter((10..4200).map(|thread| format!("T0|fork(T{thread})|1\nT0|join(T{thread})|1\n")));
    for (joiner, races, merged) in [("T0", 1, 0), ("T3", 0, 1)] {
        let end = format!("T0|fork(T2)|1\nT2|w(x)|2\n{joiner}|join(T10)|1\n{joiner}|w(x)|3");
        let (mut detector, mut found) = (Detector::new(Config::default()), vec![]);
        detector.events(&read_all(&format!("T3|r(y)|1\n{many}{end}")), &mut found).unwrap();
        assert_eq!((found.len(), detector.given_up().threads), (races, merged));
    }
}

#[test]
fn a_thread_that_ends_in_a_section_gives_up_its_slot_when_the_section_ends() {
    let lock = ObjectId::new(Class::Lock, 1);
    for end in [Op::Release(lock), Op::Free(lock)] {
        let life = |child| {
            let acquire = Op::Acquire(lock, Mode::Exclusive);
            [(T[0], Op::Fork(child)), (child, acquire), (child, Op::Exit), (T[0], end)]
        };
        let events = with_own_sites((1..5000).map(ThreadId).flat_map(life));
        let outcome = Detector::new(Config::default()).events(&Vec::from_iter(numbered(&events)), &mut vec![]);
        assert_eq!(outcome, Ok(()), "{end:?}");
    }
}

fn read_all(text: &str) -> Vec<(Position, Event)> {
    let mut reader = foresee_trace::Reader::new(text.as_bytes()).unwrap();
    Vec::from_iter(std::iter::from_fn(|| reader.next_batch().unwrap()).flatten())
}

#[test]
fn a_late_join_keeps_a_cycle_from_being_suspected() {
    let first = "T0|fork(T1);T1|acq(a);T1|acq(b);T1|rel(b);T1|rel(a);T1|w(x);T3|join(T1);T0|r(x);T0|fork(T2)";
    for (join, suspected) in [("", 1), ("T0|join(T1);", 0)] {
        let found = detect(config(EngineKind::Granular), &parse(&format!("{first};{join}T0|acq(b);T0|acq(a)")));
        assert_eq!(found.iter().filter(|it| it.kind == Kind::Deadlock).count(), suspected, "{found:?}");
    }
}

/// Shelves at every point in turn. Whatever is predicted must have a valid witness.
fn assert_valid_with_shelving(events: &[Event]) {
    for (engine, every) in
        [EngineKind::Granular, EngineKind::Nfa].into_iter().flat_map(|it| (1..12).map(move |n| (it, n)))
    {
        detect(shelving(config(engine), every), events);
    }
}

#[test]
fn a_grain_does_not_move_its_write_past_a_shelved_one_that_it_reads() {
    let writes = "T1|acq(a);T1|acq(b);T1|w(y);T1|rel(b);T2|acq(b);T2|w(y);T2|rel(b)";
    assert_valid_with_shelving(&parse(&format!("{writes};T1|r(y);T1|w(x);T1|rel(a);T3|acq(a);T3|rel(a);T3|w(x)")));
}

#[test]
fn a_change_to_a_shelved_cell_is_no_part_of_the_second_grain() {
    // The lead-in lets `y` be shelved and `x` not.
    let trace = "T3|r(z);".repeat(8) + "T1|acq(l);T1|r(y);T1|w(x);T1|rel(l);T2|r(y);T2|acq(l);T2|w(y);T3|w(y);T3|r(x)";
    let mut events = parse(&trace);
    let Op::Access(y, _) = events[15].op else { panic!("{events:?}") };
    events[15].op = Op::Access(y, AccessKind::Modify);
    assert_valid_with_shelving(&events);
}

#[test]
fn many_guarded_cells_need_no_reset() {
    let section =
        |cell: u32| format!("T{0}|acq(L1)|2;T{0}|r(V{cell})|3;T{0}|w(V{cell})|4;T{0}|rel(L1)|5;", 2 + cell % 2);
    let counting = String::from_iter((10..20_010).chain(20..10_000).map(section));
    let (early, late) = ("T0|w(V0)|1;T0|acq(L0)|1;T0|rel(L0)|1;", "T1|acq(L0)|6;T1|rel(L0)|6;T1|w(V0)|6;T1|w(V10)|7");
    let events = read_all(&format!("{early}{counting}{late}").replace(';', "\n"));

    let (mut detector, mut found) =
        (Detector::new(Config { memory_limit: MemoryLimit(4 << 20), ..Config::default() }), vec![]);
    detector.events(&events, &mut found).unwrap();
    assert_eq!(Vec::from_iter(found.iter().map(|it| it.status)), [Status::Predicted, Status::Observed]);
    let given_up = detector.given_up();
    assert!(given_up.resets == 0 && given_up.accesses > 10_000, "{given_up:?}");
}
