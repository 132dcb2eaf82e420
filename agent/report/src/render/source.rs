//! The source lines behind sites.

use std::collections::HashMap;
use std::ops::Range;
use std::path::{Path, PathBuf};

use crate::model::Party;
use crate::render::printable;

const FILE_LIMIT: u64 = 16 << 20;

#[derive(Default)]
pub(super) struct Sources(HashMap<PathBuf, Option<String>>);

pub(super) struct SourceLine {
    pub text: String,
    /// The word at the site's column.
    pub focus: Range<usize>,
}

impl Sources {
    pub fn line(&mut self, party: &Party) -> Option<SourceLine> {
        let site = party.site.as_ref().filter(|site| site.line > 0 && site.file.ends_with(".rs"))?;
        // A site is relative to its workspace, which a frame may name, or which is at or above the working folder.
        let frames = party.stack.iter().filter_map(|frame| Some(PathBuf::from(&frame.site.as_ref()?.file)));
        let here = std::env::current_dir().unwrap_or_default();
        let mut paths =
            frames.filter(|path| path.ends_with(&site.file)).chain(here.ancestors().map(|up| up.join(&site.file)));
        let path = paths.find(|path| path.is_file())?;
        let text = self.0.entry(path).or_insert_with_key(|path| read(path)).as_ref()?;
        let line = text.lines().nth(site.line as usize - 1)?.replace('\t', " ");
        let (before, rest) = line.split_at(line.char_indices().nth(site.column.max(1) as usize - 1)?.0);
        let (before, rest) = (printable(before), printable(rest));
        let word = rest.char_indices().skip(1).find(|(_, c)| !c.is_alphanumeric() && *c != '_');
        let focus = before.len()..before.len() + word.map_or(rest.len(), |(end, _)| end);
        Some(SourceLine { text: format!("{before}{rest}"), focus })
    }
}

fn read(path: &Path) -> Option<String> {
    (path.metadata().ok()?.len() <= FILE_LIMIT).then(|| std::fs::read_to_string(path).ok())?
}
