//! Findings in the style of rustc's errors.

use annotate_snippets::{AnnotationKind, Group, Level, Message, Origin, Renderer, Snippet};

use super::source::Sources;
use super::{advice, hang, naming, printable, prose, stack, summary, witness};
use crate::model::{Finding, Party, Report};

/// Renders findings one at a time.
pub struct Text {
    renderer: Renderer,
    sources: Sources,
}

impl Text {
    /// With terminal colours or without.
    pub fn new(colour: bool) -> Self {
        Self { renderer: if colour { Renderer::styled() } else { Renderer::plain() }, sources: Sources::default() }
    }

    /// One finding, ending in a blank line.
    pub fn finding(&mut self, finding: &Finding) -> String {
        let finding = &naming::tell_apart(finding);
        let level = if finding.fails() { Level::ERROR } else { Level::WARNING };
        let mut groups = vec![Group::with_title(level.primary_title(safe(&prose::title(finding))))];
        groups.extend(hang::shown(finding).into_iter().map(|party| self.party(party)));
        let mut closing = advice::lines(finding);
        let steps: Vec<_> =
            (1..).zip(witness::steps(finding)).map(|(n, step)| format!("{n}. {}", safe(&step))).collect();
        closing.iter_mut().for_each(|(_, text)| *text = safe(text));
        if !steps.is_empty() {
            closing.insert(1, ("witness", steps.join("\n")));
        }
        for (name, text) in closing {
            groups.push(Group::with_title(Level::NOTE.with_name(name).secondary_title(text)));
        }
        self.renderer.render(&groups) + "\n\n"
    }

    fn party(&mut self, party: &Party) -> Group<'static> {
        let title = Level::NOTE.with_name(format!("event {}", party.event));
        let located = party.site.as_ref().filter(|site| site.line > 0);
        let place = naming::at(party.site.as_ref().filter(|_| located.is_none()));
        let mut group = Group::with_title(title.secondary_title(safe(&(prose::act(party) + &place))));
        if let Some(site) = located {
            let (path, number) = (safe(&site.file), site.line as usize);
            group = match self.sources.line(party) {
                Some(line) => {
                    let mark = AnnotationKind::Primary.span(line.focus).label(prose::verb(party));
                    group.element(Snippet::source(line.text).path(path).line_start(number).annotation(mark))
                }
                None => group.element(Origin::path(path).line(number).char_column(site.column as usize)),
            };
        }
        let stack: Vec<_> = stack::lines(party).iter().map(|line| safe(line)).collect();
        let facts = prose::facts(party).into_iter().map(|(name, text)| note(name, safe(&text)));
        group.elements(facts.chain((!stack.is_empty()).then(|| note("stack", stack.join("\n")))))
    }

    /// The same as [`Self::summary`] with the warnings, in one line.
    pub fn tally(report: &Report) -> String {
        let parts = [summary::lines(report), report.summary.warnings.clone()].concat();
        format!("foresee: {}", printable(&parts.join("; ")))
    }

    /// The closing lines of a report.
    pub fn summary(report: &Report) -> String {
        summary::lines(report).iter().map(|line| format!("foresee: {}\n", printable(line))).collect()
    }
}

fn note(name: &'static str, text: String) -> Message<'static> {
    Level::NOTE.with_name(name).message(text)
}

fn safe(text: &str) -> String {
    printable(text).into_owned()
}
