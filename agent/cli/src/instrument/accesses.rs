//! The hooks of plain loads, stores and copies.

use super::addresses::{self, Private};
use super::llvm::{Builder, Opcode, Value, Word};

#[derive(Clone, Copy, PartialEq)]
pub enum Manner {
    Plain,
    Volatile,
    /// It orders as any other, but its races are not reported.
    Unchecked,
}

#[derive(Clone, Copy)]
pub struct Access<'m> {
    writes: bool,
    address: Value<'m>,
    size: Word<'m>,
    pub manner: Manner,
}

/// What an instruction that is not atomic reads, and then what it writes, where another thread might too.
pub fn of<'m>(builder: &Builder<'m>, private: &Private<'m>, instruction: Value<'m>) -> Vec<Access<'m>> {
    let mut accesses = Vec::new();
    if let Some(address) = addresses::accessed(instruction) {
        let writes = instruction.opcode() == Opcode::STORE;
        let size = builder.module.size_of(if writes { instruction.operand(0) } else { instruction }).into();
        let manner = if instruction.is_volatile() { Manner::Volatile } else { Manner::Plain };
        accesses.extend((!builder.module.is_invariant(instruction)).then_some(Access {
            writes,
            address,
            size,
            manner,
        }));
    } else if instruction.is_call() {
        accesses = of_call(instruction);
    }
    accesses.retain(|access| private.needs_hook(access.address));
    accesses
}

fn of_call(call: Value<'_>) -> Vec<Access<'_>> {
    let intrinsic = call.callee().strip_prefix("llvm.").and_then(|rest| rest.split('.').next());
    // Which arguments are addresses, and whether each is written.
    let addresses: &[(usize, bool)] = match intrinsic.unwrap_or(call.callee()) {
        "memcpy" | "memmove" => &[(1, false), (0, true)],
        "memset" => &[(0, true)],
        "memcmp" | "bcmp" => &[(0, false), (1, false)],
        _ => return Vec::new(),
    };
    let arguments = Vec::from_iter(call.arguments());
    let Some(&size) = arguments.get(2) else { return Vec::new() };
    let size = size.constant().map_or(size.into(), Word::Number);
    let is_volatile = arguments.get(3).and_then(|flag| flag.constant()) == Some(1);
    let manner = if is_volatile { Manner::Volatile } else { Manner::Plain };
    addresses.iter().map(|&(at, writes)| Access { writes, address: arguments[at], size, manner }).collect()
}

pub fn instrument<'m>(builder: &Builder<'m>, instruction: Value<'m>, access: Access<'m>) {
    let (verb, address) = (if access.writes { "write" } else { "read" }, access.address.into());
    builder.before(instruction);
    match (access.manner, access.size) {
        (_, Word::Number(0)) => return,
        (Manner::Plain, Word::Number(size @ (1 | 2 | 4 | 8))) => builder.hook(&format!("{verb}{size}"), &[address]),
        (Manner::Plain, size) => builder.hook(verb, &[address, size]),
        (Manner::Volatile, size) => builder.hook(&format!("{verb}_volatile"), &[address, size]),
        (Manner::Unchecked, size) => builder.hook(&format!("{verb}_unchecked"), &[address, size]),
    };
}

/// The store that puts a new value where a load has just read, with nothing between that could synchronise.
pub fn writing_back<'m>(builder: &Builder<'m>, load: Value<'m>, access: Access<'m>) -> Option<Value<'m>> {
    /// How many instructions on it is looked for.
    const REACH: usize = 24;
    let (Opcode::LOAD, Manner::Plain, Word::Number(size @ (1 | 2 | 4 | 8))) =
        (load.opcode(), access.manner, access.size)
    else {
        return None;
    };
    let later = std::iter::successors(load.next(), |it| it.next()).take(REACH);
    let store = later
        .take_while(|it| !it.is_call() && it.order().is_none())
        .find(|&it| addresses::accessed(it) == Some(access.address))?;
    (store.opcode() == Opcode::STORE && !store.is_volatile() && builder.module.size_of(store.operand(0)) == size)
        .then_some(store)
}

/// One hook for the two, which is a write that reads too. It has the store's line.
pub fn instrument_modify<'m>(builder: &Builder<'m>, load: Value<'m>, store: Value<'m>, access: Access<'m>) {
    let size = builder.module.size_of(load);
    builder.go(load, store).hook(&format!("modify{size}"), &[access.address.into()]);
}
