//! Naming one of the library's objects as the program declares it, such as `balance: Mutex<i64>`.

use foresee_trace::Site;

/// The type without its modules, after the variable or field if the source at `site` shows one.
pub(super) fn describe(type_name: &str, site: Option<&Site>) -> String {
    let short = without_modules(type_name);
    let line = site.and_then(|site| Some((source_line(site)?, site.column as usize)));
    match line.as_ref().and_then(|(line, column)| name_at(line, *column)) {
        Some(name) => format!("{name}: {short}"),
        None => short,
    }
}

pub(super) fn without_modules(type_name: &str) -> String {
    let words = type_name.split_inclusive(|c: char| !is_in_name(c) && c != ':');
    String::from_iter(words.map(|word| word.rsplit("::").next().unwrap_or(word)))
}

fn source_line(site: &Site) -> Option<String> {
    let here = std::env::current_dir().ok()?;
    let source = here.ancestors().find_map(|folder| std::fs::read_to_string(folder.join(&site.file)).ok())?;
    source.lines().nth((site.line as usize).checked_sub(1)?).map(Into::into)
}

fn is_in_name(c: char) -> bool {
    c.is_alphanumeric() || c == '_'
}

/// What the value that is made at a column is given to.
fn name_at(line: &str, column: usize) -> Option<&str> {
    let (mut before, rest) = line.split_at(line.char_indices().nth(column.checked_sub(1)?)?.0);
    // It may be wrapped, as in `Arc::new(…)`.
    while let Some(outer) = before.strip_suffix("::new(") {
        before = outer.trim_end_matches(|c| is_in_name(c) || c == ':');
    }
    let before = before.trim_end_matches([' ', '&']);
    let name = if let Some(field) = before.strip_suffix(':') {
        field.rsplit([' ', '{']).next()?
    } else if let Some(statement) = before.strip_suffix('=') {
        let mut words = statement.split([' ', ':']).skip_while(|word| !["let", "static"].contains(word)).skip(1);
        words.find(|word| *word != "mut")?
    } else {
        // `#[derive(Default)]` points at the field itself.
        rest.split_once(": ")
            .filter(|_| before.is_empty() || before.ends_with(['{', ',']))?
            .0
            .trim_start_matches("pub ")
    };
    Some(name).filter(|name| !name.is_empty() && name.chars().all(is_in_name))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_type_loses_its_modules() {
        assert_eq!(describe("a::sync::Mutex<(alloc::vec::Vec<u8>, &str)>", None), "Mutex<(Vec<u8>, &str)>");
    }

    #[test]
    fn the_name_is_what_the_value_is_given_to() {
        for (before, rest, name) in [
            ("pub static LOG: Mutex<()> = ", "Mutex::new(());", Some("LOG")),
            ("    let mut queue = std::sync::Arc::new(", "Mutex::new(0));", Some("queue")),
            ("Self { a: Mutex::new(0), b: ", "Mutex::new(1) }", Some("b")),
            ("    ", "pub count: Mutex<u8>,", Some("count")),
            ("let (a, b) = (", "Mutex::new(0), 1);", None),
            ("list.push(", "Mutex::new(Pair { a: 1 }));", None),
        ] {
            assert_eq!(name_at(&format!("{before}{rest}"), before.len() + 1), name, "{before}{rest}");
        }
    }
}
