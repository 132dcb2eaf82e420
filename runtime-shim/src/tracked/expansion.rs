//! What the macros expand to. Nothing here is public API.
//!
//! `instrument` sees no types, so it leaves the choice to method resolution: an inherent method handles a raw pointer
//! or one of Foresee's cells, and a trait's method of the same name passes anything else through.

use std::marker::PhantomData;
use std::ops::{Deref, DerefMut};
use std::process::{ExitCode, Termination};

pub use foresee_runtime::configure;
pub use foresee_runtime::track::place::Use;
use foresee_runtime::track::place::{self, Base};
use foresee_runtime::{Scheduling, Series};

use crate::cell::UnsafeCell;

/// Runs a `#[foresee::test]`.
#[track_caller]
pub fn test<T: Termination + 'static>(runs: u64, expect_race: bool, body: fn() -> T) {
    let body = move |_seed| assert!(body().report() == ExitCode::SUCCESS, "the test returned an error");
    Series::new(runs, Scheduling::Free).run(expect_race, body);
}

/// The receiver of a call to `get`.
pub struct Receiver<'a, T: ?Sized>(pub &'a T);

fn offer<T: ?Sized>(cell: &UnsafeCell<T>) {
    place::offer(&cell.tag, cell.get().addr(), size_of_val(cell));
}

/// Defines one rung of the ladder that `(&&&&Receiver(..)).__foresee_offer()` climbs down.
macro_rules! rung {
    ($name:ident for<$($param:ident),*> $target:ty where [$($bounds:tt)*] |$this:ident| $body:expr) => {
        pub trait $name {
            fn __foresee_offer(&self);
        }

        impl<$($param: ?Sized),*> $name for $target where $($bounds)* {
            #[inline]
            fn __foresee_offer(&self) {
                let $this = self.0;
                $body
            }
        }
    };
}

rung!(IsCell for<T> &&&Receiver<'_, UnsafeCell<T>> where [] |cell| offer(cell));
rung!(PointsToCell for<P, T> &&Receiver<'_, P> where [P: Deref<Target = UnsafeCell<T>>] |pointer| offer(pointer));
rung!(PointsToPointer for<P, Q, T> &Receiver<'_, P>
    where [P: Deref<Target = Q>, Q: Deref<Target = UnsafeCell<T>>] |pointer| offer(pointer));
rung!(IsOther for<T> Receiver<'_, T> where [] |_other| ());

/// What a call to `get` returned.
pub struct Got<P>(pub P);

/// A pointer whose next use is tracked.
pub struct Pointer<T>(*mut T, Base);

impl<T: ?Sized> Got<*mut T> {
    #[track_caller]
    pub fn touch(self, how: Use) -> *mut T {
        Base::of(self.0.addr()).touch(assigning::<T>(how));
        self.0
    }

    pub fn project(self) -> *mut T {
        Base::of(self.0.addr()).project();
        self.0
    }
}

impl<T> Got<*mut T> {
    pub fn pointer(self) -> Pointer<T> {
        Pointer(self.0, Base::of(self.0.addr()))
    }

    /// # Safety
    /// As for dereferencing the pointer.
    pub unsafe fn lens<'a>(self) -> &'a mut Lens<T> {
        // SAFETY: a lens takes no room.
        unsafe { &mut *(std::ptr::slice_from_raw_parts_mut(self.0.cast::<()>(), 0) as *mut Lens<T>) }
    }
}

/// Stands at the address of a method's receiver. The compiler picks `deref` or `deref_mut`, as the method needs.
///
/// It is unsized so that the traits which all sized types have, such as `Into`, are not found on it first.
#[repr(transparent)]
pub struct Lens<T>(PhantomData<T>, [()]);

impl<T> Deref for Lens<T> {
    type Target = T;

    #[track_caller]
    fn deref(&self) -> &T {
        // SAFETY: whoever made the lens answers for the pointer.
        unsafe { &*Got(std::ptr::from_ref(self).cast::<T>().cast_mut()).touch(Use::Borrow) }
    }
}

impl<T> DerefMut for Lens<T> {
    #[track_caller]
    fn deref_mut(&mut self) -> &mut T {
        // SAFETY: as above.
        unsafe { &mut *Got(std::ptr::from_mut(self).cast::<T>()).touch(Use::Modify) }
    }
}

pub trait PassThrough<P>: Sized {
    fn pointer(self) -> P;

    fn lens(self) -> P {
        self.pointer()
    }

    fn touch(self, _: Use) -> P {
        self.pointer()
    }

    fn project(self) -> P {
        place::project_nothing();
        self.pointer()
    }
}

impl<P> PassThrough<P> for Got<P> {
    fn pointer(self) -> P {
        self.0
    }
}

/// Assigning drops the old value, which a destructor sees.
fn assigning<T: ?Sized>(how: Use) -> Use {
    if how == Use::Write && std::mem::needs_drop::<T>() { Use::Modify } else { how }
}

/// Defines the tracked methods of a raw pointer.
macro_rules! pointer_methods {
    ($($name:ident($($value:ident)?) -> $result:ty as $how:ident;)*) => {
        impl<T> Pointer<T> {$(
            /// # Safety
            /// As for the raw pointer's method.
            #[track_caller]
            pub unsafe fn $name(self $(, $value: T)?) -> $result {
                self.1.touch(Use::$how);
                // SAFETY: the caller's promise is the same.
                unsafe { self.0.$name($($value)?) }
            }
        )*}
    };
}

pointer_methods! {
    read() -> T as Read;
    read_unaligned() -> T as Read;
    read_volatile() -> T as Read;
    write(value) -> () as Write;
    write_unaligned(value) -> () as Write;
    write_volatile(value) -> () as Write;
    replace(value) -> T as Modify;
}

/// The first argument of a function of `std::ptr`.
pub fn argument<T>(pointer: *const T) -> Pointer<T> {
    Got(pointer.cast_mut()).pointer()
}

/// A field or element that is being written.
#[track_caller]
pub fn part_mut<T: ?Sized>(pointer: *mut T, how: Use) -> *mut T {
    place::touch_part(pointer.addr(), assigning::<T>(how));
    pointer
}

/// A field or element that is being read.
#[track_caller]
pub fn part<T: ?Sized>(pointer: *const T, how: Use) -> *const T {
    place::touch_part(pointer.addr(), how);
    pointer
}

/// A name that may be a `static mut` from elsewhere.
#[track_caller]
pub fn maybe_static<T: ?Sized>(value: &T) {
    if size_of_val(value) > 0 {
        place::touch_if_static(std::ptr::from_ref(value).addr());
    }
}
