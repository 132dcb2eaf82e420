//! Suppression files, in ThreadSanitizer's syntax.

use std::path::Path;
use std::sync::atomic::{AtomicBool, Ordering};

use wildmatch::WildMatchPattern;

use crate::frames::is_folded;
use crate::model::{Finding, Kind, Party};

/// ThreadSanitizer's other kinds, which a shared file may have and which match nothing here.
const FOREIGN_KINDS: [&str; 4] = ["mutex", "thread", "signal", "called_from_lib"];

/// The findings that a user accepts.
#[derive(Debug, Default)]
pub struct Suppressions(Vec<Rule>);

#[derive(Debug)]
struct Rule {
    line: String,
    kind: Option<Kind>,
    top_only: bool,
    pattern: WildMatchPattern<'*', '\0'>,
    used: AtomicBool,
}

impl Suppressions {
    /// Reads a file. The error names the file, the line and the cause.
    pub fn load(path: &Path) -> Result<Self, String> {
        let text = std::fs::read_to_string(path).map_err(|error| format!("cannot read {}: {error}", path.display()))?;
        Self::parse(&text).map_err(|cause| format!("{}:{cause}", path.display()))
    }

    fn parse(text: &str) -> Result<Self, String> {
        let lines = (1..).zip(text.trim_start_matches('\u{FEFF}').lines().map(str::trim));
        let lines = lines.filter(|(_, line)| !line.is_empty() && !line.starts_with('#'));
        let rules = lines.map(|(number, line)| Rule::parse(line).map_err(|cause| format!("{number}: {cause}")));
        rules.collect::<Result<_, _>>().map(Self)
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub(crate) fn accept(&self, finding: &Finding) -> bool {
        let rules = self.0.iter().filter(|rule| rule.kind == Some(finding.kind));
        let matching = rules.filter(|rule| finding.parties.iter().any(|party| rule.matches(party)));
        matching.fold(false, |_, rule| {
            rule.used.store(true, Ordering::Relaxed);
            true
        })
    }

    pub(crate) fn unused(&self) -> Vec<String> {
        self.0.iter().filter(|rule| !rule.used.load(Ordering::Relaxed)).map(|rule| rule.line.clone()).collect()
    }
}

impl Rule {
    fn parse(line: &str) -> Result<Self, String> {
        let expected = || format!("expected `race:PATTERN` or `deadlock:PATTERN`, found `{line}`");
        let (name, pattern) = line.split_once(':').ok_or_else(expected)?;
        let (name, pattern) = (name.trim(), pattern.trim());
        let kind = match name {
            _ if pattern.is_empty() => return Err(expected()),
            "race" | "race_top" => Some(Kind::Race),
            "deadlock" => Some(Kind::Deadlock),
            _ if FOREIGN_KINDS.contains(&name) => None,
            _ => return Err(expected()),
        };
        let pattern = pattern.strip_prefix('^').map_or_else(|| format!("*{pattern}"), str::to_owned);
        let pattern = pattern.strip_suffix('$').map_or_else(|| format!("{pattern}*"), str::to_owned);
        let pattern = WildMatchPattern::new(&pattern);
        Ok(Self { line: line.into(), kind, top_only: name == "race_top", pattern, used: AtomicBool::new(false) })
    }

    fn matches(&self, party: &Party) -> bool {
        let frames: Vec<_> = match self.top_only {
            true => party.stack.iter().filter(|frame| !is_folded(frame)).take(1).collect(),
            false => party.stack.iter().collect(),
        };
        let mut sites = frames.iter().map(|frame| &frame.site).chain([&party.site]).flatten();
        let mut names = frames.iter().map(|frame| &frame.function).chain(&party.object.name);
        names.any(|name| self.pattern.matches(name))
            || sites.any(|site| self.pattern.matches(&site.file) || self.pattern.matches(&site.to_string()))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn patterns_match_anywhere_unless_anchored() {
        let matches = |line, text| Rule::parse(line).unwrap().pattern.matches(text);
        assert!(matches("race:pool::*::get", "app::pool::Inner::get_mut"));
        assert!(matches("race:^app::", "app::run") && !matches("race:^run", "app::run"));
        assert!(matches("race: run$", "app::run") && !matches("race:run$", "app::runner"));
    }

    #[test]
    fn a_bad_line_is_named() {
        assert!(Suppressions::parse("# fine\nthread:x\nrcae:x").unwrap_err().starts_with("3: expected"));
        assert!(Suppressions::parse("race:").is_err());
    }
}
