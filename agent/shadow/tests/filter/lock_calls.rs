//! Calls on a lock of lock_api's that overlap, or outlast the lock, as those of the random runs do not.

use foresee_analysis::{ContextId, Mode, ObjectId, Op, Order, Status};
use foresee_shadow::{AtomicOp, Call, Effect, Kind, Limits, Role};

use crate::stage::{MEMORY, Stage, update};

const X: usize = MEMORY.start;
const LOCK: usize = MEMORY.start + 64;
const CONDVAR: usize = LOCK + 8;
const OTHER_LOCK: usize = LOCK + 512;
const HERE: ContextId = ContextId(10);
const TAKE: Call = Call::Lock(Mode::Exclusive);

fn stage() -> Stage {
    let mut stage = Stage::new(Limits::default(), false);
    (1..4).for_each(|thread| stage.fork(0, thread));
    stage
}

fn load(order: Order) -> AtomicOp {
    AtomicOp { effect: Effect::Load, order, role: Role::None, values: [0; 2], context: HERE }
}

impl Stage {
    fn write(&mut self, thread: usize, address: usize) {
        self.access(thread, Kind::WRITE, address..address + 8, HERE);
    }

    fn begin(&mut self, thread: usize, call: Call, lock: usize) {
        assert!(self.thread(thread).begin_call(call, lock, HERE));
    }

    fn change(&mut self, thread: usize, lock: usize, order: Order) {
        self.atomic(thread, lock, update(order, Role::None, [0; 2], HERE));
    }

    fn lock(&mut self, thread: usize, lock: usize) {
        self.begin(thread, TAKE, lock);
        self.change(thread, lock, Order::Acquire);
        self.thread(thread).end_call(true);
    }

    fn unlock(&mut self, thread: usize, lock: usize) {
        self.begin(thread, Call::Unlock, lock);
        self.change(thread, lock, Order::Release);
        self.thread(thread).end_call(true);
    }

    fn section(&mut self, thread: usize, lock: usize) {
        self.lock(thread, lock);
        self.unlock(thread, lock);
    }

    fn fail_to_lock(&mut self, thread: usize) {
        self.begin(thread, Call::Try(Mode::Exclusive), LOCK);
        self.atomic(thread, LOCK, load(Order::Relaxed));
        self.thread(thread).end_call(false);
    }

    fn acquired(&self) -> Vec<ObjectId> {
        let lock = |op| if let Op::Acquire(lock, _) = op { Some(lock) } else { None };
        self.events().into_iter().filter_map(|(_, event)| lock(event.op)).collect()
    }
}

#[test]
fn a_try_follows_the_waiter_that_was_handed_the_lock() {
    for (tries, races) in [(false, vec![(Status::Predicted, HERE, HERE)]), (true, vec![])] {
        let mut stage = stage();
        stage.lock(1, LOCK);
        // Thread 3 marks the word, and joins a queue that has a lock of its own.
        stage.write(3, X);
        stage.begin(3, TAKE, LOCK);
        stage.change(3, LOCK, Order::Relaxed);
        stage.release(3);
        stage.thread(3).block();
        stage.unlock(1, LOCK);
        // Thread 2 has been at that queue too. It takes the lock first, and hands it on.
        stage.begin(2, TAKE, LOCK);
        stage.load_flag(2, 3, Order::Acquire);
        stage.change(2, LOCK, Order::Acquire);
        stage.thread(2).end_call(true);
        stage.unlock(2, LOCK);
        stage.release(2);
        if tries {
            stage.fail_to_lock(0);
        }
        stage.load_flag(3, 2, Order::Acquire);
        stage.thread(3).end_call(true);
        stage.section(3, OTHER_LOCK);
        stage.section(0, OTHER_LOCK);
        stage.write(0, X);
        assert_eq!(stage.races(), races);
    }
}

/// When thread 0 tries the lock, by how far the call of the thread that is in its way has come.
#[derive(Clone, Copy, Debug, PartialEq)]
enum Tried {
    Never,
    BeforeReturn,
    AfterReturn,
}

#[test]
fn a_section_after_a_failed_try_stays_after_the_one_in_its_way() {
    for (is_handed, tried) in [false, true]
        .into_iter()
        .flat_map(|is_handed| [Tried::Never, Tried::BeforeReturn, Tried::AfterReturn].map(|tried| (is_handed, tried)))
    {
        let mut stage = stage();
        if is_handed {
            stage.lock(1, LOCK);
            stage.begin(3, TAKE, LOCK);
            stage.change(3, LOCK, Order::Relaxed);
            stage.thread(3).block();
            stage.unlock(1, LOCK);
            stage.atomic(3, LOCK, load(Order::Acquire));
        } else {
            stage.lock(3, LOCK);
            stage.begin(3, Call::Relock(Mode::Exclusive), LOCK);
            stage.change(3, CONDVAR, Order::Relaxed);
            stage.change(3, LOCK, Order::Release);
            stage.change(3, LOCK, Order::Acquire);
        }
        if tried == Tried::BeforeReturn {
            stage.fail_to_lock(0);
        }
        stage.thread(3).end_call(true);
        if tried == Tried::AfterReturn {
            stage.fail_to_lock(0);
        }
        stage.write(3, X);
        stage.unlock(3, LOCK);
        stage.section(0, LOCK);
        stage.write(0, X);
        assert_eq!(stage.races().len(), usize::from(tried == Tried::Never), "{is_handed}, {tried:?}");
    }
}

#[test]
fn a_try_does_not_follow_the_sections_before_the_one_in_its_way() {
    for waits in [false, true] {
        let mut stage = stage();
        if waits {
            stage.lock(2, LOCK);
            stage.begin(2, Call::Relock(Mode::Exclusive), LOCK);
            stage.change(2, LOCK, Order::Release);
        } else {
            stage.begin(2, TAKE, LOCK);
        }
        stage.write(1, X);
        stage.section(1, LOCK);
        stage.change(2, LOCK, Order::Acquire);
        stage.thread(2).end_call(true);
        stage.fail_to_lock(0);
        stage.unlock(2, LOCK);
        stage.section(0, LOCK);
        stage.write(0, X);
        assert_eq!(stage.races(), [(Status::Predicted, HERE, HERE)]);
    }
}

#[test]
fn a_thread_that_spins_learns_from_the_store_that_it_saw() {
    for fences_in_call in [false, true] {
        let mut stage = stage();
        stage.lock(1, LOCK);
        stage.begin(2, TAKE, LOCK);
        let is_put_off = |stage: &mut Stage, order| stage.thread(2).reload(LOCK, 4, order, HERE);
        assert!(!is_put_off(&mut stage, Order::Relaxed));
        stage.change(2, LOCK, Order::Relaxed);
        stage.write(1, X);
        stage.unlock(1, LOCK);
        // It takes the lock as a ticket lock would, with a load, and then it and a waiter store to it.
        assert!(!is_put_off(&mut stage, Order::Acquire) && is_put_off(&mut stage, Order::Relaxed));
        stage.begin(3, TAKE, LOCK);
        for thread in [2, 3] {
            stage.atomic(thread, LOCK, AtomicOp { effect: Effect::Store, ..load(Order::Relaxed) });
        }
        if !fences_in_call {
            stage.thread(2).end_call(true);
        }
        stage.thread(2).fence(Order::Acquire);
        stage.write(2, X);
        assert_eq!(stage.races(), []);
    }
}

#[test]
fn a_lock_that_is_taken_by_a_load_does_not_race_with_a_read_of_it() {
    let mut stage = stage();
    stage.access(1, Kind::READ, LOCK..LOCK + 4, HERE);
    stage.begin(2, Call::Lock(Mode::Shared), LOCK);
    stage.atomic(2, LOCK, load(Order::Acquire));
    stage.thread(2).end_call(true);
    stage.access(3, Kind::READ, LOCK..LOCK + 4, HERE);
    assert_eq!((stage.acquired().len(), stage.races()), (1, vec![]));
}

#[test]
fn a_lock_stays_recognised_when_a_try_only_repeats_a_look() {
    let mut stage = stage();
    stage.lock(1, LOCK);
    stage.atomic(2, LOCK, load(Order::Relaxed));
    stage.fail_to_lock(2);
    stage.unlock(1, LOCK);
    stage.section(2, LOCK);
    assert_eq!(stage.acquired().len(), 2);
}

#[test]
fn a_new_lock_in_the_place_of_another_is_new_to_every_thread() {
    let mut stage = stage();
    stage.section(1, LOCK);
    stage.section(2, LOCK);
    stage.write(2, LOCK);
    stage.section(1, LOCK);
    stage.section(2, LOCK);
    let [a, b, c, d] = stage.acquired()[..] else { panic!("{:?}", stage.acquired()) };
    assert!(a == b && b != c && c == d);
}

#[test]
fn each_of_many_locks_keeps_its_identity() {
    let (mut stage, count) = (stage(), 1000);
    for thread in [1, 2, 1] {
        (0..count).for_each(|lock| stage.section(thread, LOCK + 8 * lock));
    }
    let acquired = stage.acquired();
    assert_eq!(acquired, acquired[..count].repeat(3));
    assert!(acquired[..count].is_sorted_by(|a, b| a.number() < b.number()));
}

/// Each thread in turn accesses one word, inside a call or not. Only empty sections keep the turns in order.
fn races_in_a_queue(turns: [(Kind, bool); 3]) -> Vec<(Status, ContextId, ContextId)> {
    let mut stage = stage();
    for (thread, (kind, is_in_call)) in (1..).zip(turns) {
        stage.section(thread, OTHER_LOCK);
        if is_in_call {
            stage.begin(thread, TAKE, LOCK);
        }
        stage.access(thread, kind, X..X + 8, HERE);
        if is_in_call {
            stage.change(thread, LOCK, Order::Acquire);
            stage.thread(thread).end_call(true);
            stage.unlock(thread, LOCK);
        }
        stage.section(thread, OTHER_LOCK);
    }
    stage.races()
}

#[test]
fn accesses_with_one_in_a_call_between_them_are_not_reordered() {
    let (read, write) = (Kind::READ, Kind::WRITE);
    for [first, between, last] in [[write, write, read], [read, write, write], [write, read, write]] {
        assert_eq!(races_in_a_queue([(first, false), (between, true), (last, false)]), [], "{first:?} {between:?}");
    }
    let unrelated = races_in_a_queue([(write, false), (read, true), (read, false)]);
    assert_eq!(unrelated, [(Status::Predicted, HERE, HERE)]);
}

#[test]
fn a_race_with_an_access_in_a_call_is_still_observed() {
    for caller in [1, 2] {
        let mut stage = stage();
        stage.begin(caller, TAKE, LOCK);
        [1, 2].into_iter().for_each(|thread| stage.write(thread, X));
        assert_eq!(stage.races(), [(Status::Observed, HERE, HERE)], "thread {caller} is in the call");
    }
}
