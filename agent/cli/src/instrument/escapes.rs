//! Whether an address can get to where another thread could use it.

use std::collections::{HashMap, HashSet};

use super::addresses::base;
use super::llvm::{Opcode, Value};

/// How many calls deep an address is followed.
const DEPTH: usize = 32;
const PAGE: u64 = 4096;

#[derive(Default)]
pub struct Escapes<'m> {
    /// For each parameter that has been asked about. One that is still being followed counts as escaping.
    parameters: HashMap<Value<'m>, bool>,
    depth: usize,
}

impl<'m> Escapes<'m> {
    /// An atomic operation counts too: the shadow must see the write that makes a new lock in an old one's place.
    pub fn of(&mut self, start: Value<'m>) -> bool {
        let (addresses, is_derived) = derived(start);
        addresses.into_iter().any(|address| {
            address.users().any(|user| match user.opcode() {
                _ if is_derived.contains(&user) => false,
                Opcode::LOAD => user.order().is_some(),
                Opcode::STORE => {
                    user.order().is_some() || user.operand(0) == address && !is_for_debugger(user.operand(1))
                }
                Opcode::COMPARE => false,
                // A distance within the variable, or its alignment, does not tell where it is.
                Opcode::SUB => !user.operands().all(|operand| is_derived.contains(&operand)),
                Opcode::AND => user.operand(1).constant().is_none_or(|mask| mask >= PAGE),
                _ if user.is_call() => self.through_call(user, address),
                _ => true,
            })
        })
    }

    fn through_call(&mut self, call: Value<'m>, address: Value<'m>) -> bool {
        let is_harmless = ["llvm.mem", "llvm.lifetime."].iter().any(|prefix| call.callee().starts_with(prefix));
        let is_result = call.returns_in_place() && call.arguments().all(|argument| argument != address);
        let mut places = call.operands().enumerate().filter(|&(_, operand)| operand == address);
        !is_harmless
            && !is_result
            && places
                .any(|(at, _)| call.may_keep_operand(at) && call.parameter(at).is_none_or(|it| self.of_parameter(it)))
    }

    /// Unoptimised functions do not say what they keep.
    fn of_parameter(&mut self, parameter: Value<'m>) -> bool {
        if let Some(known) = self.parameters.get(&parameter).copied().or((self.depth == DEPTH).then_some(true)) {
            return known;
        }
        self.parameters.insert(parameter, true);
        self.depth += 1;
        let escapes = self.of(parameter);
        self.depth -= 1;
        self.parameters.insert(parameter, escapes);
        escapes
    }
}

/// An address and all the pointers and integers that may be it plus an offset: in a fixed order, and as a set.
fn derived(start: Value<'_>) -> (Vec<Value<'_>>, HashSet<Value<'_>>) {
    const DERIVING: [Opcode; 5] = [Opcode::OFFSET, Opcode::PHI, Opcode::SELECT, Opcode::TO_INTEGER, Opcode::ADD];
    let (mut list, mut set, mut next) = (vec![start], HashSet::from([start]), 0);
    while let Some(&address) = list.get(next) {
        list.extend(address.users().filter(|&user| DERIVING.contains(&user.opcode()) && set.insert(user)));
        next += 1;
    }
    (list, set)
}

/// Whether it lies in a local variable that is written and never read. Unoptimised code copies every binding to one.
fn is_for_debugger(place: Value<'_>) -> bool {
    fn is_only_written(address: Value<'_>) -> bool {
        address.users().all(|user| match user.opcode() {
            Opcode::STORE => user.operand(0) != address,
            Opcode::OFFSET => is_only_written(user),
            _ => false,
        })
    }
    base(place).opcode() == Opcode::ALLOCA && is_only_written(base(place))
}
