//! The numbers that stand for records. They are released: add, and never change.

use foresee_analysis::{AccessKind, ContextId, Mode, Moment, ObjectId, Op, Order, Sleeper, ThreadId};

use crate::Detail;

/// Set in an event's tag if its thread is not that of the event before.
pub const NEW_THREAD: u8 = 0x40;

// Tags from here up are followed by their record's length.
pub const FRAME: u8 = 0x80;
pub const CONTEXT: u8 = 0x81;
pub const THREAD_NAME: u8 = 0x82;
pub const END: u8 = 0x83;
pub const WATCHED: u8 = 0x84;

const SLEEPERS: [Sleeper; 5] = [Sleeper::Thread, Sleeper::Future, Sleeper::Task, Sleeper::Unpolled, Sleeper::Busy];

/// Each context's latest operand, from which the next is stored as a difference.
pub struct Operands(Box<[u64; 1024]>);

impl Default for Operands {
    fn default() -> Self {
        Self(Box::new([0; 1024]))
    }
}

impl Operands {
    #[inline]
    pub fn latest(&mut self, context: ContextId) -> &mut u64 {
        &mut self.0[context.0 as usize % 1024]
    }
}

/// An operation's code, and its operand if it has one.
#[inline]
pub fn encode(op: Op) -> (u8, Option<u64>) {
    let object = |code: u8, id: ObjectId| (code, Some(id.number() << 2 | id.class() as u64));
    let thread = |code: u8, id: ThreadId| (code, Some(id.0));
    let past = |code: u8, moment: Moment| (code, Some(moment.bits()));
    let (kind, mode, order) = (|k: AccessKind| k as u8, |m: Mode| m as u8, |o: Order| o as u8);
    match op {
        Op::Access(id, how) => object(kind(how), id),
        Op::Load(id, how) => object(4 + order(how), id),
        Op::Store(id, how) => object(8 + order(how), id),
        Op::Update(id, how) => object(12 + order(how), id),
        Op::Request(id, how) => object(16 + mode(how), id),
        Op::Acquire(id, how) => object(18 + mode(how), id),
        Op::TryAcquire(id, how) => object(20 + mode(how), id),
        Op::Busy(id) => object(22, id),
        Op::Release(id) => object(23, id),
        Op::GuardedRead(id) => object(24, id),
        Op::GuardedWrite(id) => object(25, id),
        Op::Signal(id) => object(26, id),
        Op::Await(id) => object(27, id),
        Op::Describe(id) => object(28, id),
        Op::Claim(id) => object(29, id),
        Op::Free(id) => object(30, id),
        Op::Fork(id) => thread(31, id),
        Op::Join(id) => thread(32, id),
        Op::MaybeAfter(id) => thread(33, id),
        Op::Fence(how) => (36 + order(how), None),
        Op::Stall => (40, None),
        Op::Exit => (41, None),
        Op::MaybeAfterAll => (42, None),
        Op::Nop => (43, None),
        Op::Begin(moment) => past(44, moment),
        Op::Within(offset) => (45, Some(offset)),
        Op::Earlier(moment, how) => past(46 + u8::from(how.writes()), moment),
        Op::Follow(moment, edge) => past(48 + edge as u8, moment),
        Op::Conflict(id, how, pair) => object(52 + 2 * pair as u8 + u8::from(how.writes()), id),
        Op::Asleep(Sleeper::Joining(id)) => thread(58, id),
        Op::Asleep(sleeper) => (59, SLEEPERS.iter().position(|&it| it == sleeper).map(|index| index as u64)),
        Op::Hang(hang) => (60, Some(hang as u64)),
    }
}

/// Whether an operand follows this code.
#[cfg(feature = "read")]
#[inline]
pub fn has_operand(code: u8) -> bool {
    matches!(code, 0..34 | 44..=60)
}

/// The inverse of [`encode`].
#[cfg(feature = "read")]
#[inline]
pub fn decode(code: u8, operand: u64) -> Option<Op> {
    let id = ObjectId::new(foresee_analysis::Class::ALL[operand as usize % 4], operand >> 2);
    let (order, mode) = (Order::ALL[usize::from(code % 4)], [Mode::Exclusive, Mode::Shared][usize::from(code % 2)]);
    let (moment, kind) = (Moment::from_bits(operand), AccessKind::ALL[usize::from(code % 2)]);
    Some(match code {
        0..4 => Op::Access(id, AccessKind::ALL[usize::from(code)]),
        4..8 => Op::Load(id, order),
        8..12 => Op::Store(id, order),
        12..16 => Op::Update(id, order),
        16..18 => Op::Request(id, mode),
        18..20 => Op::Acquire(id, mode),
        20..22 => Op::TryAcquire(id, mode),
        22 => Op::Busy(id),
        23 => Op::Release(id),
        24 => Op::GuardedRead(id),
        25 => Op::GuardedWrite(id),
        26 => Op::Signal(id),
        27 => Op::Await(id),
        28 => Op::Describe(id),
        29 => Op::Claim(id),
        30 => Op::Free(id),
        31 => Op::Fork(ThreadId(operand)),
        32 => Op::Join(ThreadId(operand)),
        33 => Op::MaybeAfter(ThreadId(operand)),
        36..40 => Op::Fence(order),
        40 => Op::Stall,
        41 => Op::Exit,
        42 => Op::MaybeAfterAll,
        43 => Op::Nop,
        44 => Op::Begin(moment),
        45 => Op::Within(operand),
        46..48 => Op::Earlier(moment, kind),
        48..52 => Op::Follow(moment, foresee_analysis::Edge::ALL[usize::from(code % 4)]),
        52..58 => Op::Conflict(id, kind, foresee_analysis::Pair::ALL[usize::from(code - 52) / 2]),
        58 => Op::Asleep(Sleeper::Joining(ThreadId(operand))),
        59 => Op::Asleep(*SLEEPERS.get(operand as usize)?),
        60 => Op::Hang(*foresee_analysis::Hang::ALL.get(operand as usize)?),
        _ => return None,
    })
}

/// A detail's code and its number.
pub fn encode_detail(detail: Detail) -> [u64; 2] {
    match detail {
        Detail::Atomic => [0, 0],
        Detail::Volatile => [1, 0],
        Detail::Free => [2, 0],
        Detail::Static(offset) => [3, offset],
        Detail::Heap(size) => [4, size],
        Detail::Mapping(size) => [5, size],
        Detail::Stack(thread) => [6, thread.0],
        Detail::Declared => [7, 0],
    }
}

/// The inverse of [`encode_detail`]. No finding depends on a detail, so an unknown one is none.
#[cfg(feature = "read")]
pub fn decode_detail([code, number]: [u64; 2]) -> Option<Detail> {
    use Detail::*;
    let details =
        [Atomic, Volatile, Free, Static(number), Heap(number), Mapping(number), Stack(ThreadId(number)), Declared];
    details.into_iter().find(|&detail| encode_detail(detail)[0] == code)
}
