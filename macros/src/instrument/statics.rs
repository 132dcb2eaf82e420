//! Telling, from syntax alone, which names are `static mut`s.

use std::collections::HashSet;

use syn::visit::{self, Visit};
use syn::{Expr, Ident, Item, StaticMutability};

#[derive(Default)]
pub struct Statics {
    /// Declared `static mut` in the item, or upper-case and changed in it.
    mutable: HashSet<Ident>,
    /// Declared in the item as something else.
    others: HashSet<Ident>,
}

#[derive(PartialEq)]
pub enum Verdict {
    Static,
    /// It is named like one, but may be a constant.
    Unknown,
    Other,
}

fn name(expression: &Expr) -> Option<&Ident> {
    let Expr::Path(path) = expression else { return None };
    path.path.segments.last().filter(|last| path.qself.is_none() && last.arguments.is_none()).map(|last| &last.ident)
}

fn is_upper_case(name: &Ident) -> bool {
    let name = name.to_string();
    name.contains(char::is_uppercase) && !name.contains(char::is_lowercase)
}

impl Statics {
    pub fn of(item: &Item) -> Self {
        let mut statics = Self::default();
        statics.visit_item(item);
        statics
    }

    pub fn judge(&self, expression: &Expr) -> Verdict {
        match name(expression) {
            Some(name) if self.others.contains(name) => Verdict::Other,
            Some(name) if self.mutable.contains(name) => Verdict::Static,
            Some(name) if is_upper_case(name) => Verdict::Unknown,
            _ => Verdict::Other,
        }
    }

    fn changed(&mut self, mut place: &Expr) {
        while let Expr::Field(syn::ExprField { base: inner, .. })
        | Expr::Index(syn::ExprIndex { expr: inner, .. })
        | Expr::Paren(syn::ExprParen { expr: inner, .. }) = place
        {
            place = inner;
        }
        self.mutable.extend(name(place).filter(|name| is_upper_case(name)).cloned());
    }
}

impl Visit<'_> for Statics {
    fn visit_item_static(&mut self, item: &syn::ItemStatic) {
        let is_mutable = matches!(item.mutability, StaticMutability::Mut(_));
        if is_mutable { &mut self.mutable } else { &mut self.others }.insert(item.ident.clone());
    }

    fn visit_item_const(&mut self, item: &syn::ItemConst) {
        self.others.insert(item.ident.clone());
    }

    fn visit_pat_ident(&mut self, binding: &syn::PatIdent) {
        self.others.insert(binding.ident.clone());
    }

    fn visit_expr(&mut self, expression: &Expr) {
        match expression {
            Expr::Assign(assignment) => self.changed(&assignment.left),
            Expr::Binary(binary) if super::is_compound_assignment(&binary.op) => self.changed(&binary.left),
            Expr::RawAddr(address) => self.changed(&address.expr),
            _ => {}
        }
        visit::visit_expr(self, expression);
    }
}
