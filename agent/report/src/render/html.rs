//! One page that needs nothing else, and runs no script.

use std::fmt;
use std::io::{self, Write};

use super::lanes::{self, Row};
use super::source::Sources;
use super::{advice, naming, printable, prose, stack, summary, witness};
use crate::model::{Finding, Party, Report, Status};

/// Text that stays text.
struct Escaped<T>(T);

impl<T: AsRef<str>> fmt::Display for Escaped<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&printable(self.0.as_ref()).replace('&', "&amp;").replace('<', "&lt;").replace('>', "&gt;"))
    }
}

pub(super) fn write(report: &Report, out: &mut dyn Write) -> io::Result<()> {
    writeln!(out, "<!doctype html>\n<html lang=en>\n<meta charset=utf-8>")?;
    writeln!(out, "<meta name=viewport content=\"width=device-width, initial-scale=1\">")?;
    writeln!(
        out,
        "<meta http-equiv=Content-Security-Policy content=\"default-src 'none'; style-src 'unsafe-inline'\">"
    )?;
    writeln!(
        out,
        "<title>Foresee report</title>\n<style>\n{}</style>\n<h1>Foresee report</h1>",
        include_str!("page.css")
    )?;
    for line in summary::lines(report).iter().chain(&report.summary.warnings) {
        writeln!(out, "<p>{}</p>", Escaped(line))?;
    }
    let mut sources = Sources::default();
    report.findings.iter().try_for_each(|finding| article(&naming::tell_apart(finding), &mut sources, out))
}

fn article(finding: &Finding, sources: &mut Sources, out: &mut dyn Write) -> io::Result<()> {
    let class = if finding.fails() { "fails" } else { "warns" };
    writeln!(out, "<article class={class}>\n<h2>{}</h2>", Escaped(prose::title(finding)))?;
    definitions(&advice::lines(finding), out)?;
    writeln!(out, "<div class=columns>")?;
    finding.parties.iter().try_for_each(|each| party(each, sources, out))?;
    writeln!(out, "</div>\n<div class=columns>")?;
    diagram("The order that ran", finding, &lanes::ran(finding), "", out)?;
    if finding.status == Status::Predicted {
        diagram("The witness", finding, &lanes::witness(finding), witness::outcome(finding), out)?;
    }
    writeln!(out, "</div>\n</article>")
}

fn party(party: &Party, sources: &mut Sources, out: &mut dyn Write) -> io::Result<()> {
    writeln!(out, "<section>\n<h3>{}</h3>", Escaped(prose::act(party)))?;
    writeln!(out, "<p class=site>event {}{}</p>", party.event, Escaped(naming::at(party.site.as_ref())))?;
    if let Some(line) = sources.line(party) {
        let (before, after) = (line.text[..line.focus.start].trim_start(), &line.text[line.focus.end..]);
        writeln!(
            out,
            "<pre>{}<mark>{}</mark>{}</pre>",
            Escaped(before),
            Escaped(&line.text[line.focus]),
            Escaped(after)
        )?;
    }
    definitions(&prose::facts(party), out)?;
    let stack: Vec<_> = stack::lines(party).iter().map(|line| Escaped(line).to_string()).collect();
    if !stack.is_empty() {
        writeln!(out, "<pre>{}</pre>", stack.join("\n"))?;
    }
    writeln!(out, "</section>")
}

fn definitions(entries: &[(&str, String)], out: &mut dyn Write) -> io::Result<()> {
    let rows: String = entries.iter().map(|(name, text)| format!("<dt>{name}<dd>{}", Escaped(text))).collect();
    writeln!(out, "<dl>{rows}</dl>")
}

fn diagram(title: &str, finding: &Finding, rows: &[Row], caption: &str, out: &mut dyn Write) -> io::Result<()> {
    write!(out, "<section>\n<h3>{title}</h3>\n<table><caption>{caption}</caption><tr>")?;
    finding.parties.iter().try_for_each(|party| write!(out, "<th>{}", Escaped(naming::thread(&party.thread))))?;
    for row in rows {
        write!(out, "\n<tr{}>", if row.decisive { " class=decisive" } else { "" })?;
        for cell in &row.cells {
            if cell.is_empty() { write!(out, "<td>") } else { write!(out, "<td><span>{}</span>", Escaped(cell)) }?;
        }
    }
    writeln!(out, "\n</table>\n</section>")
}
