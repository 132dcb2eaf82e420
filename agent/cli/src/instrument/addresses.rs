//! Which addresses need no hook, because no other thread can write them or even know them.

use std::collections::HashSet;

use super::escapes::Escapes;
use super::llvm::{Opcode, Value};

/// The address that a load, a store or an atomic operation uses.
pub fn accessed(instruction: Value<'_>) -> Option<Value<'_>> {
    match instruction.opcode() {
        Opcode::LOAD | Opcode::UPDATE | Opcode::COMPARE_EXCHANGE => Some(instruction.operand(0)),
        Opcode::STORE => Some(instruction.operand(1)),
        _ => None,
    }
}

/// The address without any offsets.
pub fn base(mut address: Value<'_>) -> Value<'_> {
    // Unreachable code may define an address by itself.
    for _ in 0..64 {
        if address.opcode() != Opcode::OFFSET {
            break;
        }
        address = address.operand(0);
    }
    address
}

/// The local variables whose addresses reach no other thread, and the pointers that only ever point to those.
pub struct Private<'m>(HashSet<Value<'m>>);

/// A pointer that is one of several others: a parameter, or a value that depends on a branch, as a loop's cursor does.
struct Choice<'m> {
    pointer: Value<'m>,
    bases: Vec<Value<'m>>,
}

impl<'m> Choice<'m> {
    fn new(pointer: Value<'m>, options: impl Iterator<Item = Value<'m>>) -> Self {
        let options = options.filter(|it| it.is_pointer() && !it.is_null_or_undefined());
        Self { pointer, bases: options.map(base).filter(|it| !it.is_constant_variable()).collect() }
    }
}

impl<'m> Private<'m> {
    /// It must come before any hook is put in, as that takes addresses too.
    pub fn of(functions: &[Value<'m>]) -> Self {
        let (mut private, mut choices, mut escapes) = (HashSet::new(), Vec::new(), Escapes::default());
        for instruction in functions.iter().flat_map(|function| function.instructions()) {
            match instruction.opcode() {
                Opcode::ALLOCA if !escapes.of(instruction) => _ = private.insert(instruction),
                Opcode::PHI | Opcode::SELECT if instruction.is_pointer() => {
                    choices.push(Choice::new(instruction, instruction.operands()));
                }
                _ => {}
            }
        }
        for &function in functions.iter().filter(|it| it.is_only_called_here()) {
            let pointers = function.all_parameters().enumerate().filter(|&(_, it)| it.is_pointer() && !escapes.of(it));
            choices.extend(pointers.map(|(at, it)| Choice::new(it, function.users().map(|call| call.operand(at)))));
        }
        // Choices depend on each other in circles, so each is taken for private until it is shown not to be.
        private.extend(choices.iter().map(|choice| choice.pointer));
        loop {
            let count = choices.len();
            choices.retain(|it| it.bases.iter().all(|base| private.contains(base)) || !private.remove(&it.pointer));
            if choices.len() == count {
                return Self(private);
            }
        }
    }

    pub fn needs_hook(&self, address: Value<'m>) -> bool {
        let base = base(address);
        // Coverage counters race by design.
        let is_counter = base.is_variable() && base.name().starts_with("__prof");
        address.is_pointer() && !self.0.contains(&base) && !base.is_constant_variable() && !is_counter
    }
}
