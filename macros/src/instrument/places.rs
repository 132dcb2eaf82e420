//! Rewriting one use of a place.
//!
//! Each rewrite stays one expression with no block around the original, so temporaries live as long as they did.

use proc_macro2::{Span, TokenStream};
use quote::{ToTokens, quote, quote_spanned};
use syn::spanned::Spanned;
use syn::{Expr, ExprMethodCall, ExprUnary, Ident, UnOp, parse_quote_spanned};

use super::statics::{Statics, Verdict};

const POINTER_METHODS: [&str; 7] =
    ["read", "read_unaligned", "read_volatile", "write", "write_unaligned", "write_volatile", "replace"];

#[derive(Clone, Copy, PartialEq)]
pub enum Use {
    Read,
    Write,
    Modify,
    Borrow,
    /// The receiver of a method, which may or may not take it mutably.
    Method,
    /// The same, of a method or a pattern that only hands out a reference, and so writes nothing itself.
    Lending,
    /// The same for a field or element, which cannot be taken through a pointer of its own without knowing that.
    Opaque,
}

impl Use {
    pub fn of_receiver(method: &Ident) -> Self {
        let name = method.to_string();
        // A lens has the last three itself, as every type does.
        let lends = name.split('_').any(|word| word == "mut") || ["borrow", "deref", "type_id"].contains(&&*name);
        if lends { Self::Lending } else { Self::Method }
    }

    fn tokens(self) -> TokenStream {
        match self {
            Self::Read => quote!(::foresee::__private::Use::Read),
            Self::Write => quote!(::foresee::__private::Use::Write),
            Self::Modify => quote!(::foresee::__private::Use::Modify),
            Self::Borrow | Self::Method | Self::Lending => quote!(::foresee::__private::Use::Borrow),
            Self::Opaque => quote!(::foresee::__private::Use::Opaque),
        }
    }
}

/// Shows `visit` each index between an expression and its root. Returns whether it has no field or index.
pub fn projections(mut expression: &mut Expr, visit: &mut dyn FnMut(&mut Expr)) -> bool {
    let mut is_whole = true;
    loop {
        is_whole &= !matches!(expression, Expr::Field(_) | Expr::Index(_));
        expression = match expression {
            Expr::Index(index) => {
                visit(&mut index.index);
                &mut index.expr
            }
            Expr::Field(field) => &mut field.base,
            Expr::Paren(syn::ExprParen { expr, .. }) | Expr::Group(syn::ExprGroup { expr, .. }) => expr,
            _ => return is_whole,
        }
    }
}

/// What is left without fields, indices and brackets.
pub fn root(expression: &mut Expr) -> &mut Expr {
    match expression {
        Expr::Field(syn::ExprField { base: inner, .. })
        | Expr::Index(syn::ExprIndex { expr: inner, .. })
        | Expr::Paren(syn::ExprParen { expr: inner, .. })
        | Expr::Group(syn::ExprGroup { expr: inner, .. }) => root(inner),
        _ => expression,
    }
}

/// A pointer whose use is tracked: a call to `get`, or a raw address.
fn source(pointer: &Expr) -> Option<TokenStream> {
    let is_address_macro = |path: &syn::Path| {
        path.segments.last().is_some_and(|last| last.ident == "addr_of_mut" || last.ident == "addr_of")
    };
    match pointer {
        Expr::Paren(syn::ExprParen { expr, .. }) | Expr::Group(syn::ExprGroup { expr, .. }) => source(expr),
        Expr::MethodCall(call) if call.method == "get" && call.args.is_empty() => Some(offering(call)),
        Expr::RawAddr(_) => Some(quote!(#pointer)),
        Expr::Macro(call) if is_address_macro(&call.mac.path) => Some(quote!(#pointer)),
        _ => None,
    }
}

/// A call to `get` that first tells the runtime if its receiver is one of Foresee's cells.
fn offering(call: &ExprMethodCall) -> TokenStream {
    let (mut receiver, get) = ((*call.receiver).clone(), &call.method);
    let offer = |reference: TokenStream| {
        quote!({
            #[allow(static_mut_refs)]
            (&&&&::foresee::__private::Receiver(#reference)).__foresee_offer();
        })
    };
    let mut is_indexed = false;
    projections(&mut receiver, &mut |_| is_indexed = true);
    let is_value =
        !matches!(receiver, Expr::Path(_) | Expr::Field(_) | Expr::Index(_) | Expr::Paren(_) | Expr::Group(_));
    let value = Ident::new("value", Span::mixed_site());
    match root(&mut receiver) {
        // Naming it twice has no effect, and leaves `get` to borrow it as it likes.
        Expr::Path(_) if !is_indexed => {
            let offer = offer(quote!(&#receiver));
            quote!((#offer, #call).1)
        }
        _ if is_value => {
            let offer = offer(quote!(&#value));
            quote!((match #receiver { #value => { #offer #value } }).#get())
        }
        _ => {
            let offer = offer(quote!(#value));
            quote!((*match &#receiver { #value => { #offer #value } }).#get())
        }
    }
}

/// Calls a method of `Got`, which anything but a raw pointer passes through.
fn got(pointer: &TokenStream, method: &str, argument: Option<Use>, span: Span) -> Expr {
    let (method, argument) = (Ident::new(method, span), argument.map(Use::tokens));
    parse_quote_spanned!(span=> ::foresee::__private::Got(#pointer).#method(#argument))
}

/// Makes a use of a place report itself. Returns whether it is a place that is tracked.
pub fn track(place: &mut Expr, how: Use, is_whole: bool, statics: &Statics) -> bool {
    let span = place.span();
    let root = root(place);
    let pointer = match (&*root, statics.judge(root)) {
        (Expr::Unary(ExprUnary { op: UnOp::Deref(_), expr, .. }), _) => source(expr),
        (_, Verdict::Static) => Some(quote_spanned!(span=> &raw mut #root)),
        (_, Verdict::Unknown) if is_whole && how == Use::Read => {
            let note = quote_spanned!(span=> #[allow(static_mut_refs)] ::foresee::__private::maybe_static(&#root););
            *root = parse_quote_spanned!(span=> ({ #note }, #root).1);
            return true;
        }
        _ => None,
    };
    let Some(pointer) = pointer else { return false };
    if is_whole || matches!(how, Use::Method | Use::Lending) {
        let pointer = if is_whole && how == Use::Method {
            got(&pointer, "lens", None, span).into_token_stream()
        } else {
            pointer
        };
        let pointer = got(&pointer, "touch", Some(if is_whole { how } else { Use::Opaque }), span);
        *root = parse_quote_spanned!(span=> (*#pointer));
    } else {
        let (pointer, kind) = (got(&pointer, "project", None, span), how.tokens());
        *root = parse_quote_spanned!(span=> (*#pointer));
        *place = match how {
            Use::Write | Use::Modify => {
                parse_quote_spanned!(span=> (*::foresee::__private::part_mut(&raw mut #place, #kind)))
            }
            _ => parse_quote_spanned!(span=> (*::foresee::__private::part(&raw const #place, #kind))),
        };
    }
    true
}

/// `cell.get().write(value)` and the like.
pub fn track_pointer_method(call: &mut ExprMethodCall) -> bool {
    let pointer = source(&call.receiver).filter(|_| POINTER_METHODS.iter().any(|method| call.method == method));
    pointer.map(|pointer| *call.receiver = got(&pointer, "pointer", None, call.receiver.span())).is_some()
}

/// `ptr::write(cell.get(), value)` and the like.
pub fn track_pointer_function(expression: &mut Expr) -> bool {
    let span = expression.span();
    let Expr::Call(call) = expression else { return false };
    let Expr::Path(function) = &*call.func else { return false };
    let mut names = function.path.segments.iter().rev();
    let (Some(name), Some(module)) = (names.next(), names.next()) else { return false };
    let is_known = module.ident == "ptr" && POINTER_METHODS.iter().any(|method| name.ident == method);
    let Some(pointer) = call.args.first().and_then(source).filter(|_| is_known) else { return false };
    let (method, types, rest) = (Ident::new(&name.ident.to_string(), span), &name.arguments, call.args.iter().skip(1));
    let mut path = function.path.clone();
    path.segments.last_mut().into_iter().for_each(|last| last.arguments = syn::PathArguments::None);
    // Naming the function keeps its import in use.
    let pointer = quote!((#path::<()>, ::foresee::__private::argument #types(#pointer)).1);
    *expression = parse_quote_spanned!(span=> #pointer.#method(#(#rest),*));
    true
}
