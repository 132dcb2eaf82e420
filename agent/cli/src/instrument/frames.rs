//! The start and the ends of a function, where the hooks follow the call stack.

use std::collections::HashSet;

use super::llvm::{Builder, Opcode, Value};

/// The first instruction that runs, after those that lay out the frame.
pub fn start(function: Value<'_>) -> Value<'_> {
    function.instructions().find(|instruction| instruction.opcode() != Opcode::ALLOCA).expect("a block has an end")
}

/// Each instruction that leaves the function other than by unwinding, with the result if there is one by then.
pub fn ends(function: Value<'_>) -> Vec<(Value<'_>, Option<Value<'_>>)> {
    let returns = function.instructions().filter(|instruction| instruction.opcode() == Opcode::RETURN);
    let tail_call = |end| Value::previous(end).filter(|call| call.must_be_tail_call());
    returns.map(|end| tail_call(end).map_or((end, end.operands().next()), |call| (call, None))).collect()
}

/// Has each function tell the hooks when it is entered and left, if a hook can run meanwhile.
///
/// All other hooks must be in place. `callbacks` names the functions that foreign code could call.
pub fn instrument<'m>(builder: &Builder<'m>, functions: &[Value<'m>], callbacks: &HashSet<String>) {
    let mut pending = Vec::from_iter(functions.iter().map(|&function| (function, calls(function))));
    // The functions from which no hook can be reached.
    let mut silent = HashSet::new();
    loop {
        let count = pending.len();
        pending.retain_mut(|(function, calls)| {
            calls.retain(|call| !call.certain_callee().is_some_and(|callee| silent.contains(&callee)));
            !(calls.is_empty() && silent.insert(*function))
        });
        if pending.len() == count {
            break;
        }
    }
    for (function, calls) in pending {
        add_frame(builder, function, &calls, callbacks.contains(function.name()));
    }
}

fn calls(function: Value<'_>) -> Vec<Value<'_>> {
    function.instructions().filter(|it| it.is_call() && !it.callee().starts_with("llvm.")).collect()
}

/// `calls` are those that can lead to a hook.
fn add_frame<'m>(builder: &Builder<'m>, function: Value<'m>, calls: &[Value<'m>], is_callback: bool) {
    let enter = if is_callback { "callback_enter" } else { "enter" };
    let enter_before = |place| builder.hook(enter, &[builder.before(place).return_address()]);
    let pads = Vec::from_iter(function.instructions().filter(|it| it.opcode() == Opcode::LANDING_PAD));
    // Unoptimised code has many small functions that call only to panic.
    if pads.is_empty() && calls.iter().all(|call| call.next().is_some_and(|it| it.opcode() == Opcode::UNREACHABLE)) {
        return calls.iter().for_each(|&call| _ = enter_before(call));
    }
    let depth = enter_before(start(function));
    // The frames that a panic passes through need no hook of their own: the next to run any code resets the depth.
    pads.into_iter().for_each(|pad| _ = builder.after(pad).hook("unwound", &[depth]));
    ends(function).into_iter().for_each(|(end, _)| _ = builder.before(end).hook("leave", &[depth]));
}
