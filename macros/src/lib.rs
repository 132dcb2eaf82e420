//! Foresee's attribute macros. Use them through the `foresee` crate.

mod entry;
mod instrument;

use proc_macro::TokenStream;

/// Whether the expansions may call the runtime.
const DETECT: bool = cfg!(feature = "detect");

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
#[proc_macro_attribute]
pub fn test(arguments: TokenStream, item: TokenStream) -> TokenStream {
    expand(entry::test, arguments, item)
}

/// Gives a program default options, which `FORESEE_OPTIONS` can still override.
///
/// ```
/// #[foresee::main(halt_on_error = true, engine = "prefix", exitcode = 1)]
/// fn main() {}
/// ```
#[proc_macro_attribute]
pub fn main(arguments: TokenStream, item: TokenStream) -> TokenStream {
    expand(entry::main, arguments, item)
}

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
#[proc_macro_attribute]
pub fn instrument(arguments: TokenStream, item: TokenStream) -> TokenStream {
    expand(instrument::item, arguments, item)
}

type Tokens = proc_macro2::TokenStream;

/// On an error the item is kept, so that its users get no errors of their own.
fn expand(
    expander: fn(Tokens, Tokens) -> syn::Result<Tokens>,
    arguments: TokenStream,
    item: TokenStream,
) -> TokenStream {
    let item = Tokens::from(item);
    let kept = |error: syn::Error| Tokens::from_iter([error.into_compile_error(), item.clone()]);
    expander(arguments.into(), item.clone()).unwrap_or_else(kept).into()
}
