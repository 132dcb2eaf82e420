//! Cells.

use std::panic::Location;
use std::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed};
use std::sync::atomic::{AtomicU32, AtomicU64};

use foresee_analysis::{AccessKind, Class, ContextId, ObjectId, Op};
use foresee_trace::RacePolicy;

use super::atomic::stamp;
use super::identity::{NUMBER_BITS, fresh_number};
use crate::common::contexts::{self, Caller, RawContext};
use crate::program::local::{Hook, emit, local};
use crate::program::origin::Origin;

const NUMBER: u64 = (1 << NUMBER_BITS) - 1;

/// A cell's identity.
///
/// A cell that is moved, or reached through `&mut`, has had one owner, so its past no longer matters. It becomes a
/// new object at its next use.
///
/// Some methods are given the cell itself, which only `facades/runtime` needs.
pub struct CellTag {
    origin: Origin,
    /// Its number, under a hash of where it was when it got it. No place hashes to zero.
    state: AtomicU64,
    /// The context that names it or accepts its races.
    annotation: AtomicU32,
}

impl CellTag {
    /// The tag of a cell of type `C` that the caller makes.
    #[track_caller]
    pub const fn new<C>() -> Self {
        Self { origin: Origin::of::<C>(), state: AtomicU64::new(0), annotation: AtomicU32::new(0) }
    }

    /// Notes that the caller has the cell to itself.
    pub const fn claim(&mut self) {
        // SAFETY: `&mut self` excludes every other access. `AtomicU64::get_mut` is not `const`.
        unsafe { *self.state.as_ptr() &= NUMBER };
    }

    /// Reports an access by the caller, which follows at once.
    #[inline]
    #[track_caller]
    pub fn access<C: ?Sized>(&self, _cell: &C, kind: AccessKind) {
        self.access_while(kind, || ());
    }

    /// Reports an access, with the stream in the order in which `take` gave threads the cell's own lock.
    #[inline]
    #[track_caller]
    pub fn access_while<G>(&self, kind: AccessKind, take: impl FnOnce() -> G) -> G {
        let Some(hook) = Hook::enter() else { return take() };
        let (cell, context) = self.approach(&hook, Location::caller());
        let guard = take();
        hook.send(Op::Access(cell, kind), context);
        guard
    }

    /// Reports that `change` changes the cell in place, and learns nothing unless it does something tracked.
    #[inline]
    #[track_caller]
    pub fn amend<C: ?Sized, R>(&self, _cell: &C, change: impl FnOnce() -> R) -> R {
        struct Done;
        impl Drop for Done {
            #[inline]
            fn drop(&mut self) {
                local().amending.set(None);
            }
        }

        let Some(hook) = Hook::enter() else { return change() };
        let (cell, context) = self.approach(&hook, Location::caller());
        hook.send(Op::Access(cell, AccessKind::Amend), context);
        hook.local().amending.set(Some((cell, context)));
        drop(hook);
        let _done = Done;
        change()
    }

    #[inline]
    fn approach(&self, hook: &Hook, site: Caller) -> (ObjectId, ContextId) {
        let cell = self.id(hook);
        hook.approach_cell(site, cell);
        (cell, hook.context(site))
    }

    #[inline]
    pub(super) fn id(&self, hook: &Hook) -> ObjectId {
        let place = (std::ptr::from_ref(self).addr() as u64).wrapping_mul(0x9E37_79B9_7F4A_7C15) & !NUMBER | 1 << 63;
        match self.state.load(Acquire) {
            state if state & !NUMBER == place => ObjectId::new(Class::Cell, state & NUMBER),
            _ => self.renew(hook, place),
        }
    }

    /// Under a lock, so that no thread can use the new number before the stream says whether its races are accepted.
    #[cold]
    fn renew(&self, hook: &Hook, place: u64) -> ObjectId {
        let origin = self.origin(hook);
        stamp(std::ptr::from_ref(self).addr()).exclusively(|| {
            let old = self.state.load(Acquire);
            if old & !NUMBER == place {
                return ObjectId::new(Class::Cell, old & NUMBER);
            }
            if old & NUMBER != 0 {
                hook.send(Op::Free(ObjectId::new(Class::Cell, old & NUMBER)), ContextId::NONE);
            }
            let cell = ObjectId::new(Class::Cell, fresh_number() & NUMBER);
            hook.send(Op::Describe(cell), origin);
            self.state.swap(place | cell.number(), AcqRel);
            cell
        })
    }

    pub(super) fn origin(&self, hook: &Hook) -> ContextId {
        match self.annotation.load(Relaxed) {
            0 => self.origin.context(hook),
            annotated => ContextId(annotated),
        }
    }

    /// Names the cell in reports.
    pub fn name<C: ?Sized>(&self, _cell: &C, name: &str) {
        self.annotate(|origin| (origin.label, origin.detail) = (Some(name.to_owned().into()), None));
    }

    /// Keeps races on the cell out of reports.
    pub fn accept_races<C: ?Sized>(&self, _cell: &C) {
        self.annotate(|origin| origin.policy = RacePolicy::Accepted);
    }

    fn annotate(&self, change: impl FnOnce(&mut RawContext)) {
        let Some(hook) = Hook::enter() else { return };
        let mut origin = contexts::get(self.origin(&hook));
        change(&mut origin);
        let origin = contexts::intern(origin);
        self.annotation.store(origin.0, Relaxed);
        hook.send(Op::Describe(self.id(&hook)), origin);
    }
}

impl Drop for CellTag {
    #[inline]
    fn drop(&mut self) {
        match *self.state.get_mut() & NUMBER {
            0 => {}
            number => emit(Op::Free(ObjectId::new(Class::Cell, number))),
        }
    }
}
