//! Turning the compiler's bitcode into object code that calls the hooks.
//!
//! rustc is asked to stop at unoptimised bitcode, and each module then goes through four steps:
//!
//! 1. [`marks`]: what is known by name is marked, such as a lock's methods and the allocator.
//! 2. LLVM optimises, as rustc would have had it do.
//! 3. Each access that is left gets its hook, and each function those for the call stack.
//! 4. LLVM generates code.
//!
//! ThreadSanitizer's own pass would do for step 3, but it has no hook for `fetch_max` or inline assembly, and it leaves
//! out a read that a write follows. Prediction needs every read.

#[path = "../../kit/agent/hooks/src/abi.rs"]
mod abi;
mod accesses;
mod addresses;
pub mod archive;
mod assembly;
mod atomics;
mod copies;
mod escapes;
mod exclusion;
mod frames;
mod known;
pub mod linked_code;
mod llvm;
mod lock_api;
mod marks;
mod names;
mod runtime;
mod streams;
mod unseen;

use std::collections::HashSet;
use std::str::FromStr;

use anyhow::{Result, bail};

use addresses::Private;
pub use exclusion::Exclusion;
use llvm::{Builder, Module, Value};
pub use llvm::{Llvm, TARGET};
pub use runtime::{HOSTED, Runtime};

/// What is still to be done to a module before it gets its hooks.
#[derive(Clone, Copy, PartialEq)]
pub enum Optimisation {
    /// This `-C opt-level`.
    Level(char),
    /// Nothing: it is part of the shipped std.
    Done,
}

impl FromStr for Optimisation {
    type Err = anyhow::Error;

    fn from_str(level: &str) -> Result<Self> {
        match level.parse() {
            Ok(level @ ('0'..='3' | 's' | 'z')) => Ok(Self::Level(level)),
            _ => bail!("`{level}` is no optimisation level"),
        }
    }
}

pub struct Instrumenter {
    pub llvm: Llvm,
    pub optimisation: Optimisation,
    pub exclusion: Exclusion,
}

pub fn is_bitcode(bytes: &[u8]) -> bool {
    bytes.starts_with(b"BC\xC0\xDE")
}

impl Instrumenter {
    pub fn compile(&self, bitcode: &[u8]) -> Result<Vec<u8>> {
        let effort = if self.optimisation == Optimisation::Level('0') { 0 } else { 2 };
        let mut module = Module::parse(self.llvm, bitcode, effort)?;
        let callbacks = unseen::callbacks(&module, self.optimisation);
        marks::mark(&module, self.optimisation);
        match self.optimisation {
            // rustc loads an enum's payload along with its tag. The load is dead, but it could race.
            Optimisation::Level('0') => module.run("default<O0>,function(dce)")?,
            Optimisation::Level(level) => module.run(&format!("default<O{level}>"))?,
            Optimisation::Done => {}
        }
        let builder = Builder::new(&module);
        let functions = watched_functions(&module);
        let private = Private::of(&functions);
        functions.iter().for_each(|&function| self.add_hooks(&builder, &private, function));
        if effort > 0 {
            functions.iter().for_each(|&function| copies::share_sites(&builder, function));
        }
        frames::instrument(&builder, &functions, &callbacks);
        drop(builder);
        module.into_object()
    }

    fn add_hooks<'m>(&self, builder: &Builder<'m>, private: &Private<'m>, function: Value<'m>) {
        let (instructions, mut done) = (Vec::from_iter(function.instructions()), HashSet::new());
        for instruction in instructions {
            if let Some(order) = instruction.order() {
                atomics::instrument(builder, instruction, order);
            } else if let Some((template, constraints)) =
                instruction.is_call().then(|| instruction.assembly()).flatten()
            {
                assembly::instrument(builder, instruction, template, constraints);
            } else if !done.contains(&instruction) {
                if instruction.is_call() {
                    unseen::instrument(builder, instruction, self.optimisation);
                }
                for mut access in accesses::of(builder, private, instruction) {
                    let is_checked = |it: &Value<'m>| !self.exclusion.covers(builder.module, *it);
                    if !is_checked(&instruction) {
                        access.manner = accesses::Manner::Unchecked;
                    } else if let Some(store) = accesses::writing_back(builder, instruction, access).filter(is_checked)
                    {
                        accesses::instrument_modify(builder, instruction, store, access);
                        done.insert(store);
                        continue;
                    }
                    accesses::instrument(builder, instruction, access);
                }
            }
        }
    }
}

fn watched_functions(module: &Module) -> Vec<Value<'_>> {
    module.functions().filter(|function| function.is_defined() && !function.has_attribute("naked")).collect()
}
