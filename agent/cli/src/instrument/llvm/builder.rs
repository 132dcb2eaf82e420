//! Putting calls to the hooks into a function.

use super::api::{self, RawBuilder, Value};
use super::{Module, Opcode, c_string};

const UNNAMED: *const std::ffi::c_char = c"".as_ptr();

/// An argument of a hook. Each is passed as 64 bits, of which a hook that takes fewer reads the low ones.
#[derive(Clone, Copy)]
pub enum Word<'m> {
    Number(u64),
    /// A pointer or an integer. Anything else is passed as 0.
    Value(Value<'m>),
}

impl From<u64> for Word<'_> {
    fn from(number: u64) -> Self {
        Self::Number(number)
    }
}

impl<'m> From<Value<'m>> for Word<'m> {
    fn from(value: Value<'m>) -> Self {
        Self::Value(value)
    }
}

pub struct Builder<'m> {
    pub module: &'m Module,
    raw: RawBuilder<'m>,
}

impl<'m> Builder<'m> {
    pub fn new(module: &'m Module) -> Self {
        Self { module, raw: api::CreateBuilderInContext(module.context) }
    }

    /// Goes before an instruction. What is built there has that one's line.
    pub fn before(&self, instruction: Value<'m>) -> &Self {
        self.go(instruction, instruction)
    }

    /// Goes after an instruction, and takes its line. It stays before one that may jump.
    pub fn after(&self, instruction: Value<'m>) -> &Self {
        self.go(instruction.successor().unwrap_or(instruction), instruction)
    }

    /// Goes before one instruction, with the line of another.
    pub fn go(&self, place: Value<'m>, line: Value<'m>) -> &Self {
        api::PositionBuilderBefore(self.raw, place);
        api::SetCurrentDebugLocation2(self.raw, api::InstructionGetDebugLoc(line));
        self
    }

    /// Calls `__foresee_NAME`.
    pub fn hook(&self, name: &str, arguments: &[Word<'m>]) -> Word<'m> {
        let (name, word) = (format!("__foresee_{name}"), self.module.integer(64));
        let signature = api::FunctionType(word, vec![word; arguments.len()].as_ptr(), arguments.len() as u32, 0);
        let function = self.module.function(&name).unwrap_or_else(|| {
            let function = api::AddFunction(self.module.raw, c_string(&name).as_ptr(), signature);
            // A hook is known by its return address, so two calls must not become one.
            ["nounwind", "nomerge"].into_iter().for_each(|attribute| self.module.add_attribute(function, attribute));
            function.hide();
            function
        });
        let arguments: Vec<_> = arguments.iter().map(|&argument| self.word(argument)).collect();
        api::BuildCall2(self.raw, signature, function, arguments.as_ptr(), arguments.len() as u32, UNNAMED).into()
    }

    pub fn return_address(&self) -> Word<'m> {
        let (function, level) = (self.module.return_address(), api::ConstInt(self.module.integer(32), 0, 0));
        api::BuildCall2(self.raw, api::GlobalGetValueType(function), function, &raw const level, 1, UNNAMED).into()
    }

    pub fn field(&self, of: Value<'m>, index: u32) -> Value<'m> {
        api::BuildExtractValue(self.raw, of, index, UNNAMED)
    }

    pub fn combine(&self, opcode: Opcode, left: Value<'m>, right: Value<'m>) -> Value<'m> {
        api::BuildBinOp(self.raw, opcode.0, left, right, UNNAMED)
    }

    /// A pointer or an integer with some of its bits flipped.
    pub fn flip(&self, value: Value<'m>, bits: Word<'m>) -> Value<'m> {
        let flipped = api::BuildXor(self.raw, self.word(value.into()), self.word(bits), UNNAMED);
        match value.is_pointer() {
            true => api::BuildIntToPtr(self.raw, flipped, api::TypeOf(value), UNNAMED),
            false => api::BuildIntCast2(self.raw, flipped, api::TypeOf(value), 0, UNNAMED),
        }
    }

    pub fn select(&self, condition: Value<'m>, yes: impl Into<Word<'m>>, no: impl Into<Word<'m>>) -> Word<'m> {
        api::BuildSelect(self.raw, condition, self.word(yes.into()), self.word(no.into()), UNNAMED).into()
    }

    fn word(&self, word: Word<'m>) -> Value<'m> {
        let to = self.module.integer(64);
        match word {
            Word::Number(number) => api::ConstInt(to, number, 0),
            Word::Value(value) if value.is_pointer() => api::BuildPtrToInt(self.raw, value, to, UNNAMED),
            Word::Value(value) if value.integer_bits().is_some() => api::BuildIntCast2(self.raw, value, to, 0, UNNAMED),
            Word::Value(_) => api::ConstInt(to, 0, 0),
        }
    }
}

impl Drop for Builder<'_> {
    fn drop(&mut self) {
        api::DisposeBuilder(self.raw);
    }
}
