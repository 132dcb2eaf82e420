//! Finding an object's marks in the log.
//!
//! Most objects have a few marks, which are linked in a chain and read one by one. Only an object with many gets a
//! list for each thread to search. Lists for every object would take ten times the memory of the log.
//!
//! An object that is freed and comes back under the same id shares its marks, which can only hide a race.

use rustc_hash::FxHashMap;
use smallvec::SmallVec;

use super::{Mark, MarkKind};
use crate::clock::Clock;
use crate::event::{ObjectId, Position};
use crate::slots::ThreadSlot;

/// The most marks in a chain.
const CHAIN_LIMIT: u8 = 8;

#[derive(Default)]
pub(super) struct Index {
    objects: FxHashMap<ObjectId, Entry>,
    /// For each mark so far, the place in the log of the one before it in its chain.
    links: Vec<u32>,
    lists: Vec<Lists>,
}

#[derive(Clone, Copy)]
enum Entry {
    Chain {
        latest: u32,
        length: u8,
    },
    /// A place in [`Index::lists`].
    Lists(u32),
}

/// One object's marks: for each kind, the threads in order, each with its positions in order.
#[derive(Default)]
struct Lists([Vec<(ThreadSlot, SmallVec<[Position; 2]>)>; MarkKind::COUNT]);

impl Index {
    /// Takes in the marks that were appended to `log` since the last call.
    pub fn update(&mut self, log: &[Mark]) {
        for (place, mark) in log.iter().enumerate().skip(self.links.len()) {
            let entry = self.objects.entry(mark.object).or_insert(Entry::Chain { latest: 0, length: 0 });
            let mut link = 0;
            match *entry {
                Entry::Chain { latest, length } if length < CHAIN_LIMIT => {
                    (*entry, link) = (Entry::Chain { latest: narrow(place), length: length + 1 }, latest);
                }
                Entry::Chain { latest, length } => {
                    let earlier: SmallVec<[_; CHAIN_LIMIT as usize]> =
                        chain(log, &self.links, latest, length).collect();
                    let mut lists = Lists::default();
                    earlier.into_iter().rev().chain([mark]).for_each(|mark| lists.push(mark));
                    *entry = Entry::Lists(narrow(self.lists.len()));
                    self.lists.push(lists);
                }
                Entry::Lists(lists) => self.lists[lists as usize].push(mark),
            }
            self.links.push(link);
        }
    }

    pub fn within(&self, log: &[Mark], cut: &Clock, object: ObjectId, kind: MarkKind, after: Position) -> bool {
        debug_assert_eq!(self.links.len(), log.len(), "the index is up to date");
        self.objects.get(&object).is_some_and(|entry| match *entry {
            Entry::Chain { latest, length } => chain(log, &self.links, latest, length)
                .any(|mark| mark.kind == kind && mark.position > after && cut.covers(mark.thread, mark.position)),
            Entry::Lists(lists) => self.lists[lists as usize].within(cut, kind, after),
        })
    }
}

impl Lists {
    fn push(&mut self, mark: &Mark) {
        let threads = &mut self.0[mark.kind as usize];
        match threads.binary_search_by_key(&mark.thread, |(thread, _)| *thread) {
            Ok(found) => threads[found].1.push(mark.position),
            Err(place) => threads.insert(place, (mark.thread, SmallVec::from_slice(&[mark.position]))),
        }
    }

    fn within(&self, cut: &Clock, kind: MarkKind, after: Position) -> bool {
        self.0[kind as usize].iter().any(|(thread, positions)| {
            let end = cut.get(*thread);
            end > after && positions.get(positions.partition_point(|&p| p <= after)).is_some_and(|&first| first <= end)
        })
    }
}

/// The marks of a chain, latest first.
fn chain<'a>(log: &'a [Mark], links: &[u32], latest: u32, length: u8) -> impl Iterator<Item = &'a Mark> {
    let places = std::iter::successors(Some(latest as usize), |&place| Some(links[place] as usize));
    places.take(length.into()).map(|place| &log[place])
}

fn narrow(place: usize) -> u32 {
    place.try_into().expect("sweeps keep logs within 32 bits")
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::event::Class;
    use crate::slots::{ObjectSlot, Slot};

    const KINDS: [MarkKind; MarkKind::COUNT] = [MarkKind::Write, MarkKind::Exclusive, MarkKind::Shared];

    fn object(number: u64) -> ObjectId {
        ObjectId::new(Class::Lock, number)
    }

    fn mark(position: u64, number: u64, thread: usize, kind: MarkKind) -> Mark {
        let (slot, thread) = (ObjectSlot::default(), ThreadSlot::new(thread));
        Mark { position: Position(position), object: object(number), slot, thread, kind }
    }

    proptest! {
        #[test]
        fn it_answers_as_a_scan_of_the_log_does(
            marks in prop::collection::vec((0..3_u64, 0..3_usize, prop::sample::select(&KINDS[..])), 0..50),
            times in [0..50_u64, 0..50_u64, 0..50_u64],
            after in (0..40_u64).prop_map(Position),
        ) {
            let (mut log, mut index, mut cut) = (Vec::new(), Index::default(), Clock::default());
            times.into_iter().enumerate().for_each(|(thread, time)| cut.raise(ThreadSlot::new(thread), Position(time)));
            for (position, (number, thread, kind)) in (1..).zip(marks) {
                log.push(mark(position, number, thread, kind));
                index.update(&log);
                for (asked, kind) in (0..3).flat_map(|number| KINDS.map(|kind| (object(number), kind))) {
                    let mut later = log.iter().filter(|it| it.object == asked && it.kind == kind && it.position > after);
                    let expected = later.any(|it| cut.covers(it.thread, it.position));
                    prop_assert_eq!(index.within(&log, &cut, asked, kind, after), expected);
                }
            }
        }
    }

    #[test]
    fn only_an_object_with_many_marks_gets_lists() {
        let numbers = (0..100).flat_map(|number| [number; CHAIN_LIMIT as usize]).chain([7]);
        let log = Vec::from_iter((1..).zip(numbers).map(|(position, number)| mark(position, number, 0, KINDS[0])));
        let mut index = Index::default();
        index.update(&log);
        assert_eq!((index.objects.len(), index.lists.len()), (100, 1));
    }
}
