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

#[derive(Debug, PartialEq)]
pub(super) struct Line<'a> {
    pub thread: &'a [u8],
    pub operation: Operation,
    pub operand: &'a [u8],
    /// Empty if there is none.
    pub site: &'a [u8],
}

/// A line as programs write it, with its length. Whatever is unusual is left to [`parse`].
#[inline(always)]
pub(super) fn parse_plain(text: &[u8]) -> Option<(Line<'_>, usize)> {
    let mut rest = text;
    let thread = plain_field(&mut rest, b"|")?;
    let operation = operation(plain_field(&mut rest, b"(")?)?;
    let (operand, site) = (plain_field(&mut rest, b")|")?, plain_field(&mut rest, b"\n")?);
    (!matches!(thread, [b'#' | b'/', ..]))
        .then_some((Line { thread, operation, operand, site }, text.len() - rest.len()))
}

#[inline(always)]
fn plain_field<'a, const N: usize>(rest: &mut &'a [u8], end: &[u8; N]) -> Option<&'a [u8]> {
    const IS_PLAIN: [bool; 256] = {
        let (mut table, mut byte) = ([false; 256], b'!');
        while byte <= b'~' {
            table[byte as usize] = !matches!(byte, b'|' | b'(' | b')');
            byte += 1;
        }
        table
    };
    let (field, after) = rest.split_at(rest.iter().position(|&byte| !IS_PLAIN[usize::from(byte)])?);
    *rest = after.strip_prefix(end)?;
    (!field.is_empty()).then_some(field)
}

/// Gives `None` for a blank line or a comment.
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

#[inline(always)]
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

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_plain_line_reads_as_any_other() {
        let pieces = ["T1", "#", "/", "|", "w", "end", "(", ")", " ", "\r", "x", "é", ""];
        let usual = ["", "T1", "|", "w", "(", "x", ")", "|", "7", ""];
        let mut plain = 0;
        for (place, piece, keep) in
            (0..usual.len()).flat_map(|place| pieces.map(|piece| [0, 1].map(|keep| (place, piece, keep)))).flatten()
        {
            let text = [&usual[..place + keep], &[piece], &usual[place + 1..]].concat().concat();
            if let Some((line, length)) = parse_plain(format!("{text}\nnext").as_bytes()) {
                assert_eq!((Ok(Some(line)), length), (parse(text.as_bytes()), text.len() + 1), "{text:?}");
                plain += 1;
            }
        }
        assert!(plain > usual.len());
    }
}
