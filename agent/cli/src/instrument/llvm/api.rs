//! The part of LLVM's C API that is used, looked up in the compiler's own library.
//!
//! LLVM trusts its caller to pass the right kind of value: a load to `GetOrdering`, say. So these functions stay inside
//! the parent module, whose methods each say which kind they take. `'m` is the life of the module that owns a handle.

#![expect(non_snake_case, reason = "LLVM's names")]

use std::ffi::{c_char, c_int};
use std::marker::PhantomData;
use std::path::Path;
use std::sync::OnceLock;

use anyhow::Result;
use libloading::Library;

macro_rules! handles {
    ($($name:ident)*) => {$(
        #[derive(Clone, Copy, PartialEq, Eq, Hash)]
        #[repr(transparent)]
        pub struct $name<'m>(std::ptr::NonNull<u8>, PhantomData<&'m ()>);
    )*};
}

handles! {
    Attribute Block Buffer RawBuilder Comdat Context Failure Layout RawMachine Metadata RawModule PassOptions Target Type
    Use Value
}

type Text = *const c_char;

macro_rules! functions {
    ($($name:ident($($argument:ident: $type:ty),*) $(-> $result:ty)?;)*) => {
        struct Table {
            $($name: usize,)*
            _library: Library,
        }

        static TABLE: OnceLock<Table> = OnceLock::new();

        /// The first library to load serves the whole process.
        pub(super) fn load(path: &Path) -> Result<()> {
            // SAFETY: it is the compiler's library, and symbols are only taken as addresses.
            let table = unsafe {
                let library = Library::new(path)?;
                Table { $($name: *library.get(concat!("LLVM", stringify!($name)))?,)* _library: library }
            };
            TABLE.get_or_init(|| table);
            Ok(())
        }

        $(
            #[allow(clippy::extra_unused_lifetimes, clippy::needless_lifetimes, clippy::too_many_arguments)]
            pub(super) fn $name<'m>($($argument: $type),*) $(-> $result)? {
                let address = TABLE.get().expect("LLVM is loaded").$name;
                // SAFETY: this is the function's type in LLVM's headers.
                let function = unsafe { std::mem::transmute::<usize, extern "C" fn($($type),*) $(-> $result)?>(address) };
                function($($argument),*)
            }
        )*
    };
}

functions! {
    GetVersion(major: &mut u32, minor: &mut u32, patch: &mut u32);
    InitializeX86TargetInfo();
    InitializeX86Target();
    InitializeX86TargetMC();
    InitializeX86AsmPrinter();
    InitializeX86AsmParser();

    GetTargetFromName(name: Text) -> Option<Target<'m>>;
    CreateTargetMachine(target: Target<'m>, triple: Text, cpu: Text, features: Text, level: u32, relocation: u32, model: u32)
        -> RawMachine<'m>;
    DisposeTargetMachine(machine: RawMachine<'m>);
    TargetMachineEmitToMemoryBuffer(machine: RawMachine<'m>, module: RawModule<'m>, kind: u32, error: &mut Text,
        buffer: &mut Option<Buffer<'m>>) -> c_int;
    CreatePassBuilderOptions() -> PassOptions<'m>;
    DisposePassBuilderOptions(options: PassOptions<'m>);
    RunPasses(module: RawModule<'m>, passes: Text, machine: RawMachine<'m>, options: PassOptions<'m>) -> Option<Failure<'m>>;
    GetErrorMessage(failure: Failure<'m>) -> Text;

    ContextCreate() -> Context<'m>;
    ContextDispose(context: Context<'m>);
    CreateMemoryBufferWithMemoryRangeCopy(start: *const u8, length: usize, name: Text) -> Buffer<'m>;
    GetBufferStart(buffer: Buffer<'m>) -> *const u8;
    GetBufferSize(buffer: Buffer<'m>) -> usize;
    DisposeMemoryBuffer(buffer: Buffer<'m>);
    ParseBitcodeInContext2(context: Context<'m>, buffer: Buffer<'m>, module: &mut Option<RawModule<'m>>) -> c_int;
    ModuleCreateWithNameInContext(name: Text, context: Context<'m>) -> RawModule<'m>;
    SetModuleInlineAsm2(module: RawModule<'m>, text: *const u8, length: usize);
    SetTarget(module: RawModule<'m>, triple: Text);
    StripModuleDebugInfo(module: RawModule<'m>) -> c_int;
    GetModuleDataLayout(module: RawModule<'m>) -> Layout<'m>;
    StoreSizeOfType(layout: Layout<'m>, of: Type<'m>) -> u64;

    GetFirstFunction(module: RawModule<'m>) -> Option<Value<'m>>;
    GetNextFunction(function: Value<'m>) -> Option<Value<'m>>;
    GetFirstGlobal(module: RawModule<'m>) -> Option<Value<'m>>;
    GetNextGlobal(global: Value<'m>) -> Option<Value<'m>>;
    GetFirstGlobalAlias(module: RawModule<'m>) -> Option<Value<'m>>;
    GetNextGlobalAlias(alias: Value<'m>) -> Option<Value<'m>>;
    GetNamedFunction(module: RawModule<'m>, name: Text) -> Option<Value<'m>>;
    AddFunction(module: RawModule<'m>, name: Text, of: Type<'m>) -> Value<'m>;
    AddGlobal(module: RawModule<'m>, of: Type<'m>, name: Text) -> Value<'m>;
    SetInitializer(variable: Value<'m>, value: Value<'m>);
    DeleteFunction(function: Value<'m>);
    AddAlias2(module: RawModule<'m>, of: Type<'m>, address_space: u32, aliasee: Value<'m>, name: Text) -> Value<'m>;
    LookupIntrinsicID(name: *const u8, length: usize) -> u32;
    IntrinsicIsOverloaded(id: u32) -> c_int;
    GetIntrinsicDeclaration(module: RawModule<'m>, id: u32, types: *const Type<'m>, count: usize) -> Value<'m>;

    GetValueName2(value: Value<'m>, length: &mut usize) -> *const u8;
    SetValueName2(value: Value<'m>, name: *const u8, length: usize);
    ReplaceAllUsesWith(old: Value<'m>, new: Value<'m>);
    IsNull(value: Value<'m>) -> c_int;
    IsUndef(value: Value<'m>) -> c_int;
    IsDeclaration(global: Value<'m>) -> c_int;
    GetLinkage(global: Value<'m>) -> u32;
    SetLinkage(global: Value<'m>, linkage: u32);
    SetVisibility(global: Value<'m>, visibility: u32);
    GetSection(global: Value<'m>) -> Text;
    GetComdat(global: Value<'m>) -> Option<Comdat<'m>>;
    SetComdat(global: Value<'m>, comdat: Comdat<'m>);
    GetOrInsertComdat(module: RawModule<'m>, name: Text) -> Comdat<'m>;
    SetComdatSelectionKind(comdat: Comdat<'m>, kind: u32);
    IsThreadLocal(global: Value<'m>) -> c_int;
    SetThreadLocalMode(global: Value<'m>, mode: u32);
    IsGlobalConstant(global: Value<'m>) -> c_int;
    GlobalGetValueType(global: Value<'m>) -> Type<'m>;

    GetEnumAttributeKindForName(name: *const u8, length: usize) -> u32;
    CreateEnumAttribute(context: Context<'m>, kind: u32, value: u64) -> Attribute<'m>;
    AddAttributeAtIndex(function: Value<'m>, index: u32, attribute: Attribute<'m>);
    GetEnumAttributeAtIndex(function: Value<'m>, index: u32, kind: u32) -> Option<Attribute<'m>>;
    GetCallSiteEnumAttribute(call: Value<'m>, index: u32, kind: u32) -> Option<Attribute<'m>>;

    GetEnumAttributeValue(attribute: Attribute<'m>) -> u64;

    CountParams(function: Value<'m>) -> u32;
    GetParam(function: Value<'m>, index: u32) -> Value<'m>;
    GetFirstBasicBlock(function: Value<'m>) -> Option<Block<'m>>;
    GetNextBasicBlock(block: Block<'m>) -> Option<Block<'m>>;
    GetFirstInstruction(block: Block<'m>) -> Option<Value<'m>>;
    GetNextInstruction(instruction: Value<'m>) -> Option<Value<'m>>;
    GetPreviousInstruction(instruction: Value<'m>) -> Option<Value<'m>>;
    InstructionEraseFromParent(instruction: Value<'m>);
    GetInstructionOpcode(value: Value<'m>) -> u32;
    GetConstOpcode(expression: Value<'m>) -> u32;
    GetNumOperands(user: Value<'m>) -> u32;
    GetOperand(user: Value<'m>, index: u32) -> Option<Value<'m>>;
    SetOperand(user: Value<'m>, index: u32, value: Value<'m>);
    GetNumArgOperands(call: Value<'m>) -> u32;
    GetCalledValue(call: Value<'m>) -> Value<'m>;
    GetTailCallKind(call: Value<'m>) -> u32;
    GetNormalDest(invoke: Value<'m>) -> Block<'m>;
    GetVolatile(access: Value<'m>) -> c_int;
    GetOrdering(access: Value<'m>) -> u32;
    GetCmpXchgSuccessOrdering(exchange: Value<'m>) -> u32;
    GetCmpXchgFailureOrdering(exchange: Value<'m>) -> u32;
    GetAtomicRMWBinOp(update: Value<'m>) -> u32;
    IsAtomicSingleThread(atomic: Value<'m>) -> c_int;
    GetFirstUse(value: Value<'m>) -> Option<Use<'m>>;
    GetNextUse(previous: Use<'m>) -> Option<Use<'m>>;
    GetUser(of: Use<'m>) -> Value<'m>;
    IsAGlobalVariable(value: Value<'m>) -> Option<Value<'m>>;
    IsAConstantExpr(value: Value<'m>) -> Option<Value<'m>>;
    IsAConstantInt(value: Value<'m>) -> Option<Value<'m>>;
    IsAFunction(value: Value<'m>) -> Option<Value<'m>>;
    IsAInlineAsm(value: Value<'m>) -> Option<Value<'m>>;
    ConstIntGetZExtValue(constant: Value<'m>) -> u64;
    GetInlineAsmAsmString(assembly: Value<'m>, length: &mut usize) -> *const u8;
    GetInlineAsmConstraintString(assembly: Value<'m>, length: &mut usize) -> *const u8;

    TypeOf(value: Value<'m>) -> Type<'m>;
    GetTypeKind(of: Type<'m>) -> u32;
    GetIntTypeWidth(of: Type<'m>) -> u32;
    GetPointerAddressSpace(of: Type<'m>) -> u32;
    IntTypeInContext(context: Context<'m>, bits: u32) -> Type<'m>;
    PointerTypeInContext(context: Context<'m>, address_space: u32) -> Type<'m>;
    FunctionType(result: Type<'m>, parameters: *const Type<'m>, count: u32, is_variadic: c_int) -> Type<'m>;
    ConstInt(of: Type<'m>, value: u64, is_signed: c_int) -> Value<'m>;

    CreateBuilderInContext(context: Context<'m>) -> RawBuilder<'m>;
    DisposeBuilder(builder: RawBuilder<'m>);
    PositionBuilderBefore(builder: RawBuilder<'m>, instruction: Value<'m>);
    SetCurrentDebugLocation2(builder: RawBuilder<'m>, location: Option<Metadata<'m>>);
    BuildCall2(builder: RawBuilder<'m>, of: Type<'m>, callee: Value<'m>, arguments: *const Value<'m>, count: u32, name: Text)
        -> Value<'m>;
    BuildPtrToInt(builder: RawBuilder<'m>, value: Value<'m>, to: Type<'m>, name: Text) -> Value<'m>;
    BuildIntToPtr(builder: RawBuilder<'m>, value: Value<'m>, to: Type<'m>, name: Text) -> Value<'m>;
    BuildXor(builder: RawBuilder<'m>, left: Value<'m>, right: Value<'m>, name: Text) -> Value<'m>;
    BuildIntCast2(builder: RawBuilder<'m>, value: Value<'m>, to: Type<'m>, is_signed: c_int, name: Text) -> Value<'m>;
    BuildBinOp(builder: RawBuilder<'m>, opcode: u32, left: Value<'m>, right: Value<'m>, name: Text) -> Value<'m>;
    BuildSelect(builder: RawBuilder<'m>, condition: Value<'m>, yes: Value<'m>, no: Value<'m>, name: Text) -> Value<'m>;
    BuildExtractValue(builder: RawBuilder<'m>, aggregate: Value<'m>, index: u32, name: Text) -> Value<'m>;

    GetMDKindIDInContext(context: Context<'m>, name: *const u8, length: u32) -> u32;
    GetMetadata(instruction: Value<'m>, kind: u32) -> Option<Value<'m>>;
    InstructionGetDebugLoc(instruction: Value<'m>) -> Option<Metadata<'m>>;
    GetSubprogram(function: Value<'m>) -> Option<Metadata<'m>>;
    DILocationGetScope(location: Metadata<'m>) -> Metadata<'m>;
    DILocationGetInlinedAt(location: Metadata<'m>) -> Option<Metadata<'m>>;
    DIScopeGetFile(scope: Metadata<'m>) -> Option<Metadata<'m>>;
    DIFileGetDirectory(file: Metadata<'m>, length: &mut u32) -> *const u8;
    DIFileGetFilename(file: Metadata<'m>, length: &mut u32) -> *const u8;
    GetMetadataKind(metadata: Metadata<'m>) -> u32;
    MetadataAsValue(context: Context<'m>, metadata: Metadata<'m>) -> Value<'m>;
    ValueAsMetadata(value: Value<'m>) -> Metadata<'m>;
    GetMDString(value: Value<'m>, length: &mut u32) -> *const u8;
}
