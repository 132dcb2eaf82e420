//! The syntax of one STD line: `thread|operation(operand)|site`.

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Operation {
    Read,
    Write,
    Acquire,
    Release,
    Request,
    Fork,
    Join,
    /// `begin`, `end` and `branch`, which carry nothing.
    Marker,
}

pub(super) struct Line<'a> {
    pub thread: &'a [u8],
    pub operation: Operation,
    pub operand: &'a [u8],
    /// Empty if there is none.
    pub site: &'a [u8],
}

/// Gives `None` for a blank line or a comment.
#[inline]
pub(super) fn parse(line: &[u8]) -> Result<Option<Line<'_>>, String> {
    let line = trim(line);
    if matches!(line, [] | [b'#', ..] | [b'/', b'/', ..]) {
        return Ok(None);
    }
    let (thread, Some(rest)) = split(line, b'|') else {
        return Err(format!("expected `thread|operation(operand)|site`, found {}", quote(line)));
    };
    let (call, site) = split(rest, b'|');
    let site = match split(site.unwrap_or_default(), b'|') {
        (site, None | Some([])) => site,
        // Most likely two lines that were joined, and dropping the second would go unnoticed.
        _ => return Err(format!("more than three fields in {}", quote(line))),
    };
    let (name, operand) = match split(call, b'(') {
        (name, None) => (name, &[][..]),
        (name, Some([operand @ .., b')'])) => (name, trim(operand)),
        _ => return Err(format!("no `)` at the end of {}", quote(call))),
    };
    let operation = operation(name).or_else(|| operation(&name.to_ascii_lowercase())).ok_or_else(|| {
        format!("unknown operation {}; expected r, w, acq, rel, req, fork, join, begin, end or branch", quote(name))
    })?;
    if thread.is_empty() {
        return Err("no thread before the first `|`".into());
    }
    if operand.is_empty() && operation != Operation::Marker {
        return Err(format!("{} has no operand", quote(call)));
    }
    Ok(Some(Line { thread, operation, operand, site }))
}

#[inline]
fn operation(name: &[u8]) -> Option<Operation> {
    Some(match name {
        b"r" => Operation::Read,
        b"w" => Operation::Write,
        b"acq" => Operation::Acquire,
        b"rel" => Operation::Release,
        b"req" => Operation::Request,
        b"fork" => Operation::Fork,
        b"join" => Operation::Join,
        b"begin" | b"end" | b"branch" => Operation::Marker,
        _ => return None,
    })
}

/// What comes before the first `separator`, and after it, both trimmed.
#[inline]
fn split(text: &[u8], separator: u8) -> (&[u8], Option<&[u8]>) {
    match text.iter().position(|&byte| byte == separator) {
        Some(at) => (trim(&text[..at]), Some(trim(&text[at + 1..]))),
        None => (text, None),
    }
}

/// Drops white space, and the invisible characters that editors and joined files leave behind.
#[inline]
fn trim(text: &[u8]) -> &[u8] {
    match text {
        [b'!'..=b'~', .., b'!'..=b'~'] | [b'!'..=b'~'] | [] => text,
        _ => trim_slowly(text),
    }
}

#[cold]
fn trim_slowly(text: &[u8]) -> &[u8] {
    let is_blank = |c: char| c.is_whitespace() || matches!(c, '\u{FEFF}' | '\u{200B}' | '\u{1A}');
    str::from_utf8(text).map_or(text.trim_ascii(), |text| text.trim_matches(is_blank).as_bytes())
}

fn quote(text: &[u8]) -> String {
    let shown = String::from_utf8_lossy(&text[..text.len().min(60)]);
    format!("`{shown}{}`", if text.len() > 60 { "…" } else { "" })
}
