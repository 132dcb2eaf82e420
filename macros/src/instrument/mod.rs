//! `#[foresee::instrument]`: finds each use of a place, and how it is used.

mod places;
mod statics;

use proc_macro2::TokenStream;
use quote::{ToTokens, quote};
use syn::punctuated::Punctuated;
use syn::visit_mut::{self, VisitMut};
use syn::{BinOp, Block, Error, Expr, Item, Macro, Pat, Result, Signature, Token, parse_quote};

use crate::DETECT;
use places::Use;
use statics::Statics;

/// Macros whose arguments are ordinary expressions.
const EXPRESSION_MACROS: &str = "assert assert_eq assert_ne debug_assert debug_assert_eq debug_assert_ne eprint eprintln \
                                 format format_args panic print println unreachable vec write writeln";

pub fn item(arguments: TokenStream, tokens: TokenStream) -> Result<TokenStream> {
    if !arguments.is_empty() {
        return Err(Error::new_spanned(arguments, "`#[foresee::instrument]` takes no arguments"));
    }
    let mut item: Item = syn::parse2(tokens.clone())?;
    match &item {
        Item::Fn(syn::ItemFn { sig: Signature { constness: Some(keyword), .. }, .. }) => {
            return Err(Error::new_spanned(keyword, "a `const fn` cannot send events"));
        }
        Item::Fn(_) | Item::Impl(_) | Item::Mod(syn::ItemMod { content: Some(_), .. }) => {}
        other => {
            return Err(Error::new_spanned(
                other,
                "`#[foresee::instrument]` goes on a function, an `impl` or an inline module",
            ));
        }
    }
    if !DETECT {
        return Ok(tokens);
    }
    Instrumenter { statics: Statics::of(&item), in_unsafe: false, rewrites: 0 }.visit_item_mut(&mut item);
    Ok(item.into_token_stream())
}

struct Instrumenter {
    statics: Statics,
    /// Raw pointers and `static mut`s can be used only here, so all else is left alone.
    in_unsafe: bool,
    rewrites: usize,
}

fn is_compound_assignment(op: &BinOp) -> bool {
    use BinOp::*;
    matches!(op, AddAssign(_) | SubAssign(_) | MulAssign(_) | DivAssign(_) | RemAssign(_))
        || matches!(op, BitXorAssign(_) | BitAndAssign(_) | BitOrAssign(_) | ShlAssign(_) | ShrAssign(_))
}

/// How matching against a pattern uses the place.
fn matching<'a>(patterns: impl IntoIterator<Item = &'a Pat>) -> Option<Use> {
    struct Bindings(Use);
    impl syn::visit::Visit<'_> for Bindings {
        fn visit_pat_ident(&mut self, binding: &syn::PatIdent) {
            match (binding.by_ref, binding.mutability) {
                (Some(_), Some(_)) => self.0 = Use::Lending,
                (Some(_), None) if self.0 == Use::Read => self.0 = Use::Borrow,
                _ => {}
            }
            syn::visit::visit_pat_ident(self, binding);
        }
    }

    let mut how = None;
    for pattern in patterns.into_iter().filter(|pattern| !matches!(pattern, Pat::Wild(_))) {
        syn::visit::Visit::visit_pat(how.get_or_insert(Bindings(Use::Read)), pattern);
    }
    how.map(|bindings| bindings.0)
}

impl Instrumenter {
    fn function(&mut self, attributes: &mut Vec<syn::Attribute>, signature: &Signature, body: &mut Block) {
        // Or it would be rewritten twice.
        let is_ours = |attribute: &syn::Attribute| {
            attribute.path().to_token_stream().to_string().replace(' ', "").ends_with("foresee::instrument")
        };
        attributes.retain(|attribute| !is_ours(attribute));
        if signature.constness.is_none() {
            let outer = std::mem::replace(&mut self.in_unsafe, signature.unsafety.is_some());
            let before = self.rewrites;
            self.visit_block_mut(body);
            self.in_unsafe = outer;
            if self.rewrites > before {
                // The rewrites have the spans of the original, for their sites, so lints take them for the user's.
                attributes
                    .push(parse_quote!(#[allow(unused_parens, clippy::deref_addrof, clippy::explicit_auto_deref)]));
                let traits =
                    quote!(IsCell as _, IsOther as _, PassThrough as _, PointsToCell as _, PointsToPointer as _);
                body.stmts.insert(0, parse_quote!(#[allow(unused_imports)] use ::foresee::__private::{#traits};));
            }
        }
    }

    /// Visits an expression that is used in some way if it is a place. `None` only takes its address.
    fn place(&mut self, expression: &mut Expr, how: Option<Use>) {
        let is_whole = places::projections(expression, &mut |index| self.visit_expr_mut(index));
        match places::root(expression) {
            Expr::Unary(syn::ExprUnary { op: syn::UnOp::Deref(_), expr: pointer, .. }) => self.visit_expr_mut(pointer),
            Expr::Path(_) => {}
            root => self.value(root),
        }
        if let Some(how) = how.filter(|_| self.in_unsafe) {
            self.rewrites += usize::from(places::track(expression, how, is_whole, &self.statics));
        }
    }

    fn assignee(&mut self, target: &mut Expr) {
        match target {
            Expr::Tuple(syn::ExprTuple { elems, .. })
            | Expr::Array(syn::ExprArray { elems, .. })
            | Expr::Call(syn::ExprCall { args: elems, .. }) => elems.iter_mut().for_each(|part| self.assignee(part)),
            Expr::Struct(whole) => whole.fields.iter_mut().for_each(|field| self.assignee(&mut field.expr)),
            _ => self.place(target, Some(Use::Write)),
        }
    }

    /// Visits an expression that is not a place.
    fn value(&mut self, expression: &mut Expr) {
        match expression {
            Expr::Assign(assignment) => {
                self.visit_expr_mut(&mut assignment.right);
                self.assignee(&mut assignment.left);
            }
            Expr::Binary(binary) if is_compound_assignment(&binary.op) => {
                self.visit_expr_mut(&mut binary.right);
                self.place(&mut binary.left, Some(Use::Modify));
            }
            Expr::Reference(borrow) => {
                self.place(&mut borrow.expr, Some(if borrow.mutability.is_some() { Use::Modify } else { Use::Borrow }));
            }
            Expr::RawAddr(address) => self.place(&mut address.expr, None),
            Expr::MethodCall(call) => {
                call.args.iter_mut().for_each(|argument| self.visit_expr_mut(argument));
                self.place(&mut call.receiver, Some(Use::of_receiver(&call.method)));
                self.rewrites += usize::from(self.in_unsafe && places::track_pointer_method(call));
            }
            Expr::Call(call) => {
                call.args.iter_mut().for_each(|argument| self.visit_expr_mut(argument));
                self.place(&mut call.func, None);
                self.rewrites += usize::from(self.in_unsafe && places::track_pointer_function(expression));
            }
            Expr::Match(choice) => {
                self.place(&mut choice.expr, matching(choice.arms.iter().map(|arm| &arm.pat)));
                choice.arms.iter_mut().for_each(|arm| self.visit_arm_mut(arm));
            }
            Expr::Let(test) => self.place(&mut test.expr, matching([&*test.pat])),
            Expr::Unsafe(block) => {
                let outer = std::mem::replace(&mut self.in_unsafe, true);
                self.visit_block_mut(&mut block.block);
                self.in_unsafe = outer;
            }
            Expr::Repeat(array) => self.visit_expr_mut(&mut array.expr),
            Expr::Const(_) => {}
            _ => visit_mut::visit_expr_mut(self, expression),
        }
    }
}

impl VisitMut for Instrumenter {
    fn visit_expr_mut(&mut self, expression: &mut Expr) {
        self.place(expression, Some(Use::Read));
    }

    fn visit_local_mut(&mut self, local: &mut syn::Local) {
        let Some(init) = &mut local.init else { return };
        let pattern = if let Pat::Type(typed) = &local.pat { &typed.pat } else { &local.pat };
        self.place(&mut init.expr, matching([pattern]));
        init.diverge.iter_mut().for_each(|(_, otherwise)| self.visit_expr_mut(otherwise));
    }

    fn visit_field_value_mut(&mut self, field: &mut syn::FieldValue) {
        self.visit_expr_mut(&mut field.expr);
        if !matches!(field.expr, Expr::Path(_)) {
            field.colon_token.get_or_insert_default();
        }
    }

    fn visit_macro_mut(&mut self, call: &mut Macro) {
        let name = call.path.segments.last().map(|last| last.ident.to_string()).unwrap_or_default();
        let arguments = call.parse_body_with(Punctuated::<Expr, Token![,]>::parse_terminated);
        let (true, Ok(mut arguments)) = (EXPRESSION_MACROS.split(' ').any(|known| known == name), arguments) else {
            return;
        };
        let (before, original) = (self.rewrites, call.tokens.clone());
        for (index, argument) in arguments.iter_mut().enumerate() {
            match argument {
                _ if index == 0 && name.starts_with("write") => self.place(argument, Some(Use::Method)),
                // `name = value` names a format argument.
                Expr::Assign(named) => self.visit_expr_mut(&mut named.right),
                _ => self.visit_expr_mut(argument),
            }
        }
        if self.rewrites > before {
            if name.ends_with("assert") && arguments.len() == 1 {
                // The message would otherwise quote the rewritten condition.
                arguments.push(parse_quote!("assertion failed: {}"));
                arguments.push(parse_quote!(::core::stringify!(#original)));
            }
            call.tokens = quote!(#arguments);
        }
    }

    fn visit_item_fn_mut(&mut self, function: &mut syn::ItemFn) {
        self.function(&mut function.attrs, &function.sig, &mut function.block);
    }

    fn visit_impl_item_fn_mut(&mut self, function: &mut syn::ImplItemFn) {
        self.function(&mut function.attrs, &function.sig, &mut function.block);
    }

    fn visit_trait_item_fn_mut(&mut self, function: &mut syn::TraitItemFn) {
        function.default.iter_mut().for_each(|body| self.function(&mut function.attrs, &function.sig, body));
    }

    // What is evaluated at compile time cannot send events.
    fn visit_item_const_mut(&mut self, _: &mut syn::ItemConst) {}
    fn visit_item_static_mut(&mut self, _: &mut syn::ItemStatic) {}
    fn visit_item_enum_mut(&mut self, _: &mut syn::ItemEnum) {}
    fn visit_impl_item_const_mut(&mut self, _: &mut syn::ImplItemConst) {}
    fn visit_trait_item_const_mut(&mut self, _: &mut syn::TraitItemConst) {}
    fn visit_generic_argument_mut(&mut self, _: &mut syn::GenericArgument) {}
    fn visit_attribute_mut(&mut self, _: &mut syn::Attribute) {}
    fn visit_type_mut(&mut self, _: &mut syn::Type) {}
    fn visit_pat_mut(&mut self, _: &mut Pat) {}
}
