//! What can be asked of globals and instructions.

use std::iter::successors;

use super::api::{self, Metadata, Value};
use super::borrowed;
use super::module::{FUNCTION, attribute};
use crate::instrument::abi::Order;

/// What an instruction does.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Opcode(pub(super) u32);

impl Opcode {
    pub const RETURN: Self = Self(1);
    pub const INVOKE: Self = Self(5);
    pub const UNREACHABLE: Self = Self(7);
    pub const ADD: Self = Self(8);
    pub const SUB: Self = Self(10);
    pub const AND: Self = Self(23);
    pub const OR: Self = Self(24);
    pub const XOR: Self = Self(25);
    pub const ALLOCA: Self = Self(26);
    pub const LOAD: Self = Self(27);
    pub const STORE: Self = Self(28);
    pub const OFFSET: Self = Self(29);
    pub const TO_INTEGER: Self = Self(39);
    pub const COMPARE: Self = Self(42);
    pub const PHI: Self = Self(44);
    pub const CALL: Self = Self(45);
    pub const SELECT: Self = Self(46);
    pub const FENCE: Self = Self(55);
    pub const COMPARE_EXCHANGE: Self = Self(56);
    pub const UPDATE: Self = Self(57);
    pub const LANDING_PAD: Self = Self(59);
    /// Inline assembly that can jump.
    pub const CALL_OR_JUMP: Self = Self(67);
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Linkage(u32);

impl Linkage {
    /// A copy that is there only to be inlined.
    const AVAILABLE_EXTERNALLY: Self = Self(1);
    pub const WEAK: Self = Self(5);
    pub const APPENDING: Self = Self(7);
    pub const INTERNAL: Self = Self(8);
    pub const PRIVATE: Self = Self(9);
}

const INTEGER: u32 = 8;
const STRUCT: u32 = 10;
const POINTER: u32 = 12;

/// Any value.
impl<'m> Value<'m> {
    pub fn name(self) -> &'m str {
        let mut length = 0;
        borrowed(api::GetValueName2(self, &mut length), length)
    }

    /// That of an instruction or a constant expression. Any other value's equals none of the constants.
    pub fn opcode(self) -> Opcode {
        Opcode(api::IsAConstantExpr(self).map_or_else(|| api::GetInstructionOpcode(self), api::GetConstOpcode))
    }

    pub fn users(self) -> impl Iterator<Item = Self> {
        successors(api::GetFirstUse(self), |&previous| api::GetNextUse(previous)).map(api::GetUser)
    }

    /// Whether it is an ordinary pointer, and not one relative to a segment.
    pub fn is_pointer(self) -> bool {
        api::GetTypeKind(api::TypeOf(self)) == POINTER && api::GetPointerAddressSpace(api::TypeOf(self)) == 0
    }

    pub fn is_struct(self) -> bool {
        api::GetTypeKind(api::TypeOf(self)) == STRUCT
    }

    pub fn integer_bits(self) -> Option<u32> {
        (api::GetTypeKind(api::TypeOf(self)) == INTEGER).then(|| api::GetIntTypeWidth(api::TypeOf(self)))
    }

    pub fn constant(self) -> Option<u64> {
        api::IsAConstantInt(self).filter(|_| self.integer_bits() <= Some(64)).map(api::ConstIntGetZExtValue)
    }

    pub fn is_null_or_undefined(self) -> bool {
        api::IsNull(self) != 0 || api::IsUndef(self) != 0
    }

    pub fn is_variable(self) -> bool {
        api::IsAGlobalVariable(self).is_some()
    }

    pub fn is_constant_variable(self) -> bool {
        self.is_variable() && api::IsGlobalConstant(self) != 0
    }

    pub fn is_call(self) -> bool {
        matches!(self.opcode(), Opcode::CALL | Opcode::INVOKE | Opcode::CALL_OR_JUMP)
    }
}

/// Functions, variables and aliases.
impl Value<'_> {
    /// Whether this module's object file will have it.
    pub fn is_defined(self) -> bool {
        api::IsDeclaration(self) == 0 && self.linkage() != Linkage::AVAILABLE_EXTERNALLY
    }

    pub fn linkage(self) -> Linkage {
        Linkage(api::GetLinkage(self))
    }

    pub fn set_linkage(self, linkage: Linkage) {
        api::SetLinkage(self, linkage.0);
    }

    /// Keeps it within the executable or library that it is linked into.
    pub fn hide(self) {
        api::SetVisibility(self, 1);
    }

    pub fn rename(self, name: &str) {
        api::SetValueName2(self, name.as_ptr(), name.len());
    }

    pub(super) fn has_section(self) -> bool {
        let name = api::GetSection(self);
        // SAFETY: it is null or a C string.
        !name.is_null() && unsafe { *name } != 0
    }

    /// Has a variable that is thread-local found without a call, which could allocate.
    pub fn use_initial_exec(self) {
        if api::IsThreadLocal(self) != 0 {
            api::SetThreadLocalMode(self, 3);
        }
    }
}

/// Functions.
impl<'m> Value<'m> {
    pub fn has_attribute(self, name: &str) -> bool {
        api::GetEnumAttributeAtIndex(self, FUNCTION, attribute(name)).is_some()
    }

    /// Whether every call of it is a direct one in this module, with an argument for each parameter.
    pub fn is_only_called_here(self) -> bool {
        let is_call_of_it = |user: Self| {
            user.is_call()
                && api::GetNumArgOperands(user) == api::CountParams(self)
                && user.operands().filter(|&it| it == self).count() == 1
                && api::GetCalledValue(user) == self
        };
        [Linkage::INTERNAL, Linkage::PRIVATE].contains(&self.linkage()) && self.users().all(is_call_of_it)
    }

    pub fn all_parameters(self) -> impl Iterator<Item = Self> {
        (0..api::CountParams(self)).map(move |index| api::GetParam(self, index))
    }

    /// Its parameters, without the place for its result.
    pub fn parameters(self) -> impl Iterator<Item = Self> {
        let skipped = api::GetEnumAttributeAtIndex(self, 1, attribute("sret")).is_some();
        self.all_parameters().skip(skipped.into())
    }

    pub fn instructions(self) -> impl Iterator<Item = Self> {
        let blocks = successors(api::GetFirstBasicBlock(self), |&block| api::GetNextBasicBlock(block));
        blocks.flat_map(|block| successors(api::GetFirstInstruction(block), |&it| it.next()))
    }
}

/// Instructions.
impl<'m> Value<'m> {
    /// The next in its block.
    pub fn next(self) -> Option<Self> {
        api::GetNextInstruction(self)
    }

    pub fn previous(self) -> Option<Self> {
        api::GetPreviousInstruction(self)
    }

    /// The instruction that runs next if this one completes and does not jump.
    pub fn successor(self) -> Option<Self> {
        let first = if self.opcode() == Opcode::INVOKE {
            api::GetFirstInstruction(api::GetNormalDest(self))
        } else {
            self.next()
        };
        successors(first, |it| it.next()).find(|it| it.opcode() != Opcode::PHI)
    }

    /// Its place in the source, with the calls that it was inlined through.
    pub fn location(self) -> Option<Metadata<'m>> {
        api::InstructionGetDebugLoc(self)
    }

    /// Nothing may use it afterwards.
    pub fn delete(self) {
        api::InstructionEraseFromParent(self);
    }

    pub fn operands(self) -> impl Iterator<Item = Self> {
        (0..api::GetNumOperands(self)).filter_map(move |index| api::GetOperand(self, index))
    }

    pub fn replace_operand(self, old: Self, new: Self) {
        let places = (0..api::GetNumOperands(self)).filter(|&at| api::GetOperand(self, at) == Some(old));
        places.for_each(|at| api::SetOperand(self, at, new));
    }

    pub fn operand(self, index: usize) -> Self {
        self.operands().nth(index).expect("the instruction has that operand")
    }

    /// The ordering of an atomic operation or a fence. For a compare-exchange it is that of success.
    pub fn order(self) -> Option<Order> {
        match self.opcode() {
            Opcode::LOAD | Opcode::STORE | Opcode::UPDATE | Opcode::FENCE => order(api::GetOrdering(self)),
            Opcode::COMPARE_EXCHANGE => order(api::GetCmpXchgSuccessOrdering(self)),
            _ => None,
        }
    }

    /// Whether it is a `SeqCst` swap or compare-exchange.
    pub fn is_sequentially_consistent_exchange(self) -> bool {
        const SEQ_CST: u32 = 7;
        match self.opcode() {
            Opcode::UPDATE => self.is_swap() && api::GetOrdering(self) == SEQ_CST,
            Opcode::COMPARE_EXCHANGE => api::GetCmpXchgSuccessOrdering(self) == SEQ_CST,
            _ => false,
        }
    }

    /// Of a compare-exchange.
    pub fn order_of_failure(self) -> Order {
        order(api::GetCmpXchgFailureOrdering(self)).expect("it is atomic")
    }

    /// Of a load or a store.
    pub fn is_volatile(self) -> bool {
        api::GetVolatile(self) != 0
    }

    /// Of a fence.
    pub fn is_for_compiler_only(self) -> bool {
        api::IsAtomicSingleThread(self) != 0
    }

    /// Of an atomic update.
    pub fn is_swap(self) -> bool {
        api::GetAtomicRMWBinOp(self) == 0
    }

    /// How an atomic update combines the old value with its operand, if simply.
    pub fn combination(self) -> Option<Opcode> {
        let known = [(1, Opcode::ADD), (2, Opcode::SUB), (3, Opcode::AND), (5, Opcode::OR), (6, Opcode::XOR)];
        known.into_iter().find(|(code, _)| *code == api::GetAtomicRMWBinOp(self)).map(|(_, opcode)| opcode)
    }
}

/// Calls.
impl<'m> Value<'m> {
    /// The name of the function that it calls directly, or else nothing.
    pub fn callee(self) -> &'m str {
        api::IsAFunction(api::GetCalledValue(self)).map_or("", Self::name)
    }

    /// What it calls: a function, a pointer to one, or assembly.
    pub fn called(self) -> Self {
        api::GetCalledValue(self)
    }

    /// Whether the call itself says so.
    pub fn cannot_unwind(self) -> bool {
        api::GetCallSiteEnumAttribute(self, FUNCTION, attribute("nounwind")).is_some()
    }

    /// Whether its first operand is the place for its result.
    pub fn returns_in_place(self) -> bool {
        api::GetCallSiteEnumAttribute(self, 1, attribute("sret")).is_some()
    }

    /// Whether the callee might leave this operand where other code could use it to reach memory.
    pub fn may_keep_operand(self, index: usize) -> bool {
        /// The bits of a `captures` attribute that stand for more than the bare address.
        const PROVENANCE: u64 = 0b1100_1100;
        let (index, kind) = (index as u32 + 1, attribute("captures"));
        let of_callee = || api::GetEnumAttributeAtIndex(api::IsAFunction(api::GetCalledValue(self))?, index, kind);
        let is_harmless = |captures| api::GetEnumAttributeValue(captures) & PROVENANCE == 0;
        index > api::GetNumArgOperands(self)
            || !api::GetCallSiteEnumAttribute(self, index, kind).into_iter().chain(of_callee()).any(is_harmless)
    }

    /// The function that it calls, if that is certainly the one in this module.
    pub fn certain_callee(self) -> Option<Self> {
        let is_certain = |it: &Self| it.is_defined() && it.linkage() != Linkage::WEAK && !it.has_attribute("naked");
        api::IsAFunction(api::GetCalledValue(self)).filter(is_certain)
    }

    /// The parameter of that which an operand becomes.
    pub fn parameter(self, index: usize) -> Option<Self> {
        let function = self.certain_callee().filter(|&it| api::GetNumArgOperands(self) == api::CountParams(it))?;
        function.all_parameters().nth(index)
    }

    /// Its arguments, without that place.
    pub fn arguments(self) -> impl Iterator<Item = Self> {
        self.operands().take(api::GetNumArgOperands(self) as usize).skip(self.returns_in_place().into())
    }

    /// Whether nothing may come between it and the return. Any instruction can be asked.
    pub fn must_be_tail_call(self) -> bool {
        self.opcode() == Opcode::CALL && api::GetTailCallKind(self) == 2
    }

    /// The template and the constraints, if it is inline assembly.
    pub fn assembly(self) -> Option<(&'m str, &'m str)> {
        let (assembly, mut lengths) = (api::IsAInlineAsm(api::GetCalledValue(self))?, (0, 0));
        let template = borrowed(api::GetInlineAsmAsmString(assembly, &mut lengths.0), lengths.0);
        Some((template, borrowed(api::GetInlineAsmConstraintString(assembly, &mut lengths.1), lengths.1)))
    }
}

/// `SeqCst` orders no more plain accesses than `AcqRel` does.
fn order(code: u32) -> Option<Order> {
    match code {
        0 => None,
        1 | 2 => Some(Order::Relaxed),
        4 => Some(Order::Acquire),
        5 => Some(Order::Release),
        _ => Some(Order::AcqRel),
    }
}
