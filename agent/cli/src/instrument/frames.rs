//! The start and the ends of a function, where the hooks follow the call stack.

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

/// Has a function tell the hooks when it is entered and left, unless it calls nothing, not even a hook.
pub fn instrument<'m>(builder: &Builder<'m>, function: Value<'m>) {
    if !function.instructions().any(|it| it.is_call() && !it.callee().starts_with("llvm.")) {
        return;
    }
    let pads = Vec::from_iter(function.instructions().filter(|it| it.opcode() == Opcode::LANDING_PAD));
    let caller = builder.before(start(function)).return_address();
    let depth = builder.hook("enter", &[caller]);
    // The frames that a panic passes through need no hook of their own: the next to run any code resets the depth.
    pads.into_iter().for_each(|pad| _ = builder.after(pad).hook("unwound", &[depth]));
    ends(function).into_iter().for_each(|(end, _)| _ = builder.before(end).hook("leave", &[depth]));
}
