//! `foresee merge`.

use std::path::Path;

use anyhow::{Context, Result, ensure};
use foresee_report::Report;
use serde::Deserialize;

use crate::args::Merge;
use crate::output;

pub fn run(args: &Merge) -> Result<u8> {
    let mut merged = Report::default();
    for path in &args.files {
        merged.merge(read(path).with_context(|| path.display().to_string())?);
    }
    output::report(&merged, args.format)
}

pub fn read(path: &Path) -> Result<Report> {
    #[derive(Deserialize)]
    struct Versioned {
        schema: u32,
    }

    const NOT_OURS: &str = "this is not one of Foresee's JSON reports";
    let text =
        if path == Path::new("-") { std::io::read_to_string(std::io::stdin()) } else { std::fs::read_to_string(path) }?;
    let text = text.trim_start_matches('\u{FEFF}');
    let Versioned { schema } = serde_json::from_str(text).context(NOT_OURS)?;
    ensure!(
        schema == Report::SCHEMA,
        "the report has schema {schema}, and this Foresee reads schema {}",
        Report::SCHEMA
    );
    serde_json::from_str(text).context(NOT_OURS)
}
