//! Accesses through raw pointers and to `static mut`s, as `#[foresee::instrument]` reports them.

use std::cell::Cell;
use std::panic::Location;
use std::sync::OnceLock;

use foresee_analysis::{AccessKind, Class, ContextId, ObjectId, Op, Order};
use foresee_trace::{Detail, RacePolicy};

use super::CellTag;
use super::identity::Space;
use crate::common::contexts::{self, RawContext};
use crate::program::local::Hook;
use crate::program::symbols::is_static;

/// Parts of a cell up to this offset have an identity of their own.
const OFFSET_BITS: u32 = 19;
/// Lower addresses are the dangling ones that all zero-sized values share.
const DANGLING: usize = 4096;
const RECENT: usize = 4;

/// The memory that an expression starts from.
#[derive(Clone, Copy)]
pub struct Base {
    address: usize,
    cell: Option<Tagged>,
}

#[derive(Clone, Copy)]
struct Tagged {
    id: ObjectId,
    origin: ContextId,
    size: usize,
}

thread_local! {
    /// The cell whose `get` is being called.
    static OFFERED: Cell<Option<Base>> = const { Cell::new(None) };
    /// The bases of the projections that are being evaluated. They nest, as in `(*a.get())[(*b.get()).index]`.
    static BASES: Cell<[Option<Base>; RECENT]> = const { Cell::new([None; RECENT]) };
}

/// How a place is used.
#[derive(Clone, Copy, PartialEq)]
pub enum Use {
    /// Its value is read.
    Read,
    /// Its value is replaced unseen.
    Write,
    /// Its value is read and replaced.
    Modify,
    /// It is at least read. It may be changed, through a method or interior mutability.
    Borrow,
    /// Some part of it is used, which orders accesses but cannot be said to race.
    Opaque,
}

/// Says that a pointer to `address` is about to come from one of Foresee's cells.
pub fn offer(tag: &CellTag, address: usize, size: usize) {
    let cell = Hook::enter().map(|hook| Tagged { id: tag.id(&hook), origin: tag.origin(&hook), size });
    OFFERED.set(Some(Base { address, cell }));
}

impl Base {
    /// The memory behind a pointer that was just computed.
    pub fn of(address: usize) -> Self {
        OFFERED.take().filter(|offered| offered.address == address).unwrap_or(Self { address, cell: None })
    }

    /// Says that a field or element of it is about to be used.
    pub fn project(self) {
        push_base(Some(self));
    }

    /// Reports a use of the whole.
    #[track_caller]
    pub fn touch(self, how: Use) {
        self.report(self.address, how, true);
    }

    /// Parts race only with themselves, since threads can rightly use different ones. An atomic that mirrors every
    /// access keeps each read after the writes that it may have seen, whichever part they were to.
    #[track_caller]
    fn report(self, address: usize, how: Use, is_whole: bool) {
        let Some(hook) = Hook::enter().filter(|_| address >= DANGLING) else { return };
        let shadow = Space::Shadow.id(Class::Atomic, self.address as u64);
        let (kind, mirror) = match how {
            Use::Read => (AccessKind::Read, Op::Load(shadow, Order::Relaxed)),
            Use::Write if is_whole => (AccessKind::Write, Op::Store(shadow, Order::Relaxed)),
            Use::Write => (AccessKind::Write, Op::Update(shadow, Order::Relaxed)),
            Use::Modify => (AccessKind::Modify, Op::Update(shadow, Order::Relaxed)),
            Use::Borrow => (AccessKind::Read, Op::Update(shadow, Order::Relaxed)),
            Use::Opaque => return hook.send(Op::Update(shadow, Order::Relaxed), ContextId::NONE),
        };
        let (cell, origin) = self.identify(&hook, address);
        hook.approach_cell(Location::caller(), cell);
        let context = hook.context(Location::caller());
        if let Some(origin) = origin {
            hook.send(Op::Describe(cell), origin);
        }
        hook.send(Op::Access(cell, kind), context);
        hook.send(mirror, ContextId::NONE);
    }

    /// The object at an address, and its origin unless the stream has that already.
    fn identify(self, hook: &Hook, address: usize) -> (ObjectId, Option<ContextId>) {
        static ADDRESS_ONLY: OnceLock<ContextId> = OnceLock::new();
        match (self.cell, address.wrapping_sub(self.address)) {
            (Some(cell), 0) => (cell.id, None),
            (Some(cell), offset) if offset < cell.size.min(1 << OFFSET_BITS) => {
                (Space::Part.id(Class::Cell, cell.id.number() << OFFSET_BITS | offset as u64), Some(cell.origin))
            }
            _ => {
                let unsure =
                    || contexts::intern(RawContext { policy: RacePolicy::AddressOnly, ..RawContext::default() });
                let origin = if is_static(address) { self.in_static(hook) } else { *ADDRESS_ONLY.get_or_init(unsure) };
                (Space::Address.id(Class::Cell, address as u64), Some(origin))
            }
        }
    }

    /// The origin of all parts of the static that it lies in.
    fn in_static(self, hook: &Hook) -> ContextId {
        let detail = Some(Detail::Static(self.address as u64));
        let intern = || contexts::intern(RawContext { detail, ..RawContext::default() });
        let key = (None, Some(std::ptr::without_provenance(self.address)));
        hook.with_cache(|cache| *cache.origins.entry(key).or_insert_with(intern))
    }
}

/// Reports a use of a part of the latest base that was projected. Does nothing if that was no raw pointer.
#[track_caller]
pub fn touch_part(address: usize, how: Use) {
    let mut bases = BASES.get();
    let base = bases[0].take();
    bases.rotate_left(1);
    BASES.set(bases);
    if let Some(base) = base {
        base.report(address, how, false);
    }
}

/// Says that the projection about to be used does not start from a raw pointer.
pub fn project_nothing() {
    push_base(None);
}

fn push_base(base: Option<Base>) {
    let mut bases = BASES.get();
    bases.rotate_right(1);
    bases[0] = base;
    BASES.set(bases);
}

/// Reports a read of what may be a `static mut`, or a constant.
#[track_caller]
pub fn touch_if_static(address: usize) {
    if is_static(address) {
        Base { address, cell: None }.touch(Use::Read);
    }
}
