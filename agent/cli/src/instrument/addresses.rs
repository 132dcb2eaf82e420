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

/// The local variables whose addresses reach no other thread, and the parameters that only ever point to those.
pub struct Private<'m>(HashSet<Value<'m>>);

impl<'m> Private<'m> {
    /// It must come before any hook is put in, as that takes addresses too.
    pub fn of(functions: &[Value<'m>]) -> Self {
        let variables = functions.iter().flat_map(|it| it.instructions()).filter(|it| it.opcode() == Opcode::ALLOCA);
        let mut escapes = Escapes::default();
        let mut private = HashSet::from_iter(variables.filter(|&it| !escapes.of(it)));
        // Each parameter with all that is passed for it.
        let mut parameters = Vec::new();
        for &function in functions.iter().filter(|it| it.is_only_called_here()) {
            let pointers = function.all_parameters().enumerate().filter(|&(_, it)| it.is_pointer() && !escapes.of(it));
            parameters.extend(
                pointers.map(|(at, it)| (it, Vec::from_iter(function.users().map(|call| base(call.operand(at)))))),
            );
        }
        private.extend(parameters.iter().map(|(parameter, _)| *parameter));
        loop {
            let count = parameters.len();
            parameters.retain(|(it, passed)| passed.iter().all(|base| private.contains(base)) || !private.remove(it));
            if parameters.len() == count {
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
