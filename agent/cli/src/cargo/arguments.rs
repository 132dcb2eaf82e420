//! Reading the command lines of cargo and rustc.

use std::ffi::OsString;

/// Each value of `--name VALUE` or `--name=VALUE`.
pub(super) fn flags(arguments: &[OsString], name: &str) -> Vec<String> {
    let mut words = arguments.iter().map(|argument| argument.to_string_lossy());
    let next = || {
        let word = words.find(|word| word.split('=').next() == Some(name))?;
        word.split_once('=').map(|(_, value)| value.to_owned()).or_else(|| words.next().map(Into::into))
    };
    std::iter::from_fn(next).collect()
}

pub(super) fn flag(arguments: &[OsString], name: &str) -> Option<String> {
    flags(arguments, name).pop()
}

/// Takes a flag and its value out.
pub(super) fn remove_flag(arguments: &mut Vec<OsString>, name: &str) -> Option<String> {
    let value = flag(arguments, name);
    while let Some(at) = arguments.iter().position(|word| word.to_string_lossy().split('=').next() == Some(name)) {
        let length = if arguments[at] == name { 2 } else { 1 };
        arguments.drain(at..arguments.len().min(at + length));
    }
    value
}

/// Each value of one of rustc's options, such as `opt-level` in the group `-C`. The last counts.
pub(super) fn options(arguments: &[OsString], group: &str, name: &str) -> Vec<String> {
    let mut words = arguments.iter().map(|argument| argument.to_string_lossy().into_owned());
    let mut values = Vec::new();
    while let Some(word) = words.next() {
        let word =
            if group == "-C" { word.replacen("--codegen=", group, 1).replacen("--codegen", group, 1) } else { word };
        let Some(joined) = word.strip_prefix(group) else { continue };
        let option = if joined.is_empty() { words.next().unwrap_or_default() } else { joined.into() };
        let (key, value) = option.split_once('=').unwrap_or((&option, ""));
        values.extend((key.replace('_', "-") == name).then(|| value.to_owned()));
    }
    values
}

pub(super) fn codegen_option(arguments: &[OsString], name: &str) -> Option<String> {
    options(arguments, "-C", name).pop()
}

pub(super) fn links_libc_in(arguments: &[OsString]) -> bool {
    let features = options(arguments, "-C", "target-feature").join(",");
    features.rsplit(',').find(|feature| feature.ends_with("crt-static")) == Some("+crt-static")
}

#[cfg(test)]
mod tests {
    use super::*;

    fn words(line: &str) -> Vec<OsString> {
        line.split(' ').map(Into::into).collect()
    }

    #[test]
    fn an_option_is_found_however_it_is_spelt() {
        let line =
            words("-C opt-level=1 -Copt_level=2 --codegen opt-level=3 --codegen=opt-level=s -Clto --cfg opt-level=z");
        assert_eq!(options(&line, "-C", "opt-level"), ["1", "2", "3", "s"]);
    }

    #[test]
    fn a_flag_leaves_with_its_value() {
        let mut line = words("--target a --target-dir b -v --target-dir=c");
        assert_eq!((remove_flag(&mut line, "--target-dir"), line), (Some("c".into()), words("--target a -v")));
    }
}
