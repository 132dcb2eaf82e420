//! Cycles through an acquire that agreed with the order of the locks when it was made, and so started no search.

use foresee_analysis::EngineKind::Granular;
use foresee_analysis::{Class, Kind, Mode, ObjectId, Op, ThreadId};

use crate::generate::with_own_sites;
use crate::{Tuples, config, detect, failing};

fn lock(number: u64) -> ObjectId {
    ObjectId::new(Class::Lock, number)
}

fn nested(thread: u64, outer: u64, inner: u64) -> Vec<(ThreadId, Op)> {
    let takes = [outer, inner].map(|number| Op::Acquire(lock(number), Mode::Exclusive));
    let leaves = [inner, outer].map(|number| Op::Release(lock(number)));
    takes.into_iter().chain(leaves).map(|op| (ThreadId(thread), op)).collect()
}

/// Thread 1 orders the locks 0, 1 and 2. Thread 2 then takes 0 and 2, and thread 3 takes them the other way round.
fn deadlocks(before_the_last: &[(ThreadId, Op)]) -> Tuples {
    let steps = [&nested(1, 0, 1), &nested(1, 1, 2), &nested(2, 0, 2), before_the_last, &nested(3, 2, 0)];
    failing(&detect(config(Granular), &with_own_sites(steps.concat())), Kind::Deadlock)
}

#[test]
fn it_is_kept_for_a_later_cycle() {
    assert_eq!(deadlocks(&[]), Tuples::from([vec![10, 14]]));
}

#[test]
fn it_goes_with_its_lock() {
    for freed in [0, 2] {
        assert_eq!(deadlocks(&[(ThreadId(2), Op::Free(lock(freed)))]), Tuples::new());
    }
}
