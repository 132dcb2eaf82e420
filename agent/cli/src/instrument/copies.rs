//! The copies that the optimiser makes of one access, as when it unrolls a loop.
//!
//! A hook is known by its return address, so each copy would have a context of its own. Then the bytes that such a loop
//! reads could share no entry in the shadow. So the copies are given a variable, in which the first to run leaves its
//! return address for them all:
//!
//! ```text
//! read1(p)        read1_copy(p, &site)
//! read1(p + 1)    read1_copy(p + 1, &site)
//! ```

use std::collections::HashMap;

use super::llvm::{Builder, Value, Word};

/// The hooks of the function's accesses must be in place.
pub fn share_sites<'m>(builder: &Builder<'m>, function: Value<'m>) {
    let hooks = function.instructions().filter_map(|call| Some((call, (plain_hook(call)?, call.location()?))));
    let (hooks, mut counts, mut sites) = (Vec::from_iter(hooks), HashMap::new(), HashMap::new());
    hooks.iter().for_each(|(_, access)| *counts.entry(access).or_insert(0) += 1);
    for (call, access @ (name, _)) in hooks.iter().filter(|(_, access)| counts[access] > 1) {
        let site = *sites.entry(access).or_insert_with(|| builder.module.add_variable());
        let arguments = Vec::from_iter(call.arguments().chain([site]).map(Word::from));
        builder.before(*call).hook(&format!("{name}_copy"), &arguments);
        call.delete();
    }
}

/// The name of the hook that an instruction calls, if that is one of a plain access.
fn plain_hook(call: Value<'_>) -> Option<&str> {
    let name = call.is_call().then(|| call.callee())?.strip_prefix("__foresee_")?;
    ["read", "write", "modify"].contains(&name.trim_end_matches(['1', '2', '4', '8'])).then_some(name)
}
