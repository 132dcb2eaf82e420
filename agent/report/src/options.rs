//! `FORESEE_OPTIONS`, which a watched program and `replay` both read.

use std::fmt::Display;
use std::path::Path;
use std::str::FromStr;
use std::time::Duration;

use foresee_analysis::Config;

use crate::{EXIT_FINDINGS, Format, Policy, Suppressions, Target};

const KEYS: &str = "dump, engine, exitcode, format, full_stacks, grain_shape, grain_size, halt_on_error, hang_after, \
                    log_path, max_states, memory_limit, seed, steer, strip_path_prefix, suppressions, suspects";

/// The settings of a run.
#[derive(Default)]
#[expect(missing_docs, reason = "`docs/options.md` has each")]
pub struct Options {
    pub analysis: Config,
    pub policy: Policy,
    pub format: Format,
    pub halt_on_error: bool,
    pub hang_after: Option<Duration>,
    pub exit_code: u8,
    pub log_path: Option<String>,
    pub dump: Option<String>,
    pub seed: Option<u64>,
    pub targets: Vec<Target>,
}

impl Options {
    /// The environment variable.
    pub const VARIABLE: &str = "FORESEE_OPTIONS";

    /// Reads `defaults`, and then the environment variable. The error names the option.
    pub fn load(defaults: &str) -> Result<Self, String> {
        let variable = std::env::var_os(Self::VARIABLE).unwrap_or_default();
        Self::parse([("#[foresee::main]", defaults), (Self::VARIABLE, &variable.to_string_lossy())])
    }

    fn parse(sources: [(&str, &str); 2]) -> Result<Self, String> {
        let mut options = Self { exit_code: EXIT_FINDINGS, ..Self::default() };
        options.analysis.memory_limit = crate::headroom::default_limit();
        for (source, mut text) in sources {
            while let Some((key, value)) = next_pair(&mut text).map_err(|cause| format!("{source}: {cause}"))? {
                options.set(key, value).map_err(|cause| format!("{source}: `{key}={value}`: {cause}"))?;
            }
        }
        Ok(options)
    }

    fn set(&mut self, key: &str, value: &str) -> Result<(), String> {
        let path = || Some(value.to_owned()).filter(|path| !path.is_empty());
        match key {
            "dump" => self.dump = path(),
            "engine" => self.analysis.engine = parse(value)?,
            "exitcode" => self.exit_code = value.parse().map_err(|_| "expected a number from 0 to 255")?,
            "format" => self.format = parse(value)?,
            "full_stacks" => self.policy.full_stacks = switch(value)?,
            "grain_shape" => self.analysis.heuristics.grain_shape = parse(value)?,
            "grain_size" => self.analysis.heuristics.grain_size = parse(value)?,
            "halt_on_error" => self.halt_on_error = switch(value)?,
            "hang_after" => self.hang_after = Some(seconds(value)?),
            "log_path" => self.log_path = path(),
            "max_states" => self.analysis.heuristics.max_states = parse(value)?,
            "memory_limit" => self.analysis.memory_limit = parse(value)?,
            "seed" => self.seed = Some(value.parse().map_err(|_| "expected a whole number")?),
            "steer" => {
                let plan = std::fs::read(value).map_err(|error| error.to_string())?;
                self.targets = crate::json::read(&plan).map_err(|error| format!("not a stress plan: {error}"))?;
            }
            "strip_path_prefix" => self.policy.strip_path_prefix = value.into(),
            "suppressions" if value.is_empty() => self.policy.suppressions = Suppressions::default(),
            "suppressions" => self.policy.suppressions = Suppressions::load(Path::new(value))?,
            "suspects" => self.analysis.suspects = switch(value)?,
            _ => return Err(format!("unknown option; the options are {KEYS}")),
        }
        Ok(())
    }
}

fn parse<T: FromStr<Err: Display>>(value: &str) -> Result<T, String> {
    value.parse().map_err(|error: T::Err| error.to_string())
}

/// Reads a positive number of seconds.
pub fn seconds(text: &str) -> Result<Duration, &'static str> {
    let seconds = text.parse().ok().and_then(|seconds| Duration::try_from_secs_f64(seconds).ok());
    seconds.filter(|seconds| !seconds.is_zero()).ok_or("expected a positive number of seconds")
}

fn switch(value: &str) -> Result<bool, String> {
    match value {
        "1" | "true" | "yes" => Ok(true),
        "0" | "false" | "no" => Ok(false),
        _ => Err("expected 0 or 1".into()),
    }
}

/// Takes `key=value` off the front. As in ThreadSanitizer, a value can be quoted, and `:` or `,` also parts pairs.
fn next_pair<'a>(text: &mut &'a str) -> Result<Option<(&'a str, &'a str)>, String> {
    let is_separator = |c: char| c.is_whitespace() || c == ':' || c == ',';
    let rest = text.trim_start_matches(is_separator);
    let (key, rest) = rest.split_at(rest.find(|c| c == '=' || is_separator(c)).unwrap_or(rest.len()));
    let Some(rest) = rest.strip_prefix('=') else {
        return if key.is_empty() { Ok(None) } else { Err(format!("`{key}` has no value; write `{key}=VALUE`")) };
    };
    let value;
    (value, *text) = match rest.chars().next() {
        Some(quote @ ('"' | '\'')) => rest[1..].split_once(quote).ok_or(format!("`{key}` has no closing quote"))?,
        _ => {
            // A path can hold `:` or `,`, so those end a value only before another key.
            let starts_pair = |after: &str| {
                after.split_once('=').is_some_and(|(key, _)| key.chars().all(|c| c.is_ascii_lowercase() || c == '_'))
            };
            let ends = |&(at, c): &(usize, char)| c.is_whitespace() || is_separator(c) && starts_pair(&rest[at + 1..]);
            rest.split_at(rest.char_indices().find(ends).map_or(rest.len(), |(at, _)| at))
        }
    };
    Ok(Some((key, value)))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn parsed(text: &str) -> Result<Options, String> {
        Options::parse([("defaults", "exitcode=9 seed=1"), ("variable", text)])
    }

    #[test]
    fn later_sources_win_and_paths_keep_their_punctuation() {
        let options = parsed("exitcode=3:halt_on_error=1,dump=a:b,c.%p  log_path='my logs/x'").unwrap();
        assert_eq!((options.exit_code, options.halt_on_error, options.seed), (3, true, Some(1)));
        assert_eq!((options.dump.unwrap(), options.log_path.unwrap()), ("a:b,c.%p".into(), "my logs/x".into()));
    }

    #[test]
    fn errors_name_the_option() {
        for bad in ["colour=1", "engine=fast", "suspects", "exitcode=256", "dump=\"x", "suppressions=/no/such/file"] {
            let (message, key) = (parsed(bad).err().unwrap(), bad.split('=').next().unwrap());
            assert!(message.starts_with(&format!("variable: `{key}")), "{message}");
        }
    }
}
