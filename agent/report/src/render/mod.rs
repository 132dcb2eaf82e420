//! The report formats.

mod advice;
mod hang;
mod html;
mod lanes;
mod naming;
mod prose;
mod sarif;
mod source;
mod stack;
mod summary;
mod text;
mod witness;

use std::borrow::Cow;
use std::io::{self, Write};
use std::str::FromStr;

use crate::json;
use crate::model::Report;
pub use text::Text;

/// How a report is written.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Format {
    /// Like rustc's errors.
    #[default]
    Text,
    /// The report's own schema.
    Json,
    /// SARIF 2.1.0.
    Sarif,
    /// One self-contained page.
    Html,
    /// The position of each racy event. These are written as they are found, and are no part of a report.
    Events,
}

impl FromStr for Format {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        match text {
            "text" => Ok(Self::Text),
            "json" => Ok(Self::Json),
            "sarif" => Ok(Self::Sarif),
            "html" => Ok(Self::Html),
            "events" => Ok(Self::Events),
            _ => Err("expected text, json, sarif, html or events"),
        }
    }
}

impl Format {
    /// Writes a whole report. Only text can have colour.
    pub fn write(self, report: &Report, colour: bool, out: &mut dyn Write) -> io::Result<()> {
        match self {
            Self::Text => {
                let mut text = Text::new(colour);
                report.findings.iter().try_for_each(|finding| out.write_all(text.finding(finding).as_bytes()))?;
                out.write_all(Text::summary(report).as_bytes())
            }
            Self::Json => out.write_all(&json::to_vec(report)?),
            Self::Sarif => out.write_all(&json::to_vec(&sarif::log(report))?),
            Self::Html => html::write(report, out),
            Self::Events => Ok(()),
        }
    }
}

/// Text with the characters that could steer a terminal, or reorder what it shows, spelled out.
pub fn printable(text: &str) -> Cow<'_, str> {
    let is_unsafe = |c: char| c.is_control() || matches!(c, '\u{202A}'..='\u{202E}' | '\u{2066}'..='\u{2069}');
    if !text.contains(is_unsafe) {
        return text.into();
    }
    text.chars().map(|c| if is_unsafe(c) { c.escape_default().to_string() } else { c.to_string() }).collect()
}
