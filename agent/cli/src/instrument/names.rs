//! The names of functions, in one form for both of rustc's manglings and for every instance of a generic.

/// `<a::Arc<T> as b::Clone>::clone` has the owner `a::Arc`, the trait `b::Clone` and the item `clone`.
#[derive(Debug, Default, PartialEq)]
pub struct Name {
    /// The module, or the type of a method.
    pub owner: String,
    pub of_trait: String,
    pub item: String,
}

impl Name {
    pub fn of_symbol(symbol: &str) -> Self {
        Self::parse(&format!("{:#}", rustc_demangle::demangle(symbol)))
    }

    fn parse(path: &str) -> Self {
        // The older mangling spells an impl by its module, unless that is the type's or the trait's own.
        let path = path.find("::<impl ").filter(|&at| !path[..at].contains('<')).map_or(path, |at| &path[at + 2..]);
        let path = without_generics(path);
        let (owner, item) = path.rsplit_once("::").unwrap_or(("", &path));
        let owner = owner.strip_prefix('<').and_then(|rest| rest.strip_suffix('>')).unwrap_or(owner);
        let (owner, of_trait) = match owner.strip_prefix("impl ") {
            Some(rest) => rest.split_once(" for ").map_or((rest, ""), |(of_trait, owner)| (owner, of_trait)),
            None => owner.split_once(" as ").unwrap_or((owner, "")),
        };
        Self { owner: owner.into(), of_trait: of_trait.into(), item: item.into() }
    }
}

/// Leaves out every `<…>` but one that opens the path.
fn without_generics(path: &str) -> String {
    let (mut kept, mut depth) = (String::new(), 0);
    for letter in path.replace("->", "").replace("::<", "<").chars() {
        match letter {
            '<' if !kept.is_empty() => depth += 1,
            '>' if depth > 0 => depth -= 1,
            _ if depth == 0 => kept.push(letter),
            _ => {}
        }
    }
    kept
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_spelling_gives_the_same_parts() {
        for (path, parts) in [
            ("a::Mutex::lock", ["a::Mutex", "", "lock"]),
            ("<a::Mutex>::lock", ["a::Mutex", "", "lock"]),
            ("a::load::<u32>", ["a", "", "load"]),
            ("<a::Arc<T,A> as b::Clone>::clone", ["a::Arc", "b::Clone", "clone"]),
            ("<a::Arc<fn() -> <X as Y>::Z> as b::Clone>::clone", ["a::Arc", "b::Clone", "clone"]),
            ("m::<impl api::Raw for a::Spin<(),R>>::lock", ["a::Spin", "api::Raw", "lock"]),
            ("<a::Spin as api::Raw>::lock::{{closure}}", ["<a::Spin", "api::Raw>::lock", "{{closure}}"]),
            ("malloc", ["", "", "malloc"]),
        ] {
            let Name { owner, of_trait, item } = Name::parse(path);
            assert_eq!([owner, of_trait, item], parts, "{path}");
        }
    }
}
