//! Happens-before as a graph, from the standard's own terms.

use foresee_analysis::{Event, Op, Order};

use crate::Tuples;
use crate::oracle::{Oracle, pair};

/// The conflicting pairs that nothing orders, if each read of a cell follows its write once it has run.
pub fn unordered_pairs(events: &[Event]) -> Tuples {
    let oracle = Oracle::new(events);
    let mut before: Vec<u64> = Vec::new();
    let mut races = Tuples::new();
    for (later, event) in events.iter().enumerate() {
        let closure = |earlier: usize| before[earlier] | 1 << earlier;
        let mut past =
            (0..later).filter(|&earlier| has_edge(&oracle, earlier, later)).map(closure).fold(0, |a, b| a | b);
        let racing = (0..later).filter(|&earlier| oracle.could_race(earlier, later) && past >> earlier & 1 == 0);
        races.extend(racing.map(|earlier| pair(earlier, later)));
        if matches!(event.op, Op::Access(_, kind) if kind.reads()) {
            past |= latest_write(&oracle, later).map_or(0, closure);
        }
        before.push(past);
    }
    races
}

fn latest_write(oracle: &Oracle<'_>, read: usize) -> Option<usize> {
    let variable = oracle.touch(read)?.0;
    (0..read).rfind(|&index| oracle.touch(index).is_some_and(|(other, _, writes)| other == variable && writes))
}

fn has_edge(oracle: &Oracle<'_>, earlier: usize, later: usize) -> bool {
    let (a, b) = (&oracle.events[earlier], &oracle.events[later]);
    match (a.op, b.op) {
        _ if a.thread == b.thread => true,
        (Op::Fork(child), _) if child == b.thread || [Op::Join(child), Op::MaybeAfter(child)].contains(&b.op) => true,
        (_, Op::Join(child) | Op::MaybeAfter(child)) => child == a.thread,
        (Op::Release(lock), Op::Acquire(taken, mode)) if lock == taken => {
            let open = oracle.open_sections((1 << earlier) - 1);
            open.iter().any(|&(index, held, how)| {
                held == lock && oracle.events[index].thread == a.thread && how.excludes(mode)
            })
        }
        _ => stands_for(oracle, later, true).into_iter().any(|load| {
            // The release sequences that the load reads from: back through updates to the first plain store.
            let is_update = |index: usize| matches!(oracle.events[index].op, Op::Update(..));
            let next = |&write: &usize| latest_write(oracle, write).filter(|_| is_update(write));
            let mut heads = std::iter::successors(latest_write(oracle, load), next);
            heads.any(|head| stands_for(oracle, earlier, false).contains(&head))
        }),
    }
}

/// The atomic operations through which an event acquires, or releases: itself, or those that it fences.
fn stands_for(oracle: &Oracle<'_>, index: usize, acquiring: bool) -> Vec<usize> {
    let events = oracle.events;
    let strong = |order| order == Order::AcqRel || order == if acquiring { Order::Acquire } else { Order::Release };
    let order_of = |index: usize| match (events[index].op, acquiring) {
        (Op::Update(_, order), _) | (Op::Load(_, order), true) | (Op::Store(_, order), false) => Some(order),
        _ => None,
    };
    match events[index].op {
        Op::Fence(order) if strong(order) => {
            let fenced = if acquiring { 0..index } else { index..events.len() };
            fenced.filter(|&other| events[other].thread == events[index].thread && order_of(other).is_some()).collect()
        }
        _ => Vec::from_iter(order_of(index).is_some_and(strong).then_some(index)),
    }
}
