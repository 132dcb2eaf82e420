//! The two objects that answer the hooks: the runtime, for an executable, and a stub that forwards to it, for a library.

use anyhow::Result;

use super::abi::LINKED_SPANS;
use super::llvm::{Linkage, Llvm, Module};

pub const HOOK: &str = "__foresee_";
const INTERPOSED: &str = "foresee_interposed_";
const ALLOCATOR: &str = "foresee_allocator_";
/// The names under which an executable offers its hooks to libraries.
pub const HOSTED: &str = "foresee_host_";

pub struct Runtime {
    pub object: Vec<u8>,
    pub stub: Vec<u8>,
}

impl Runtime {
    /// `bitcode` is `foresee-hooks` with all that it uses, its own std too, as one module.
    pub fn new(llvm: Llvm, bitcode: &[u8]) -> Result<Self> {
        let mut module = Module::parse(llvm, bitcode, 3)?;
        module.strip_debug_information();
        let hooks = set_exports(&module);
        module.redirect("foresee_return_address", module.return_address());
        module.run("globaldce")?;
        Ok(Self { object: module.into_object()?, stub: Module::of_assembly(llvm, &stub(&hooks))?.into_object()? })
    }
}

/// Keeps all but the hooks and the stand-ins from meeting the program's symbols. Returns the hooks' names.
fn set_exports(module: &Module) -> Vec<String> {
    let mut hooks = Vec::new();
    module.variables().for_each(|variable| variable.use_initial_exec());
    let defined = module.functions().chain(module.variables()).chain(module.aliases()).filter(|it| it.is_defined());
    for global in Vec::from_iter(defined) {
        let name = global.name().to_owned();
        if let Some(hook) = name.strip_prefix(HOOK) {
            module.add_alias(global, &format!("{HOSTED}{hook}"));
            global.hide();
            hooks.push(hook.to_owned());
        } else if let Some(function) = name.strip_prefix(INTERPOSED) {
            // Only the alias gives way to a function of the program's, so the runtime never runs the program's code.
            module.redirect(function, global);
            global.set_linkage(Linkage::INTERNAL);
            module.add_alias(global, function).set_linkage(Linkage::WEAK);
        } else if let Some(function) = name.strip_prefix(ALLOCATOR) {
            // What the C library allocates for the runtime must go back to the same allocator, whoever's that is.
            module.redirect(function, global);
            global.rename(function);
            global.set_linkage(Linkage::WEAK);
        } else if ![Linkage::APPENDING, Linkage::PRIVATE].contains(&global.linkage()) {
            global.set_linkage(Linkage::INTERNAL);
            // The linker keeps one pointer to the personality routine for each name.
            if name == "rust_eh_personality" {
                global.rename("foresee_eh_personality");
            }
        }
    }
    hooks
}

/// Each hook jumps to the executable's, or returns 0 if that was not built by the command.
fn stub(hooks: &[String]) -> String {
    let forward = |hook: &String| {
        format!(
            ".weak {HOSTED}{hook}\n.globl {HOOK}{hook}\n.hidden {HOOK}{hook}\n.type {HOOK}{hook}, @function\n\
             {HOOK}{hook}:\nmov {HOSTED}{hook}@GOTPCREL(%rip), %rax\ntest %rax, %rax\njz .Lunhosted\njmp *%rax\n"
        )
    };
    let hooks = String::from_iter(hooks.iter().map(forward));
    format!(".set .Llinked_spans, {LINKED_SPANS}\n.text\n{hooks}{}", include_str!("stub.s"))
}
