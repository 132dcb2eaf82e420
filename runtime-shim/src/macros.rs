//! The attribute macros.

/// A test that fails, with the report, if its threads race or can deadlock. Other tests run on in parallel.
///
/// - `runs = N` runs it up to `N` times, with seeded delays, and steers each run at what earlier ones suspected.
/// - `expect_race` makes it pass only if a race is found. Without `detect` such a test is ignored.
///
/// ```
/// use foresee::{sync::Mutex, thread};
///
/// #[foresee::test(runs = 10)]
/// fn counts_in_parallel() {
///     let count = Mutex::new(0);
///     thread::scope(|scope| {
///         scope.spawn(|| *count.lock().unwrap() += 1);
///         scope.spawn(|| *count.lock().unwrap() += 1);
///     });
///     assert_eq!(*count.lock().unwrap(), 2);
/// }
/// ```
pub use foresee_macros::test;

/// Gives a program default options, which `FORESEE_OPTIONS` can still override.
///
/// ```
/// #[foresee::main(halt_on_error = true, engine = "prefix", exitcode = 1)]
/// fn main() {}
/// ```
pub use foresee_macros::main;

/// Tracks the ordinary unsafe code in a function, an `impl` or an inline module.
///
/// It sees `*cell.get()` and its fields and elements, `ptr::read` and `ptr::write` of `cell.get()`, and `static mut`s.
/// It does not follow a pointer that was put in a variable.
///
/// ```
/// static mut HITS: u64 = 0;
///
/// #[foresee::instrument]
/// fn hit(last: &foresee::cell::UnsafeCell<u64>) {
///     unsafe {
///         HITS += 1;
///         *last.get() = HITS;
///     }
/// }
///
/// let last = foresee::cell::UnsafeCell::new(0);
/// hit(&last);
/// assert_eq!(last.into_inner(), 1);
/// ```
pub use foresee_macros::instrument;
