//! The numbers that stand for records. They are released: add, and never change.

use foresee_analysis::{AccessKind, ContextId, Joined, Mode, Moment, ObjectId, Op, Order, Sleeper, ThreadId};

use crate::Detail;

/// Set in an event's tag if its thread is not that of the event before.
pub const NEW_THREAD: u8 = 0x40;

// Tags from here up are followed by their record's length.
pub const FRAME: u8 = 0x80;
pub const CONTEXT: u8 = 0x81;
pub const THREAD_NAME: u8 = 0x82;
pub const END: u8 = 0x83;
pub const WATCHED: u8 = 0x84;

// The codes of events. One with variants, such as the four orderings of a load, has those up to the next.
const ACCESS: u8 = 0;
const LOAD: u8 = 4;
const STORE: u8 = 8;
const UPDATE: u8 = 12;
const REQUEST: u8 = 16;
const ACQUIRE: u8 = 18;
const TRY_ACQUIRE: u8 = 20;
const BUSY: u8 = 22;
const RELEASE: u8 = 23;
const GUARDED_READ: u8 = 24;
const GUARDED_WRITE: u8 = 25;
const SIGNAL: u8 = 26;
const AWAIT: u8 = 27;
const DESCRIBE: u8 = 28;
const CLAIM: u8 = 29;
const FREE: u8 = 30;
const FORK: u8 = 31;
const JOIN: u8 = 32;
const MAYBE_AFTER: u8 = 33;
const SAW_ANY_THREAD: u8 = 34;
const PIN: u8 = 35;
const FENCE: u8 = 36;
const STALL: u8 = 40;
const EXIT: u8 = 41;
const MAYBE_AFTER_ALL: u8 = 42;
const NOP: u8 = 43;
const BEGIN: u8 = 44;
const WITHIN: u8 = 45;
const EARLIER: u8 = 46;
const FOLLOW: u8 = 48;
const CONFLICT: u8 = 52;
const JOINING: u8 = 58;
const ASLEEP: u8 = 59;
const HANG: u8 = 60;
const UNSEEN_ACCESS: u8 = 61;
const UNRECOGNISED: u8 = 62;

const SLEEPERS: [Sleeper; 5] = [Sleeper::Thread, Sleeper::Future, Sleeper::Task, Sleeper::Unpolled, Sleeper::Busy];

/// Contexts whose ids are this far apart share their latest operand.
const OPERANDS: usize = 1024;

/// Each context's latest operand, from which the next is stored as a difference.
pub struct Operands(Box<[u64; OPERANDS]>);

impl Default for Operands {
    fn default() -> Self {
        Self(Box::new([0; OPERANDS]))
    }
}

impl Operands {
    #[inline]
    pub fn latest(&mut self, context: ContextId) -> &mut u64 {
        &mut self.0[context.0 as usize % OPERANDS]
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
        Op::Access(id, how) => object(ACCESS + kind(how), id),
        Op::Load(id, how) => object(LOAD + order(how), id),
        Op::Store(id, how) => object(STORE + order(how), id),
        Op::Update(id, how) => object(UPDATE + order(how), id),
        Op::Request(id, how) => object(REQUEST + mode(how), id),
        Op::Acquire(id, how) => object(ACQUIRE + mode(how), id),
        Op::TryAcquire(id, how) => object(TRY_ACQUIRE + mode(how), id),
        Op::Busy(id) => object(BUSY, id),
        Op::Release(id) => object(RELEASE, id),
        Op::GuardedRead(id) => object(GUARDED_READ, id),
        Op::GuardedWrite(id) => object(GUARDED_WRITE, id),
        Op::Signal(id) => object(SIGNAL, id),
        Op::Await(id) => object(AWAIT, id),
        Op::Describe(id) => object(DESCRIBE, id),
        Op::Claim(id) => object(CLAIM, id),
        Op::Free(id) => object(FREE, id),
        Op::Fork(id) => thread(FORK, id),
        Op::Join(id) => thread(JOIN, id),
        Op::MaybeAfter(id) => thread(MAYBE_AFTER, id),
        Op::SawAnyThread => (SAW_ANY_THREAD, None),
        Op::Pin => (PIN, None),
        Op::UnseenAccess(id) => object(UNSEEN_ACCESS, id),
        Op::Unrecognised(id) => object(UNRECOGNISED, id),
        Op::Fence(how) => (FENCE + order(how), None),
        Op::Stall => (STALL, None),
        Op::Exit => (EXIT, None),
        Op::MaybeAfterAll => (MAYBE_AFTER_ALL, None),
        Op::Nop => (NOP, None),
        Op::Begin(moment) => past(BEGIN, moment),
        Op::Within(offset) => (WITHIN, Some(offset)),
        Op::Earlier(moment, how) => past(EARLIER + u8::from(how.writes()), moment),
        Op::Follow(moment, edge) => past(FOLLOW + edge as u8, moment),
        Op::Conflict(id, how, pair) => object(CONFLICT + 2 * pair as u8 + u8::from(how.writes()), id),
        Op::Asleep(Sleeper::Joining(Joined(id))) => thread(JOINING, id),
        Op::Asleep(sleeper) => (ASLEEP, SLEEPERS.iter().position(|&it| it == sleeper).map(|index| index as u64)),
        Op::Hang(hang) => (HANG, Some(hang as u64)),
    }
}

/// Whether an operand follows this code.
#[cfg(feature = "read")]
#[inline]
pub fn has_operand(code: u8) -> bool {
    matches!(code, ACCESS..=MAYBE_AFTER | BEGIN..=UNRECOGNISED)
}

/// The inverse of [`encode`].
#[cfg(feature = "read")]
#[inline]
pub fn decode(code: u8, operand: u64) -> Option<Op> {
    let id = ObjectId::new(foresee_analysis::Class::ALL[operand as usize % 4], operand >> 2);
    let (order, mode) = (Order::ALL[usize::from(code % 4)], [Mode::Exclusive, Mode::Shared][usize::from(code % 2)]);
    let (moment, kind) = (Moment::from_bits(operand), AccessKind::ALL[usize::from(code % 2)]);
    Some(match code {
        ACCESS..LOAD => Op::Access(id, AccessKind::ALL[usize::from(code)]),
        LOAD..STORE => Op::Load(id, order),
        STORE..UPDATE => Op::Store(id, order),
        UPDATE..REQUEST => Op::Update(id, order),
        REQUEST..ACQUIRE => Op::Request(id, mode),
        ACQUIRE..TRY_ACQUIRE => Op::Acquire(id, mode),
        TRY_ACQUIRE..BUSY => Op::TryAcquire(id, mode),
        BUSY => Op::Busy(id),
        RELEASE => Op::Release(id),
        GUARDED_READ => Op::GuardedRead(id),
        GUARDED_WRITE => Op::GuardedWrite(id),
        SIGNAL => Op::Signal(id),
        AWAIT => Op::Await(id),
        DESCRIBE => Op::Describe(id),
        CLAIM => Op::Claim(id),
        FREE => Op::Free(id),
        FORK => Op::Fork(ThreadId(operand)),
        JOIN => Op::Join(ThreadId(operand)),
        MAYBE_AFTER => Op::MaybeAfter(ThreadId(operand)),
        SAW_ANY_THREAD => Op::SawAnyThread,
        PIN => Op::Pin,
        FENCE..STALL => Op::Fence(order),
        STALL => Op::Stall,
        EXIT => Op::Exit,
        MAYBE_AFTER_ALL => Op::MaybeAfterAll,
        NOP => Op::Nop,
        BEGIN => Op::Begin(moment),
        WITHIN => Op::Within(operand),
        EARLIER..FOLLOW => Op::Earlier(moment, kind),
        FOLLOW..CONFLICT => Op::Follow(moment, foresee_analysis::Edge::ALL[usize::from(code % 4)]),
        CONFLICT..JOINING => Op::Conflict(id, kind, foresee_analysis::Pair::ALL[usize::from(code - CONFLICT) / 2]),
        JOINING => Op::Asleep(Sleeper::Joining(Joined(ThreadId(operand)))),
        ASLEEP => Op::Asleep(*SLEEPERS.get(operand as usize)?),
        HANG => Op::Hang(*foresee_analysis::Hang::ALL.get(operand as usize)?),
        UNSEEN_ACCESS => Op::UnseenAccess(id),
        UNRECOGNISED => Op::Unrecognised(id),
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
