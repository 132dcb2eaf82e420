//! Naming watched memory as the program declares it, such as `Account.balance`.

use super::declaration::without_modules;

const STD_CRATES: [&str; 3] = ["std", "core", "alloc"];

/// One step from a value to a part of it.
pub(super) struct Field {
    /// The crate that defines `owner`. A tuple has none.
    pub krate: Option<String>,
    /// The type that has the field, with its arguments.
    pub owner: String,
    pub name: String,
    pub type_name: String,
}

pub(super) fn is_in_std(krate: &str) -> bool {
    STD_CRATES.contains(&krate)
}

/// The fields that the user would write, which leaves out those of wrappers.
///
/// In an `Arc<parking_lot::Mutex<Account>>`, the steps `data`, `data`, `value` and `balance` are `Account.balance`.
pub(super) fn path(fields: &[Field]) -> Option<String> {
    let mut steps = fields.iter().filter_map(|it| Some((it.krate.as_deref().filter(|it| !is_in_std(it))?, it)));
    let (mut home, first) = steps.next()?;
    let mut path = vec![first];
    for (krate, field) in steps {
        if krate == home {
            path.push(field);
        } else if path[0].owner.contains(&format!("{krate}::")) {
            // What was passed so far only wraps its type argument.
            (home, path) = (krate, vec![field]);
        }
    }
    // The fields of a tuple struct are `__0`, `__1` and so on.
    let names = path.iter().map(|it| it.name.strip_prefix("__").unwrap_or(&it.name));
    Some(Vec::from_iter(path[0].owner.split('<').take(1).chain(names)).join("."))
}

/// A heap block's type, without the counts that an `Arc` or an `Rc` puts around it.
pub(super) fn content(type_name: &str, fields: &[Field]) -> Option<String> {
    let is_counted = ["ArcInner<", "RcInner<"].iter().any(|wrapper| type_name.starts_with(wrapper));
    let name = match fields.first() {
        Some(field) if is_counted && !["strong", "weak"].contains(&&*field.name) => &field.type_name,
        _ => type_name,
    };
    (!name.is_empty()).then(|| without_modules(name).replace(", Global>", ">"))
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Each step is a crate, a type and a field.
    fn named(steps: &[[&str; 3]]) -> Option<String> {
        let field = |&[krate, owner, name]: &[&str; 3]| Field {
            krate: Some(krate.into()),
            owner: owner.into(),
            name: name.into(),
            type_name: String::new(),
        };
        path(&Vec::from_iter(steps.iter().map(field)))
    }

    #[test]
    fn only_the_users_own_fields_are_named() {
        let (arc, cell) = (["alloc", "ArcInner<T>", "data"], ["core", "UnsafeCell<T>", "value"]);
        let (bank, balance) = (["app", "Bank", "first"], ["app", "Account<u8>", "balance"]);
        let [raw, data] = ["raw", "data"].map(|name| ["lock_api", "Mutex<locks::Raw, app::Account<u8>>", name]);
        assert_eq!(named(&[arc, data, cell, balance]).unwrap(), "Account.balance");
        assert_eq!(named(&[bank, data, cell, balance]).unwrap(), "Bank.first.balance");
        assert_eq!(named(&[bank, raw, ["locks", "Raw", "state"]]).unwrap(), "Bank.first");
        assert_eq!(named(&[["app", "Pair", "__1"]]).unwrap(), "Pair.1");
        assert_eq!(named(&[arc, cell]), None);
    }
}
