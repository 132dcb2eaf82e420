//! A module: reading it, running passes on it, and turning it into an object file.

use std::iter::successors;

use anyhow::{Context as _, Result};

use super::api::{self, Context, RawMachine, RawModule, Type, Value};
use super::{Linkage, Llvm, TARGET, c_string, error};

const POSITION_INDEPENDENT: u32 = 2;
const OBJECT_FILE: u32 = 1;
const NEVER_MERGED: u32 = 3;
/// The index of a function's own attributes. Those of its parameters count from 1.
pub(super) const FUNCTION: u32 = u32::MAX;

/// It owns every value in it.
pub struct Module {
    pub(super) context: Context<'static>,
    pub(super) raw: RawModule<'static>,
    machine: RawMachine<'static>,
}

impl Module {
    /// `effort` is the code generator's level, from 0 to 3.
    pub fn parse(llvm: Llvm, bitcode: &[u8], effort: u32) -> Result<Self> {
        Self::new(llvm, effort, |context| {
            let buffer = api::CreateMemoryBufferWithMemoryRangeCopy(bitcode.as_ptr(), bitcode.len(), c"".as_ptr());
            let mut module = None;
            api::ParseBitcodeInContext2(context, buffer, &mut module);
            api::DisposeMemoryBuffer(buffer);
            module
        })
    }

    pub fn of_assembly(llvm: Llvm, text: &str) -> Result<Self> {
        let module = Self::new(llvm, 0, |context| Some(api::ModuleCreateWithNameInContext(c"".as_ptr(), context)))?;
        api::SetTarget(module.raw, c_string(TARGET).as_ptr());
        api::SetModuleInlineAsm2(module.raw, text.as_ptr(), text.len());
        Ok(module)
    }

    fn new(_: Llvm, effort: u32, make: impl FnOnce(Context<'static>) -> Option<RawModule<'static>>) -> Result<Self> {
        let target = api::GetTargetFromName(c"x86-64".as_ptr()).context("this LLVM cannot compile for x86-64")?;
        let context = api::ContextCreate();
        let raw = make(context).context("LLVM cannot read the compiler's bitcode")?;
        // Each function names its own processor and features.
        let (triple, cpu, features) = (c_string(TARGET), c"x86-64".as_ptr(), c"".as_ptr());
        let machine = api::CreateTargetMachine(target, triple.as_ptr(), cpu, features, effort, POSITION_INDEPENDENT, 0);
        Ok(Self { context, raw, machine })
    }

    /// `passes` is spelt as for `opt -passes`. They may delete any value, so none can be borrowed meanwhile.
    pub fn run(&mut self, passes: &str) -> Result<()> {
        let options = api::CreatePassBuilderOptions();
        let failure = api::RunPasses(self.raw, c_string(passes).as_ptr(), self.machine, options);
        api::DisposePassBuilderOptions(options);
        failure.map_or(Ok(()), |failure| Err(error(api::GetErrorMessage(failure))))
    }

    pub fn into_object(self) -> Result<Vec<u8>> {
        self.separate_sections();
        let (mut message, mut buffer) = (c"".as_ptr(), None);
        let failed =
            api::TargetMachineEmitToMemoryBuffer(self.machine, self.raw, OBJECT_FILE, &mut message, &mut buffer);
        let buffer = buffer.filter(|_| failed == 0).ok_or_else(|| error(message))?;
        // SAFETY: the buffer is live until the next line.
        let object =
            unsafe { std::slice::from_raw_parts(api::GetBufferStart(buffer), api::GetBufferSize(buffer)) }.to_vec();
        api::DisposeMemoryBuffer(buffer);
        Ok(object)
    }

    /// Lets the linker drop what is unused, without which a dead call to a missing function would fail the link.
    ///
    /// The C API has no switch for that, but whatever is in a group gets a section of its own.
    fn separate_sections(&self) {
        let is_placed = |global: &Value<'_>| global.has_section() || api::GetComdat(*global).is_some();
        let globals = self.functions().chain(self.variables());
        let globals = globals.filter(|it| it.is_defined() && it.linkage() != Linkage::APPENDING && !is_placed(it));
        for (number, global) in globals.enumerate() {
            let group = api::GetOrInsertComdat(self.raw, c_string(&format!("foresee.{number}")).as_ptr());
            api::SetComdatSelectionKind(group, NEVER_MERGED);
            api::SetComdat(global, group);
        }
    }

    pub fn strip_debug_information(&mut self) {
        api::StripModuleDebugInfo(self.raw);
    }

    pub fn functions(&self) -> impl Iterator<Item = Value<'_>> {
        successors(api::GetFirstFunction(self.raw), |&function| api::GetNextFunction(function))
    }

    pub fn variables(&self) -> impl Iterator<Item = Value<'_>> {
        successors(api::GetFirstGlobal(self.raw), |&variable| api::GetNextGlobal(variable))
    }

    pub fn aliases(&self) -> impl Iterator<Item = Value<'_>> {
        successors(api::GetFirstGlobalAlias(self.raw), |&alias| api::GetNextGlobalAlias(alias))
    }

    pub fn function(&self, name: &str) -> Option<Value<'_>> {
        api::GetNamedFunction(self.raw, c_string(name).as_ptr())
    }

    /// A new variable of 64 bits, which starts as zero.
    pub fn add_variable(&self) -> Value<'_> {
        let variable = api::AddGlobal(self.raw, self.integer(64), c"foresee.variable".as_ptr());
        api::SetInitializer(variable, api::ConstInt(self.integer(64), 0, 0));
        variable.set_linkage(Linkage::INTERNAL);
        variable
    }

    /// Gives a function, or an alias of one, another name.
    pub fn add_alias<'m>(&'m self, function: Value<'m>, name: &str) -> Value<'m> {
        api::AddAlias2(self.raw, api::GlobalGetValueType(function), 0, function, c_string(name).as_ptr())
    }

    /// Makes all calls of the function that is declared as `name`, if there is one, go to another.
    pub fn redirect<'m>(&'m self, name: &str, to: Value<'m>) {
        if let Some(declaration) = self.function(name) {
            api::ReplaceAllUsesWith(declaration, to);
            api::DeleteFunction(declaration);
        }
    }

    /// The intrinsic that gives the current function's return address.
    pub fn return_address(&self) -> Value<'_> {
        const NAME: &str = "llvm.returnaddress";
        let (id, pointer) =
            (api::LookupIntrinsicID(NAME.as_ptr(), NAME.len()), api::PointerTypeInContext(self.context, 0));
        api::GetIntrinsicDeclaration(self.raw, id, &raw const pointer, usize::from(api::IntrinsicIsOverloaded(id) != 0))
    }

    pub fn add_attribute<'m>(&'m self, function: Value<'m>, name: &str) {
        api::AddAttributeAtIndex(function, FUNCTION, api::CreateEnumAttribute(self.context, attribute(name), 0));
    }

    /// How many bytes a store of the value writes.
    pub fn size_of<'m>(&'m self, value: Value<'m>) -> u64 {
        api::StoreSizeOfType(api::GetModuleDataLayout(self.raw), api::TypeOf(value))
    }

    /// Whether a load is of memory that never changes, such as a vtable.
    pub fn is_invariant<'m>(&'m self, load: Value<'m>) -> bool {
        const NAME: &str = "invariant.load";
        api::GetMetadata(load, api::GetMDKindIDInContext(self.context, NAME.as_ptr(), NAME.len() as u32)).is_some()
    }

    pub(super) fn integer(&self, bits: u32) -> Type<'_> {
        api::IntTypeInContext(self.context, bits)
    }
}

impl Drop for Module {
    fn drop(&mut self) {
        api::DisposeTargetMachine(self.machine);
        api::ContextDispose(self.context);
    }
}

pub(super) fn attribute(name: &str) -> u32 {
    api::GetEnumAttributeKindForName(name.as_ptr(), name.len())
}
