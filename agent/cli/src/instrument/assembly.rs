//! The hooks of inline assembly, which go by its operands and a glance at its text.

use super::abi::Order;
use super::llvm::{Builder, Value, Word};

/// One of the values that a piece of assembly is given.
struct Input<'m> {
    value: Value<'m>,
    /// The number by which the template names it.
    number: usize,
    /// Such as `r`, or `{di}` for one register.
    constraint: &'m str,
}

pub fn instrument<'m>(builder: &Builder<'m>, call: Value<'m>, template: &str, constraints: &'m str) {
    // `black_box` is an empty template.
    if template.trim().is_empty() || !constraints.contains("~{memory}") {
        return;
    }
    let all = Vec::from_iter(constraints.split(',').filter(|constraint| !constraint.starts_with('~')));
    let outputs = Vec::from_iter(all.iter().map_while(|it| Some(it.strip_prefix('=')?.trim_start_matches('&'))));
    let input = |(value, number): (Value<'m>, usize)| {
        // An input that is also an output is given as that one's number.
        let tied = all.get(number)?.parse::<usize>().ok();
        Some(Input { value, number: tied.unwrap_or(number), constraint: tied.map_or(all[number], |it| outputs[it]) })
    };
    let inputs = Vec::from_iter(call.arguments().zip(outputs.len()..).filter_map(input));
    if template.split_whitespace().any(|word| word == "syscall") {
        return system_call(builder, call, &inputs, &outputs);
    }
    let is_address =
        |input: &&Input<'m>| input.value.is_pointer() || is_dereferenced(template, input.number, input.constraint);
    let addresses = Vec::from_iter(inputs.iter().filter(is_address).map(|input| Word::from(input.value)));
    addresses.iter().for_each(|&address| _ = builder.before(call).hook("asm_before", &[address]));
    addresses.iter().for_each(|&address| _ = builder.after(call).hook("asm_after", &[address]));
    if template.contains("fence") || template.contains("lock") && template.contains("sp") {
        builder.before(call).hook("fence", &[(Order::AcqRel as u64).into()]);
    }
}

fn system_call<'m>(builder: &Builder<'m>, call: Value<'m>, inputs: &[Input<'m>], outputs: &[&str]) {
    let register = |name| inputs.iter().find(|input| input.constraint == name).map(|input| Word::from(input.value));
    let Some(number) = register("{ax}") else { return };
    let mut arguments = vec![number];
    arguments.extend(["{di}", "{si}", "{dx}", "{r10}"].map(|name| register(name).unwrap_or(0.into())));
    builder.before(call).hook("syscall_before", &arguments);
    if let Some(index) = outputs.iter().position(|output| *output == "{ax}").filter(|_| call.next().is_some()) {
        builder.after(call);
        arguments.push(if call.is_struct() { builder.field(call, index as u32) } else { call }.into());
        builder.hook("syscall_after", &arguments);
    }
}

/// Whether an operand is between brackets somewhere, by its number or by its register.
fn is_dereferenced(template: &str, number: usize, constraint: &str) -> bool {
    let register = constraint.strip_prefix('{').and_then(|rest| rest.strip_suffix('}'));
    let names = [format!("${{{number}:"), format!("${{{number}}}"), register.unwrap_or("\0").into()];
    let mut bracketed = template.split(['[', '(']).skip(1).filter_map(|rest| rest.split([']', ')']).next());
    bracketed.any(|text| names.iter().any(|name| text.contains(name)))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_an_operand_between_brackets_is_an_address() {
        let template = "mov ${0:q}, ${1:q}\nlock xadd qword ptr [${2:q} + 8], ${0:q}\nlock incq (%rdi)";
        let operands = [(0, "r"), (1, "r"), (2, "r"), (3, "{di}"), (4, "{si}")];
        assert_eq!(
            operands.map(|(number, how)| is_dereferenced(template, number, how)),
            [false, false, true, true, false]
        );
    }
}
