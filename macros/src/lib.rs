//! Foresee's attribute macros. Use them through the `foresee` crate, which documents them.

#![expect(missing_docs, reason = "examples here would have the tests build all of `foresee` again, for the host")]

mod entry;
mod instrument;

use proc_macro::TokenStream;

/// Whether the expansions may call the runtime.
const DETECT: bool = cfg!(feature = "detect");

#[proc_macro_attribute]
pub fn test(arguments: TokenStream, item: TokenStream) -> TokenStream {
    expand(entry::test, arguments, item)
}

#[proc_macro_attribute]
pub fn main(arguments: TokenStream, item: TokenStream) -> TokenStream {
    expand(entry::main, arguments, item)
}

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
