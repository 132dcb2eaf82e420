//! The hooks of calls whose effects are not seen: those of foreign code, and looks at the clock.

use std::collections::HashSet;

use super::llvm::{Builder, Module, Opcode, Value};
use super::runtime::HOOK;
use super::{Optimisation, known, streams};

const CLOCKS: &[&str] = &["clock_gettime", "gettimeofday", "time", "llvm.x86.rdtsc", "llvm.x86.rdtscp"];

/// Foreign functions that have hooks of their own, or use none of the program's data. std's inline code calls most.
const HARMLESS: &str = "memcpy memmove memset memcmp bcmp malloc calloc realloc free __errno_location syscall \
    sched_yield sleep usleep nanosleep getpid gettid pthread_self";
/// The same, each also with an `f` at its end.
const MATHS: &str = "acos asin atan atan2 cbrt cosh expm1 fdim hypot log1p sinh tan tanh";

/// Comes before the optimiser, which blurs what tells a foreign function's pointer from another.
///
/// What the shipped std calls keeps nothing for the program, or has a stand-in.
pub fn mark<'m>(builder: &Builder<'m>, call: Value<'m>, optimisation: Optimisation) {
    if CLOCKS.contains(&call.callee()) {
        builder.before(call).hook("clock", &[]);
    } else if optimisation != Optimisation::Done && is_foreign(builder.module, call) {
        builder.before(call).hook("unseen", &[]);
    }
}

/// The names of the functions that foreign code could call: `extern "C"` cannot unwind.
///
/// It too comes before the optimiser, which finds that of many more.
pub fn callbacks(module: &Module, optimisation: Optimisation) -> HashSet<String> {
    let is_callback = |it: &Value<'_>| it.is_defined() && it.has_attribute("nounwind") && !it.is_only_called_here();
    let functions = module.functions().filter(|_| optimisation != Optimisation::Done);
    functions.filter(is_callback).map(|function| function.name().to_owned()).collect()
}

/// Comes after the optimiser, which makes masked loads and stores out of plain ones, and direct calls out of most others.
///
/// Whether a call goes into a library that has no hooks is known only when it is made, by its address.
pub fn instrument<'m>(builder: &Builder<'m>, call: Value<'m>, optimisation: Optimisation) {
    let name = call.callee();
    if name.starts_with("llvm.masked.") || name.starts_with("llvm.x86.") && call.arguments().any(Value::is_pointer) {
        builder.before(call).hook("unseen", &[]);
    } else if optimisation != Optimisation::Done && may_be_foreign(builder.module, call) {
        builder.before(call).hook("call", &[call.called().into()]);
        builder.after(call).hook("returned", &[]);
        streams::instrument(builder, call);
    }
}

/// A pointer is taken to be foreign if it cannot unwind, as `extern "C"` cannot. Under `panic = "abort"` all are.
fn is_foreign<'m>(module: &'m Module, call: Value<'m>) -> bool {
    may_be_foreign(module, call) && (!call.callee().is_empty() || call.cannot_unwind())
}

fn may_be_foreign<'m>(module: &'m Module, call: Value<'m>) -> bool {
    let (callee, name) = (call.called(), call.callee());
    if name.is_empty() {
        // A vtable has only Rust's methods.
        let is_method = callee.opcode() == Opcode::LOAD && module.is_invariant(callee);
        return call.assembly().is_none() && !is_method;
    }
    !(callee.is_defined() || is_rust(name) || name.starts_with("llvm.") || name.starts_with(HOOK) || is_harmless(name))
}

fn is_harmless(name: &str) -> bool {
    HARMLESS.split(' ').any(|it| it == name)
        || MATHS.split(' ').any(|it| matches!(name.strip_prefix(it), Some("" | "f")))
        || known::foreign_scope(name).is_some()
}

/// Rust's older mangling is that of C++, but ends in a hash.
pub fn is_rust(symbol: &str) -> bool {
    let hash = symbol.strip_prefix("_ZN").and_then(|rest| rest.rsplit_once("17h")?.1.get(..17)?.strip_suffix('E'));
    let is_newer = symbol.starts_with("_R") && rustc_demangle::try_demangle(symbol).is_ok();
    is_newer || hash.is_some_and(|hash| hash.bytes().all(|digit| digit.is_ascii_hexdigit()))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_the_two_manglings_are_taken_for_rust() {
        for rust in ["_ZN4core3fmt5write17h0123456789abcdefE", "_ZN1a17h0123456789abcdefE.llvm.7", "_RNvC1a4main"] {
            assert!(is_rust(rust), "{rust}");
        }
        for foreign in ["sqlite3_step", "_ZN7leveldb2DB3PutEv", "_ZN2db17has_been_inserted_Ev", "_RAND_bytes"] {
            assert!(!is_rust(foreign), "{foreign}");
        }
    }
}
