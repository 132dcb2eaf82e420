use foresee_analysis::{
    AccessKind, Class, ContextId, Edge, Event, Hang, Joined, Mode, Moment, ObjectId, Op, Order, Pair, Sleeper, ThreadId,
};
use foresee_trace::dump::{MAGIC, Writer};
use foresee_trace::{Context, Detail, Frame, Names, RacePolicy, Site, ThreadInfo};
use proptest::prelude::*;
use proptest::sample::{Index, select};

use crate::{error, read, seeded};

struct Invented;

impl Names for Invented {
    fn context(&self, id: ContextId) -> Context {
        let site = Some(Site { file: "src/é.rs".into(), line: id.0, column: 9 });
        let stack =
            vec![Frame { function: "inner".into(), site: site.clone() }, Frame { function: "0x1".into(), site: None }];
        Context {
            detail: [None, Some(Detail::Free), Some(Detail::Heap(id.0.into()))][id.0 as usize % 3],
            declared_as: (id.0 % 3 == 2).then(|| "Account.balance".into()),
            site,
            stack,
            label: Some("span".into()),
            policy: [RacePolicy::Tracked, RacePolicy::Accepted, RacePolicy::AddressOnly][id.0 as usize % 3],
        }
    }

    fn thread(&self, _: ThreadId) -> ThreadInfo {
        ThreadInfo::default()
    }
}

fn events() -> impl Strategy<Value = Vec<Event>> {
    let parts = (select(&Class::ALL), any::<u64>(), 0..4_usize, any::<Index>(), 0..3_u64, 0..2000_u32);
    let event = parts.prop_map(|(class, number, how, which, thread, context)| {
        let (id, other) = (ObjectId::new(class, number), ThreadId(number));
        let (order, mode) = (Order::ALL[how], [Mode::Exclusive, Mode::Shared][how % 2]);
        let (moment, kind) = (Moment::from_bits(number), AccessKind::ALL[how % 2]);
        let ops = [
            &[Op::Access(id, AccessKind::ALL[how]), Op::Fence(order)][..],
            &[Op::Request, Op::Acquire, Op::TryAcquire].map(|op| op(id, mode)),
            &[Op::Load, Op::Store, Op::Update].map(|op| op(id, order)),
            &[Op::Busy, Op::Release, Op::GuardedRead, Op::GuardedWrite, Op::Signal].map(|op| op(id)),
            &[Op::Await, Op::Describe, Op::Claim, Op::Free, Op::UnseenAccess, Op::Unrecognised].map(|op| op(id)),
            &[Op::Fork, Op::Join, Op::MaybeAfter].map(|op| op(other)),
            &[Op::Stall, Op::Exit, Op::MaybeAfterAll, Op::Nop, Op::SawAnyThread, Op::Pin],
            &[Op::Begin(moment), Op::Follow(moment, Edge::ALL[how]), Op::Within(number), Op::Earlier(moment, kind)],
            &[Op::Asleep(Sleeper::Joining(Joined(other))), Op::Asleep(Sleeper::Task), Op::Hang(Hang::ALL[how % 3])],
            &Pair::ALL.map(|pair| Op::Conflict(id, kind, pair)),
        ];
        Event { thread: ThreadId(thread), op: *which.get(&ops.concat()), context: ContextId(context) }
    });
    prop::collection::vec(event, 1..40)
}

/// A dump with a chunk for every five events.
fn dump(events: &[Event]) -> Vec<u8> {
    let mut writer = Writer::new(Vec::new()).unwrap();
    writer.thread_name(ThreadId(1), "worker");
    for chunk in events.chunks(5) {
        chunk.iter().for_each(|event| writer.event(event, &Invented).unwrap());
        writer.flush().unwrap();
    }
    writer.finish().unwrap()
}

/// A dump of one chunk whose checksums hold, whatever it says.
fn sealed(length: u32, payload: &[u8]) -> Vec<u8> {
    let sums = [length.to_le_bytes(), crc32fast::hash(payload).to_le_bytes()].concat();
    let seal = crc32fast::hash(&[&[0; 8], &sums[..]].concat()).to_le_bytes();
    [&MAGIC[..], &[1, 0, 0, 0], &sums, &seal, payload].concat()
}

#[test]
fn a_newer_version_and_a_huge_chunk_are_refused_by_name() {
    assert!(error(&[&MAGIC[..], &[2, 0, 0, 0]].concat()).contains("format version 2"));
    assert!(error(&sealed(u32::MAX, &[])).contains("over the limit of 16 MiB"));
}

#[test]
fn an_unknown_note_is_skipped_but_an_unknown_event_is_not() {
    assert!(read(&sealed(6, &[0xF0, 2, 9, 9, 0x83, 0])).unwrap().1.warnings().is_empty());
    assert!(error(&sealed(3, &[0x7F, 1, 0])).contains("unknown kind"));
}

proptest! {
    #![proptest_config(seeded())]

    #[test]
    fn events_and_names_come_back(events in events()) {
        let bytes = dump(&events);
        let (back, reader) = read(&bytes).unwrap();
        prop_assert_eq!(&back.iter().map(|(_, event)| *event).collect::<Vec<_>>(), &events);
        for id in events.iter().map(|event| event.context).filter(|&id| id != ContextId::NONE) {
            prop_assert_eq!(reader.names().context(id), Invented.context(id));
        }
        prop_assert_eq!(reader.names().thread(ThreadId(1)).name.unwrap(), "worker");
        prop_assert!(reader.warnings().is_empty());
    }

    #[test]
    fn a_cut_dump_gives_its_whole_chunks_and_a_warning(events in events(), cut in any::<Index>()) {
        let bytes = dump(&events);
        let (back, reader) = read(&bytes[..12 + cut.index(bytes.len() - 12)]).unwrap();
        prop_assert!(back.len() % 5 == 0 || back.len() == events.len());
        prop_assert!(back.iter().zip(&events).all(|((_, back), event)| back == event));
        prop_assert!(reader.warnings()[0].contains("cut short"));
    }

    #[test]
    fn a_damaged_byte_is_an_error(events in events(), place in any::<Index>(), change in 1..=255_u8) {
        let mut bytes = dump(&events);
        *place.get_mut(&mut bytes) ^= change;
        prop_assert!(read(&bytes).is_err());
    }

    #[test]
    fn any_payload_gives_events_or_names_its_chunk(payload in prop::collection::vec(prop_oneof![any::<u8>(), 0..4_u8, 0x80..0x84_u8], 0..60)) {
        match read(&sealed(payload.len() as u32, &payload)) {
            Ok((events, _)) => prop_assert!(events.len() <= payload.len() / 2),
            Err(error) => prop_assert!(error.cause.contains("damaged in chunk 1")),
        }
    }
}
