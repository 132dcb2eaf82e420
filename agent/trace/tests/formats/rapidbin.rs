use foresee_analysis::{AccessKind, Op};
use foresee_trace::Format;
use proptest::prelude::*;

use crate::{error, read, seeded};

fn file(promised: usize, words: &[u64]) -> Vec<u8> {
    let header = [&[0, 2, 0, 0, 0, 1, 0, 0, 0, 1][..], &(promised as u64).to_be_bytes()].concat();
    header.into_iter().chain(words.iter().flat_map(|word| word.to_be_bytes())).collect()
}

#[test]
fn fields_are_read_from_their_bits() {
    let bytes = file(1, &[1023 | 3 << 10 | 17 << 14 | 32767 << 48]);
    let (events, reader) = read(&bytes).unwrap();
    let (names, event) = (reader.names(), events[0].1);
    let Op::Access(cell, AccessKind::Write) = event.op else { panic!("{event:?}") };
    assert_eq!(reader.format(), Format::RapidBin);
    assert_eq!(names.thread(event.thread).name.unwrap(), "T1023");
    assert_eq!(names.object(cell).unwrap(), "V17");
    assert_eq!(names.context(event.context).site.unwrap().file, "32767");
}

#[test]
fn a_wrong_count_or_operation_is_an_error() {
    assert!(error(&file(2, &[0])).contains("promises 2 events, but the file ends after 1"));
    assert!(error(&file(1, &[0, 0])).contains("goes on past them"));
    assert!(error(&file(2, &[0, 12 << 10])).contains("event 2 has the unknown RapidBin operation 12"));
    assert!(error(&file(0, &[])[..15]).contains("header is cut short"));
}

proptest! {
    #![proptest_config(seeded())]

    #[test]
    fn words_are_read_exactly_when_their_operations_exist(words in prop::collection::vec(any::<u64>(), 0..5)) {
        let valid = words.iter().all(|word| word >> 10 & 15 < 10);
        let count = read(&file(words.len(), &words)).ok().map(|(_, reader)| reader.events());
        prop_assert_eq!(count, valid.then_some(words.len() as u64));
    }
}
