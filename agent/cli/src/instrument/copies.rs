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
use super::runtime::HOOK;

/// The hooks of the function's accesses must be in place.
pub fn share_sites<'m>(builder: &Builder<'m>, function: Value<'m>) {
    let hooks =
        Vec::from_iter(function.instructions().filter_map(|call| Some((call, (verb(call)?, call.location()?)))));
    let (mut counts, mut sites) = (HashMap::new(), HashMap::new());
    hooks.iter().for_each(|(_, access)| *counts.entry(access).or_insert(0) += 1);
    for (call, access) in hooks.iter().filter(|(_, access)| counts[access] > 1) {
        let site = *sites.entry(access).or_insert_with(|| builder.module.add_variable());
        let arguments = Vec::from_iter(call.arguments().chain([site]).map(Word::from));
        builder.before(*call).hook(&format!("{}_copy", &call.callee()[HOOK.len()..]), &arguments);
        call.delete();
    }
}

/// What a plain access does, if the instruction is its hook. Its size is left out, since a copy may be vectorised.
fn verb(call: Value<'_>) -> Option<&str> {
    let verb = call.is_call().then(|| call.callee())?.strip_prefix(HOOK)?.trim_end_matches(['1', '2', '4', '8']);
    ["read", "write", "modify"].contains(&verb).then_some(verb)
}
