//! What the library's types embed and call.

use std::hash::{DefaultHasher, Hash, Hasher};
use std::io;
use std::panic::Location;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;

use crate::hooks::{self, Caller};
use crate::{AccessKind, Mode, Order, spans};

/// Where an object was made, and whether the hooks have a name or the like for it.
struct Origin {
    born: Caller,
    is_annotated: AtomicBool,
}

impl Origin {
    #[track_caller]
    const fn new() -> Self {
        Self { born: Some(Location::caller()), is_annotated: AtomicBool::new(false) }
    }

    fn annotate<O: ?Sized>(&self, object: &O, name: Option<&str>) {
        self.is_annotated.store(true, Relaxed);
        let (name, length) = name.map_or((std::ptr::null(), 0), |name| (name.as_ptr(), name.len()));
        // SAFETY: the name is only read, during the call.
        unsafe { hooks::__foresee_annotate(address(object), size_of_val(object), self.born, name, length) }
    }
}

impl Drop for Origin {
    fn drop(&mut self) {
        if *self.is_annotated.get_mut() {
            hooks::__foresee_unannotate(address(self));
        }
    }
}

fn address<T: ?Sized>(value: &T) -> usize {
    std::ptr::from_ref(value).addr()
}

pub struct CellTag {
    origin: Origin,
    /// The byte whose accesses stand for those of a `Shared`.
    stand_in: AtomicBool,
}

impl CellTag {
    #[track_caller]
    pub const fn new<T>() -> Self {
        Self { origin: Origin::new(), stand_in: AtomicBool::new(false) }
    }

    pub const fn claim(&mut self) {}

    pub fn access<C: ?Sized>(&self, cell: &C, _: AccessKind) {
        spans::approach(address(cell), size_of_val(cell), self.origin.born);
    }

    pub fn access_while<G>(&self, kind: AccessKind, take: impl FnOnce() -> G) -> G {
        self.access(&self.stand_in, kind);
        hooks::__foresee_cell_access(address(&self.stand_in), (kind != AccessKind::Read).into());
        take()
    }

    pub fn amend<C: ?Sized, R>(&self, cell: &C, change: impl FnOnce() -> R) -> R {
        self.access(cell, AccessKind::Amend);
        change()
    }

    pub fn name<C: ?Sized>(&self, cell: &C, name: &str) {
        self.origin.annotate(cell, Some(name));
    }

    pub fn accept_races<C: ?Sized>(&self, cell: &C) {
        self.origin.annotate(cell, None);
    }
}

pub struct LockTag(Origin);

impl LockTag {
    #[track_caller]
    pub const fn new<T>() -> Self {
        Self(Origin::new())
    }

    pub const fn constant<T>() -> Self {
        Self::new::<T>()
    }

    pub fn lock<G>(&self, _: Mode, _: impl FnOnce() -> Option<G>, take: impl FnOnce() -> G) -> (Hold<'_>, G) {
        (Hold(self), take())
    }

    pub fn try_lock<G>(
        &self,
        _: Mode,
        first: impl FnOnce() -> Option<G>,
        _: impl FnMut() -> Option<G>,
    ) -> Option<(Hold<'_>, G)> {
        Some((Hold(self), first()?))
    }

    pub fn assume(&self) -> Option<Hold<'_>> {
        None
    }

    pub fn resume(&self, _: Mode) -> Hold<'_> {
        Hold(self)
    }

    pub fn name<L: ?Sized>(&self, lock: &L, name: &str) {
        self.0.annotate(lock, Some(name));
    }

    pub fn claim(&self) {}
    pub fn change_poison(&self) {}
    pub fn observe_poison(&self) {}
    pub fn observe_holders(&self, _: Mode, _: bool) {}
}

pub struct Hold<'a>(&'a LockTag);

impl<'a> Hold<'a> {
    pub fn tag(&self) -> &'a LockTag {
        self.0
    }

    pub fn moved_to(self, tag: &LockTag) -> Hold<'_> {
        Hold(tag)
    }

    pub fn borrow<T: ?Sized>(&self) {}
    pub fn read(&self) {}
    pub fn write(&self) {}
    pub fn downgrade(&mut self) {}
}

#[derive(Clone, Copy)]
pub enum Effect {
    Load(Order),
    Store(Order),
    Update(Order),
}

pub fn atomic<R>(_: usize, operation: impl FnOnce() -> (R, Effect)) -> R {
    operation().0
}

pub fn fence(_: Order) {}

pub fn declare_plain<T: ?Sized>() {}

/// Defines types that have nothing to do, since the real synchronisation beneath them is seen.
macro_rules! empty {
    ($($name:ident { $($method:ident($($argument:ty)?))* })*) => {$(
        pub struct $name(());

        impl $name {
            #[expect(clippy::new_without_default, reason = "it is always made in a `const fn`")]
            pub const fn new() -> Self {
                Self(())
            }

            $(pub fn $method(&self $(, _: $argument)?) {})*
        }
    )*};
}

empty!(State { note(Effect) note_old_value() note_unreported_change() } OwnedSignal { publish() follow() });

#[must_use]
pub struct Sleep(());

impl Sleep {
    pub fn begin() -> Self {
        Self(())
    }

    pub fn begin_unless(_: impl FnOnce() -> bool) -> Option<Self> {
        None
    }

    pub fn joining(_: &Birth) -> Self {
        Self(())
    }

    pub fn interrupt() -> Self {
        Self(())
    }
}

/// Only a key of the user's stands for something that is not seen.
#[derive(Clone, Copy)]
pub struct Signal(Option<u64>);

impl Signal {
    pub fn at(_: usize) -> Self {
        Self(None)
    }

    pub fn keyed(key: impl Hash) -> Self {
        let mut hasher = DefaultHasher::new();
        key.hash(&mut hasher);
        Self(Some(hasher.finish()))
    }

    pub fn unpark(_: std::thread::ThreadId) -> Self {
        Self(None)
    }

    pub fn publish(self) {
        self.0.into_iter().for_each(|key| hooks::__foresee_signal(key, 1));
    }

    pub fn follow(self) {
        self.0.into_iter().for_each(|key| hooks::__foresee_signal(key, 0));
    }

    pub fn free(self) {}
}

#[derive(Clone)]
pub struct Birth(());

impl Birth {
    pub fn announce(_: Option<&str>) -> Self {
        Self(())
    }

    pub fn spawn<H>(&self, spawn: impl FnOnce() -> io::Result<H>) -> io::Result<H> {
        spawn()
    }

    pub fn saw_finished(&self, finished: bool) -> bool {
        finished
    }

    pub fn adopt(&self) {}
    pub fn joined(&self) {}
}

/// The accesses of `#[foresee::instrument]` are seen anyway, and only need their spans.
pub mod place {
    use super::{CellTag, spans};

    /// The size of the place is not known, and a span is looked up by the start of an access.
    const SIZE: usize = 1;

    #[derive(Clone, Copy, PartialEq)]
    pub enum Use {
        Read,
        Write,
        Modify,
        Borrow,
        Opaque,
    }

    #[derive(Clone, Copy)]
    pub struct Base(usize);

    impl Base {
        pub fn of(address: usize) -> Self {
            Self(address)
        }

        pub fn project(self) {}

        pub fn touch(self, how: Use) {
            touch_part(self.0, how);
        }
    }

    pub fn touch_part(address: usize, _: Use) {
        spans::approach(address, SIZE, None);
    }

    pub fn touch_if_static(address: usize) {
        touch_part(address, Use::Read);
    }

    pub fn offer(_: &CellTag, _: usize, _: usize) {}
    pub fn project_nothing() {}
}
