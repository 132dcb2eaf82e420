//! Telling Foresee what it cannot see.
//!
//! ```
//! use foresee::{annotate, cell::Shared, thread};
//! use std::sync::mpsc; // Not tracked.
//!
//! static RESULT: Shared<u32> = Shared::new(0);
//! annotate::name(&RESULT, "result");
//!
//! let (done, wait) = mpsc::channel();
//! thread::spawn(move || {
//!     RESULT.set(42);
//!     annotate::happens_before("result ready");
//!     done.send(()).unwrap();
//! });
//! wait.recv().unwrap();
//! annotate::happens_after("result ready");
//! assert_eq!(RESULT.get(), 42);
//! ```

use std::hash::Hash;

use crate::backend::hooks::{self, Signal};

/// Declares the sending side of a hand-off through something untracked. Call it just before the real hand-off.
///
/// `key` pairs it with [`happens_after`]: a string, a job's number, or a pointer to what is handed over. The
/// [module](self) has an example.
#[track_caller]
pub fn happens_before(key: impl Hash) {
    Signal::keyed(key).publish();
}

/// Declares that the caller follows every [`happens_before`] so far with this key. Call it just after the hand-off.
pub fn happens_after(key: impl Hash) {
    Signal::keyed(key).follow();
}

/// Names a cell or lock in reports, and for suppressions.
///
/// ```
/// let queue = foresee::sync::Mutex::new(vec![1]);
/// foresee::annotate::name(&queue, "job queue");
/// ```
pub fn name(object: &(impl Nameable + ?Sized), name: &str) {
    object.set_name(name);
}

/// Accepts every race on a cell from now on. They are counted as suppressed.
///
/// ```
/// use foresee::{annotate, cell::Shared, thread};
///
/// let latest = Shared::new(0);
/// annotate::benign_race(&latest);
/// thread::scope(|scope| {
///     scope.spawn(|| latest.set(1));
///     scope.spawn(|| latest.set(2));
/// });
/// assert_ne!(latest.get(), 0);
/// ```
pub fn benign_race(cell: &(impl Racy + ?Sized)) {
    cell.accept_races();
}

/// Declares that `T` has no interior mutability, unless its type arguments do.
///
/// Sections that only borrow a guarded `T` then count as reading it, so they can be reordered and hide fewer races.
/// Call it before such a lock is first used. A wrong declaration can cause a false report.
///
/// ```
/// struct Settings {
///     retries: u32,
/// }
///
/// foresee::annotate::no_interior_mutability::<Settings>();
/// let settings = foresee::sync::Mutex::new(Settings { retries: 3 });
/// assert_eq!(settings.lock().unwrap().retries, 3);
/// ```
pub fn no_interior_mutability<T: ?Sized>() {
    hooks::declare_plain::<T>();
}

/// Foresee's cells and locks.
pub trait Nameable: sealed::Named {}

/// Foresee's cells.
pub trait Racy: sealed::Accepting {}

pub(crate) mod sealed {
    pub trait Named {
        fn set_name(&self, name: &str);
    }

    pub trait Accepting {
        fn accept_races(&self);
    }
}

macro_rules! through_pointers {
    ($($pointer:ty),*) => {$(
        impl<T: Nameable + ?Sized> Nameable for $pointer {}
        impl<T: Nameable + ?Sized> sealed::Named for $pointer {
            fn set_name(&self, name: &str) {
                T::set_name(self, name);
            }
        }

        impl<T: Racy + ?Sized> Racy for $pointer {}
        impl<T: Racy + ?Sized> sealed::Accepting for $pointer {
            fn accept_races(&self) {
                T::accept_races(self);
            }
        }
    )*};
}

through_pointers!(&T, Box<T>, std::sync::Arc<T>);
