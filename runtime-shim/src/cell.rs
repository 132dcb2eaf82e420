//! Cells whose accesses can race. The rest of `std::cell` is re-exported.

use std::fmt;
use std::mem::{self, ManuallyDrop};
use std::sync::{PoisonError, RwLock, RwLockWriteGuard};

#[doc(no_inline)]
pub use std::cell::*;

use crate::annotate::{Nameable, Racy, sealed};
use crate::backend::hooks::{AccessKind, CellTag};

/// [`std::cell::UnsafeCell`], with accesses that Foresee sees.
///
/// [`with`](Self::with) and [`with_mut`](Self::with_mut) are tracked. The pointer from [`get`](Self::get) is tracked
/// only where [`instrument`](crate::instrument) sees it used.
///
/// The cell holds a tag beside its value, so it does not have the layout of `T`, and there is no `from_mut`.
///
/// ```
/// let slot = foresee::cell::UnsafeCell::new(1);
/// // SAFETY: no other thread has the cell.
/// slot.with_mut(|value| unsafe { *value += 1 });
/// assert_eq!(slot.with(|value| unsafe { *value }), 2);
/// ```
pub struct UnsafeCell<T: ?Sized> {
    pub(crate) tag: CellTag,
    value: std::cell::UnsafeCell<T>,
}

impl<T> UnsafeCell<T> {
    /// A cell holding `value`.
    #[track_caller]
    pub const fn new(value: T) -> Self {
        Self { tag: CellTag::new::<Self>(), value: std::cell::UnsafeCell::new(value) }
    }

    /// Unwraps the value.
    pub const fn into_inner(self) -> T {
        // A `const fn` cannot drop the tag, so the analysis keeps the cell until it next needs the room.
        let this = ManuallyDrop::new(self);
        // SAFETY: `ManuallyDrop` is transparent, and the value is not used again.
        unsafe { Self::raw_get((&raw const this).cast()).read() }
    }

    /// A pointer to the value, with no reference to the cell. Writing through it does not initialise the tag.
    pub const fn raw_get(this: *const Self) -> *mut T {
        this.wrapping_byte_add(mem::offset_of!(Self, value)).cast::<T>().cast_mut()
    }
}

impl<T: ?Sized> UnsafeCell<T> {
    /// A pointer to the value.
    pub const fn get(&self) -> *mut T {
        self.value.get()
    }

    /// The value, which no other thread can be using.
    pub const fn get_mut(&mut self) -> &mut T {
        self.tag.claim();
        self.value.get_mut()
    }

    /// Reads the value through `read`.
    #[inline]
    #[track_caller]
    pub fn with<R>(&self, read: impl FnOnce(*const T) -> R) -> R {
        self.tag.access(self, AccessKind::Read);
        read(self.get())
    }

    /// Writes the value through `write`.
    ///
    /// The thread is taken to learn the old value unless `write` captures nothing, returns nothing and does nothing
    /// tracked, and `T` has no destructor.
    #[inline]
    #[track_caller]
    pub fn with_mut<R>(&self, write: impl FnOnce(*mut T) -> R) -> R {
        if size_of::<R>() == 0 && size_of_val(&write) == 0 && !mem::needs_drop::<T>() {
            return self.tag.amend(self, || write(self.get()));
        }
        self.tag.access(self, AccessKind::Modify);
        write(self.get())
    }
}

/// A `Sync` cell for state that some outside rule should protect.
///
/// A race on it is reported, and is not undefined behaviour: a hidden lock, which orders nothing as far as Foresee is
/// concerned, makes each access whole. So a closure must not write the cell that it was given.
///
/// ```
/// use foresee::{cell::Shared, thread};
///
/// let lines = Shared::new(vec!["first"]);
/// thread::scope(|scope| {
///     scope.spawn(|| lines.with_mut(|lines| lines.push("second")));
/// });
/// // The end of the scope orders the two threads.
/// assert_eq!(lines.with(Vec::len), 2);
/// assert_eq!(lines.take(), ["first", "second"]);
/// ```
pub struct Shared<T: ?Sized> {
    tag: CellTag,
    value: RwLock<T>,
}

impl<T> Shared<T> {
    /// A cell holding `value`.
    #[track_caller]
    pub const fn new(value: T) -> Self {
        Self { tag: CellTag::new::<Self>(), value: RwLock::new(value) }
    }

    /// Reads the value.
    #[inline]
    #[track_caller]
    pub fn get(&self) -> T
    where
        T: Clone,
    {
        self.with(T::clone)
    }

    /// Writes the value.
    #[inline]
    #[track_caller]
    pub fn set(&self, value: T) {
        // A destructor sees the old value.
        let kind = if mem::needs_drop::<T>() { AccessKind::Modify } else { AccessKind::Write };
        let old = mem::replace(&mut *self.write(kind), value);
        drop(old);
    }

    /// Writes the value, and returns the old one.
    #[track_caller]
    pub fn replace(&self, value: T) -> T {
        self.with_mut(|old| mem::replace(old, value))
    }

    /// Takes the value, and leaves the default.
    #[track_caller]
    pub fn take(&self) -> T
    where
        T: Default,
    {
        self.replace(T::default())
    }

    /// Unwraps the value.
    pub fn into_inner(self) -> T {
        self.value.into_inner().unwrap_or_else(PoisonError::into_inner)
    }
}

impl<T: ?Sized> Shared<T> {
    /// Reads the value through `read`.
    #[inline]
    #[track_caller]
    pub fn with<R>(&self, read: impl FnOnce(&T) -> R) -> R {
        read(&self.tag.access_while(AccessKind::Read, || self.value.read().unwrap_or_else(PoisonError::into_inner)))
    }

    /// Reads and writes the value through `change`.
    #[inline]
    #[track_caller]
    pub fn with_mut<R>(&self, change: impl FnOnce(&mut T) -> R) -> R {
        change(&mut self.write(AccessKind::Modify))
    }

    /// The value, which no other thread can be using.
    pub fn get_mut(&mut self) -> &mut T {
        self.tag.claim();
        self.value.get_mut().unwrap_or_else(PoisonError::into_inner)
    }

    #[inline]
    #[track_caller]
    fn write(&self, kind: AccessKind) -> RwLockWriteGuard<'_, T> {
        self.tag.access_while(kind, || self.value.write().unwrap_or_else(PoisonError::into_inner))
    }
}

macro_rules! cell_traits {
    ($($cell:ident),*) => {$(
        impl<T: Default> Default for $cell<T> {
            #[track_caller]
            fn default() -> Self {
                Self::new(T::default())
            }
        }

        impl<T> From<T> for $cell<T> {
            #[track_caller]
            fn from(value: T) -> Self {
                Self::new(value)
            }
        }

        /// The value is not shown, since that would be an access.
        impl<T: ?Sized> fmt::Debug for $cell<T> {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                f.debug_struct(stringify!($cell)).finish_non_exhaustive()
            }
        }

        impl<T: ?Sized> Nameable for $cell<T> {}
        impl<T: ?Sized> sealed::Named for $cell<T> {
            fn set_name(&self, name: &str) {
                self.tag.name(self, name);
            }
        }

        impl<T: ?Sized> Racy for $cell<T> {}
        impl<T: ?Sized> sealed::Accepting for $cell<T> {
            fn accept_races(&self) {
                self.tag.accept_races(self);
            }
        }
    )*};
}

cell_traits!(UnsafeCell, Shared);
