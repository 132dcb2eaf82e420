//! `#[foresee::test]` and `#[foresee::main]`.

use proc_macro2::TokenStream;
use quote::{quote, quote_spanned};
use syn::parse::Parser;
use syn::{Error, Item, ItemFn, Lit, LitInt, Result, Token, parse_quote};

use crate::DETECT;

const OPTIONS: &str = "dump, engine, exitcode, format, grain_shape, grain_size, halt_on_error, hang_after, log_path, \
                       max_states, memory_limit, seed, strip_path_prefix, suppressions, suspects";

fn function(item: TokenStream, name: &str) -> Result<ItemFn> {
    let function = match syn::parse2(item)? {
        Item::Fn(function) => function,
        other => return Err(Error::new_spanned(other, format!("`#[foresee::{name}]` goes on a function"))),
    };
    match function.sig.asyncness {
        Some(keyword) => {
            let help =
                "it cannot run an async function; put the runtime's attribute above this one, or block on the future";
            Err(Error::new_spanned(keyword, format!("`#[foresee::{name}]`: {help}")))
        }
        None => Ok(function),
    }
}

pub fn test(arguments: TokenStream, item: TokenStream) -> Result<TokenStream> {
    let (mut runs, mut expect_race) = (1_u64, false);
    let parser = syn::meta::parser(|meta| {
        if meta.path.is_ident("runs") {
            let count: LitInt = meta.value()?.parse()?;
            runs = count
                .base10_parse()
                .ok()
                .filter(|&runs| runs > 0)
                .ok_or(Error::new(count.span(), "expected a positive number"))?;
        } else if meta.path.is_ident("expect_race") {
            expect_race = !meta.input.peek(Token![=]) || meta.value()?.parse::<syn::LitBool>()?.value;
        } else {
            return Err(meta.error("expected `runs = N` or `expect_race`"));
        }
        Ok(())
    });
    parser.parse2(arguments)?;
    let mut test = function(item, "test")?;
    if !test.sig.inputs.is_empty() {
        return Err(Error::new_spanned(&test.sig.inputs, "a test takes no arguments"));
    }
    if !test.sig.generics.params.is_empty() {
        return Err(Error::new_spanned(&test.sig.generics, "a test takes no type parameters"));
    }
    // Another macro, such as an async runtime's, may have marked it already.
    test.attrs.retain(|attribute| attribute.path().segments.last().is_none_or(|last| last.ident != "test"));
    if !DETECT {
        let ignore = expect_race.then(|| quote!(#[ignore = "needs Foresee's `detect` feature"]));
        return Ok(quote!(#[::core::prelude::v1::test] #ignore #test));
    }
    let ItemFn { attrs, vis, sig, block } = test;
    let name = &sig.ident;
    let run = quote_spanned!(name.span()=> ::foresee::__private::test(#runs, #expect_race, #name));
    Ok(quote! {
        #[::core::prelude::v1::test]
        #(#attrs)*
        #vis fn #name() {
            #sig #block
            #run;
        }
    })
}

pub fn main(arguments: TokenStream, item: TokenStream) -> Result<TokenStream> {
    let mut options = Vec::new();
    let parser = syn::meta::parser(|meta| {
        let key = meta.path.require_ident()?.to_string();
        if !OPTIONS.split(", ").any(|option| option == key) {
            return Err(meta.error(format!("unknown option; the options are {OPTIONS}")));
        }
        let value = match meta.input.peek(Token![=]).then(|| meta.value()?.parse()).transpose()? {
            None => true.to_string(),
            Some(Lit::Bool(switch)) => switch.value.to_string(),
            Some(Lit::Int(number)) => number.base10_digits().to_owned(),
            Some(Lit::Str(text)) if !text.value().contains('"') => text.value(),
            Some(other) => {
                return Err(Error::new(other.span(), "expected a number, a `bool`, or a string with no `\"`"));
            }
        };
        options.push(format!("{key}=\"{value}\""));
        Ok(())
    });
    parser.parse2(arguments)?;
    let (mut main, options) = (function(item, "main")?, options.join(" "));
    if DETECT {
        main.block.stmts.insert(0, parse_quote!(::foresee::__private::configure(#options);));
    }
    Ok(quote!(#main))
}
