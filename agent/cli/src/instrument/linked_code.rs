//! Telling the runtime where the C code of a finished executable or library lies, if that code has atomics.
//!
//! It can then pass data between threads unseen, so the runtime treats it as it does a shared library. C code with no
//! atomics, such as a compressor's, is left out: taking its calls as hand-offs would only hide races.

use std::collections::{BTreeSet, HashSet};
use std::fs::File;
use std::iter::once;
use std::ops::Range;
use std::os::unix::fs::FileExt;
use std::path::Path;

use anyhow::{Context, Result};
use iced_x86::{Decoder, DecoderOptions, Instruction, Mnemonic, OpKind};
use object::{Object, ObjectSection, ObjectSymbol, SymbolKind};

use super::abi::{LINKED_SPANS, is_system_library};
use super::runtime::HOOK;
use super::unseen::is_rust;

/// The runtime's variable that takes the result.
const TABLE: &str = "foresee_linked_code";

type Span = Range<u64>;

/// Fills in a module's table. `runtime` is the object with the hooks that was linked into it.
pub fn describe(module: &Path, runtime: &[u8]) -> Result<()> {
    // SAFETY: the linker has finished with it, and nothing else knows of it yet.
    let bytes = unsafe { memmap2::Mmap::map(&File::open(module)?) }?;
    let file = object::File::parse(&*bytes)?;
    // The program may have had its linker strip it.
    let Some(table) = file.symbol_by_name(TABLE) else { return Ok(()) };
    let section = file.section_by_index(table.section_index().context("the table is in no section")?)?;
    let offset = section.file_range().context("the table is not in the file")?.0 + table.address() - section.address();

    let text = file.section_by_name(".text").context("it has no code")?;
    let functions = file.symbols().filter(|it| it.kind() == SymbolKind::Text).map(|it| it.address()).collect();
    let code = Code { start: text.address(), bytes: text.data()?, functions };
    let mut spans = foreign_spans(&file, &code, &object::File::parse(runtime)?);
    if !spans.iter().flat_map(|span| code.instructions(span)).any(|instruction| is_atomic(&instruction)) {
        spans.clear();
    }
    spans.extend(jumps_to_libraries(&file)?);
    spans.sort_unstable_by_key(|span| span.start);

    let spans = at_most(LINKED_SPANS, spans);
    let words = once(spans.len() as u64).chain(spans.into_iter().flat_map(|span| [span.start, span.end]));
    let contents = Vec::from_iter(words.flat_map(u64::to_le_bytes));
    Ok(File::options().write(true).open(module)?.write_all_at(&contents, offset)?)
}

/// Under `-C relocation-model=static`, the address of a shared library's function is that of a jump in the executable.
fn jumps_to_libraries(file: &object::File<'_>) -> Result<Vec<Span>> {
    let of_system = file.imports()?.flatten().filter(|it| is_system_library(it.library()));
    let of_system: HashSet<_> = of_system.filter_map(|it| it.name().into_name()).collect();
    let jumps = file.dynamic_symbols().filter(|it| it.is_undefined() && it.address() != 0);
    let jumps = jumps.filter(|it| !it.name_bytes().is_ok_and(|name| of_system.contains(name)));
    Ok(jumps.map(|it| it.address()..it.address() + 1).collect())
}

struct Code<'a> {
    start: u64,
    bytes: &'a [u8],
    /// Where each starts, if it has a name.
    functions: BTreeSet<u64>,
}

impl Code<'_> {
    fn span(&self) -> Span {
        self.start..self.start + self.bytes.len() as u64
    }

    /// Decoding begins anew at each function: what lies before it, such as mold's zeros, need not be whole instructions.
    fn instructions(&self, span: &Span) -> impl Iterator<Item = Instruction> + use<'_> {
        let starts = self.functions.range(span.clone()).copied();
        let pieces = once(span.start).chain(starts.clone()).zip(starts.chain([span.end]));
        pieces.flat_map(|(start, end)| {
            let bytes = self.bytes.get((start - self.start) as usize..(end - self.start) as usize);
            Decoder::with_ip(64, bytes.unwrap_or_default(), start, DecoderOptions::NONE)
        })
    }
}

/// The gaps between Rust's functions that hold any other, in order. Whole gaps, since C's local symbols may be gone.
fn foreign_spans(file: &object::File<'_>, code: &Code<'_>, runtime: &object::File<'_>) -> Vec<Span> {
    let in_runtime: HashSet<_> = runtime.symbols().filter(|it| it.is_definition()).flat_map(|it| it.name()).collect();
    let is_function =
        |it: &object::Symbol<'_, '_>| it.kind() == SymbolKind::Text && code.span().contains(&it.address());
    let functions = file.symbols().filter(is_function);
    let functions =
        Vec::from_iter(functions.map(|it| (it.name().unwrap_or(""), it.address()..it.address() + it.size())));
    let hooks: HashSet<_> = functions.iter().filter(|(name, _)| name.starts_with(HOOK)).map(|it| it.1.start).collect();

    // A `#[no_mangle]` function is known by its hooks.
    let has_hooks = |span| code.instructions(span).any(|instruction| hooks.contains(&instruction.near_branch_target()));
    let is_foreign = |name, span| !(is_rust(name) || in_runtime.contains(name) || has_hooks(span));
    let mut functions = Vec::from_iter(functions.iter().map(|(name, span)| (span.clone(), is_foreign(name, span))));
    // Of two names for one function, Rust's comes last, and so leaves no gap.
    functions.sort_unstable_by_key(|(span, is_foreign)| (span.start, !is_foreign));
    functions.push((code.span().end..code.span().end, false));

    let (mut spans, mut gap_start, mut first_foreign) = (Vec::new(), code.start, None);
    for (function, is_foreign) in functions {
        if is_foreign {
            first_foreign.get_or_insert(function.start);
        } else {
            spans.extend(first_foreign.take().filter(|&at| at < function.start).map(|_| gap_start..function.start));
            gap_start = gap_start.max(function.end);
        }
    }
    spans.retain(|span| !span.is_empty());
    spans
}

/// An acquire load or a release store is a plain `mov` here, so code that has nothing else is missed.
fn is_atomic(instruction: &Instruction) -> bool {
    let is_swap = instruction.mnemonic() == Mnemonic::Xchg && instruction.op0_kind() == OpKind::Memory;
    instruction.has_lock_prefix() || is_swap || instruction.mnemonic() == Mnemonic::Mfence
}

/// Joins the spans that lie closest. Rust code that is then taken for C can hide a race, but not invent one.
fn at_most(limit: usize, mut spans: Vec<Span>) -> Vec<Span> {
    while spans.len() > limit {
        let later = (1..spans.len()).min_by_key(|&at| spans[at].start - spans[at - 1].end).expect("there are several");
        spans[later - 1].end = spans.remove(later).end;
    }
    spans
}

#[cfg(test)]
mod tests {
    use super::*;

    fn has_atomic(bytes: &[u8]) -> bool {
        has_atomic_with(bytes, BTreeSet::new())
    }

    fn has_atomic_with(bytes: &[u8], functions: BTreeSet<u64>) -> bool {
        let code = Code { start: 0x1000, bytes, functions };
        code.instructions(&code.span()).any(|instruction| is_atomic(&instruction))
    }

    #[test]
    fn locked_instructions_swaps_with_memory_and_fences_are_atomic() {
        let (lock_xadd, xchg, mfence) = ([0xF0, 0x0F, 0xC1, 0x07], [0x87, 0x07], [0x0F, 0xAE, 0xF0]);
        assert!([&lock_xadd[..], &xchg, &mfence].into_iter().all(has_atomic));
        // `mov eax, [rbp - 16]` ends in the prefix's byte. The others are `add [rdi], eax` and `xchg ebx, ecx`.
        assert!(!has_atomic(&[0x8B, 0x45, 0xF0, 0x01, 0x07, 0x87, 0xCB]));
    }

    #[test]
    fn padding_does_not_swallow_the_start_of_a_function() {
        // `ret`, a zero, and `xchg [rdi], eax`.
        let bytes = [0xC3, 0x00, 0x87, 0x07];
        assert_eq!([has_atomic(&bytes), has_atomic_with(&bytes, [0x1002].into())], [false, true]);
    }

    #[test]
    fn the_closest_spans_are_joined_first() {
        assert_eq!(at_most(2, vec![0..1, 10..11, 12..13, 30..31]), [0..13, 30..31]);
    }
}
