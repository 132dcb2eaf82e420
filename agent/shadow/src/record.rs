//! What the shadow remembers of one access.

use std::ops::Range;

use foresee_analysis::{AccessKind, ContextId, Edge, Mode, Moment, ObjectId};

/// The kinds of access, as sets of properties. One with more of them races with all that one with fewer does.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[repr(transparent)]
pub struct Kind(u64);

#[expect(missing_docs, reason = "the names say it")]
impl Kind {
    const WRITES: u64 = 1 << 8;
    const PLAIN: u64 = 1 << 9;
    /// A race with it is certainly a fault.
    const FIRM: u64 = 1 << 10;
    const ALL: u64 = Self::WRITES | Self::PLAIN | Self::FIRM;

    pub const READ: Self = Self(Self::PLAIN | Self::FIRM);
    pub const WRITE: Self = Self(Self::ALL);
    pub const VOLATILE_READ: Self = Self(Self::PLAIN);
    pub const UNCHECKED_READ: Self = Self(0);
    pub const UNCHECKED_WRITE: Self = Self(Self::WRITES);

    #[inline(always)]
    pub const fn plain(writes: bool) -> Self {
        if writes { Self::WRITE } else { Self::READ }
    }

    pub(crate) fn writes(self) -> bool {
        self.0 & Self::WRITES != 0
    }

    /// An atomic operation. One that is not `firm` is only guessed at, as in assembly.
    pub(crate) fn atomic(writes: bool, firm: bool) -> Self {
        Self((u64::from(writes) * Self::WRITES) | (u64::from(firm) * Self::FIRM))
    }
}

/// From the low bit: which bytes of the word (8), the [`Kind`] (3), and the [`Moment`] (53). With no bytes it is empty.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Record(pub u64);

impl Record {
    pub const MOMENT_SHIFT: u32 = 11;
    const BYTES: u64 = 0xFF;
    const ACCESS: u64 = Kind::ALL | Self::BYTES;
    /// A write at no moment.
    pub const FORGOTTEN: Self = Self(Kind::WRITES | Self::BYTES);

    #[inline(always)]
    pub fn new(moment: Moment, kind: Kind, bytes: u8) -> Self {
        Self(kind.0 | u64::from(bytes)).at(moment)
    }

    /// The greatest at a moment.
    #[inline(always)]
    pub fn greatest(moment: Moment) -> Self {
        Self(Self::ACCESS).at(moment)
    }

    /// Whether an access would tell the shadow nothing new.
    #[inline(always)]
    pub fn includes(self, stamp: Stamp, kind: Kind, bytes: u8) -> bool {
        self.0 | (Self::ACCESS & !(kind.0 | u64::from(bytes))) == stamp.0
    }

    /// Whether the two differ at most in their times.
    #[inline(always)]
    pub fn is_like_but_for_time(self, other: Self) -> bool {
        (self.0 ^ other.0) & !(Moment::LAST_TIME << Self::MOMENT_SHIFT) == 0
    }

    /// Whether the two differ at most in their bytes.
    #[inline(always)]
    pub fn is_like(self, other: Self) -> bool {
        (self.0 ^ other.0) & !Self::BYTES == 0
    }

    /// Whether the two differ at most in their moments.
    #[inline(always)]
    pub fn is_same_access(self, other: Self) -> bool {
        (self.0 ^ other.0) & Self::ACCESS == 0
    }

    #[inline(always)]
    pub fn slot(self) -> usize {
        self.moment().slot()
    }

    #[inline(always)]
    pub fn shares_slot(self, other: Self) -> bool {
        Self(self.0 ^ other.0).slot() == 0
    }

    /// Whether they are two threads' accesses to one byte, and either writes.
    #[inline(always)]
    pub fn conflicts(self, other: Self) -> bool {
        (self.writes() || other.writes()) && self.overlaps(other) && !self.shares_slot(other)
    }

    #[inline(always)]
    pub fn overlaps(self, other: Self) -> bool {
        self.bytes() & other.bytes() != 0
    }

    #[inline(always)]
    pub fn is_whole(self) -> bool {
        self.bytes() == u8::MAX
    }

    #[inline(always)]
    pub fn with(self, bytes: u8) -> Self {
        Self(self.0 | u64::from(bytes))
    }

    #[inline(always)]
    pub fn without(self, bytes: u8) -> Self {
        Self(self.0 & !u64::from(bytes))
    }

    #[inline]
    pub fn moment(self) -> Moment {
        Moment::from_bits(self.0 >> Self::MOMENT_SHIFT)
    }

    #[inline]
    pub fn at(self, moment: Moment) -> Self {
        Self(moment.bits() << Self::MOMENT_SHIFT | self.0 & Self::ACCESS)
    }

    #[inline]
    pub fn bytes(self) -> u8 {
        self.0 as u8
    }

    #[inline]
    pub fn writes(self) -> bool {
        self.0 & Kind::WRITES != 0
    }

    #[inline]
    pub fn is_plain(self) -> bool {
        self.0 & Kind::PLAIN != 0
    }

    #[inline]
    pub fn is_firm(self) -> bool {
        self.0 & Kind::FIRM != 0
    }

    #[inline]
    pub fn is_plain_write(self) -> bool {
        self.0 & Kind::ALL == Kind::ALL
    }

    #[inline]
    pub fn is_plain_read(self) -> bool {
        self.0 & Kind::ALL == Kind::READ.0
    }

    /// Whether its kind races with everything that the other's does.
    #[inline]
    pub fn dominates(self, other: Self) -> bool {
        other.0 & !self.0 & Kind::ALL == 0
    }

    pub fn access_kind(self) -> AccessKind {
        if self.writes() { AccessKind::Write } else { AccessKind::Read }
    }
}

/// A thread's present moment, in the form that [a word](crate::Word::is_repeat) compares: a write of all of it.
#[derive(Clone, Copy)]
pub struct Stamp(u64);

impl Stamp {
    /// That of no thread, since none is ever at time 0.
    pub const NONE: Self = Self(Record::ACCESS);
    const SLOT_BITS: u32 = Moment::SLOTS.ilog2();

    #[inline(always)]
    pub(crate) fn at(moment: Moment) -> Self {
        Self(Record::greatest(moment).0)
    }

    /// Its time and a tag in one number. The slot is shifted out, and the tag lies over bits that never change.
    #[inline(always)]
    pub(crate) fn with_tag(self, tag: Tag) -> u64 {
        self.0 << Self::SLOT_BITS ^ u64::from(tag.0)
    }

    /// The inverse of that.
    pub(crate) fn time_and_tag(both: u64) -> (u64, Tag) {
        (both >> (Self::SLOT_BITS + Record::MOMENT_SHIFT), Tag((both ^ Self::NONE.with_tag(Tag::NONE)) as u16))
    }

    #[inline(always)]
    pub(crate) fn is_time_of(self, both: u64) -> bool {
        both ^ self.with_tag(Tag::NONE) <= u16::MAX.into()
    }
}

/// One bit for each byte of a word that an access covers.
#[inline(always)]
pub(crate) fn bytes(address: usize, size: usize) -> u8 {
    debug_assert!(size > 0 && address % 8 + size <= 8);
    (((1_u32 << size) - 1) << (address % 8)) as u8
}

/// The inverse of that. The address is any in the word.
#[inline(always)]
pub(crate) fn span(address: usize, bytes: u8) -> Range<usize> {
    let (first, last) = (bytes.trailing_zeros() as usize, 7 - bytes.leading_zeros() as usize);
    debug_assert_eq!(bytes, self::bytes(first, last + 1 - first), "they are adjacent");
    address / 8 * 8 + first..address / 8 * 8 + last + 1
}

/// The circumstances of an access: the latest lock that its thread held, or the machinery that it is part of.
///
/// Two locks can share a tag, which only spares a candidate.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Tag(pub u16);

impl Tag {
    pub const NONE: Self = Self(0);
    /// Part of a lock's own workings.
    pub const LOCK: Self = Self(1);
    /// The same, in a call that has yet to say whether it got the lock.
    pub const LOCKING: Self = Self(2);
    /// The same, in a call that has left the lock and will take it again.
    pub const RELOCKING: Self = Self(3);
    /// Changes a count without looking at it, as cloning an `Arc` does.
    pub const COUNT: Self = Self(4);
    /// Part of `println!`, but not of formatting its arguments.
    pub const PRINT: Self = Self(5);
    const FIRST_LOCK: u16 = 8;

    pub fn holding(lock: ObjectId, mode: Mode) -> Self {
        let number = (lock.number() % u64::from((u16::MAX - Self::FIRST_LOCK) / 2)) as u16;
        Self(Self::FIRST_LOCK + 2 * number + u16::from(mode == Mode::Shared))
    }

    /// Whether it is machinery, whose order among its own kind no program relies on.
    #[inline]
    pub fn is_machinery(self) -> bool {
        self.0.wrapping_sub(Self::LOCK.0) <= Self::PRINT.0 - Self::LOCK.0
    }

    /// Whether it is that of a lock's own workings.
    #[inline(always)]
    pub fn is_of_lock(self) -> bool {
        (Self::LOCK.0..=Self::RELOCKING.0).contains(&self.0)
    }

    /// Whether the filter treats a new access the same under either.
    #[inline(always)]
    pub fn is_like(self, other: Self) -> bool {
        self == other || self.is_machinery() && other.is_machinery()
    }

    /// Whether it is that of a lock.
    #[inline(always)]
    pub fn is_held(self) -> bool {
        self.0 >= Self::FIRST_LOCK
    }

    /// Whether both hold one lock, and not both shared. In a loop over `other`, this takes one comparison for each.
    #[inline(always)]
    pub fn excludes(self, other: Self) -> bool {
        let excluded_modes = if self.is_held() { 2 - (self.0 & 1) } else { 0 };
        other.0 ^ (self.0 & !1) < excluded_modes
    }
}

/// A record, with what a report and the filter need beside it.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Entry {
    pub record: Record,
    pub context: ContextId,
    pub tag: Tag,
    /// Its thread may have [read again](crate::rereads) since. Only an annex has such entries. In a
    /// [coarse](crate::coarse) page it is a scan's.
    pub is_lent: bool,
    pub checked: Checked,
}

/// What comparing an access has shown, which may spare the word's next access the same work.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(crate) enum Checked {
    #[default]
    No,
    /// It is an atomic write that raced with nothing. Its thread can renew it, with this edge or a weaker one.
    Write(Edge),
    /// It is a plain read that [vouches](crate::vouching) for the word's writes.
    Vouches,
}

impl Entry {
    #[inline(always)]
    pub fn new(record: Record, context: ContextId, tag: Tag) -> Self {
        Self { record, context, tag, is_lent: false, checked: Checked::No }
    }

    #[inline(always)]
    pub fn at(self, moment: Moment) -> Self {
        Self { record: self.record.at(moment), ..self }
    }

    /// Itself, given what it is. That leaves the optimiser less to decide.
    #[inline(always)]
    pub fn as_atomic(self, writes: bool) -> Self {
        let record = Record(self.record.0 & !(Kind::PLAIN | Kind::WRITES) | Kind::atomic(writes, false).0);
        debug_assert_eq!(record, self.record);
        Self::new(record, self.context, self.tag)
    }

    #[inline(always)]
    pub fn is_from_same_place(&self, other: &Self) -> bool {
        self.context == other.context && self.tag == other.tag
    }
}
