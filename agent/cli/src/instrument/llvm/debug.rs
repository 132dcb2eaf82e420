//! Which functions of the source an instruction belongs to, from debug information.

use std::iter::successors;
use std::path::{Path, PathBuf};

use super::api::{self, Metadata, Value};
use super::{Module, borrowed};

const SUBPROGRAM: u32 = 17;
/// The operands of a scope.
const PARENT: u32 = 1;
const NAME: u32 = 2;
const LINKAGE_NAME: u32 = 3;

impl Module {
    /// The function that an instruction was written in, then each that this was inlined into.
    pub fn inline_chain<'m>(&'m self, instruction: Value<'m>) -> impl Iterator<Item = Metadata<'m>> {
        let locations = successors(api::InstructionGetDebugLoc(instruction), |&it| api::DILocationGetInlinedAt(it));
        locations.filter_map(|location| {
            let parent = |&scope: &Metadata<'m>| self.operand(scope, PARENT).map(api::ValueAsMetadata);
            successors(Some(api::DILocationGetScope(location)), parent)
                .find(|&it| api::GetMetadataKind(it) == SUBPROGRAM)
        })
    }

    /// The symbol of a function in such a chain.
    pub fn symbol<'m>(&'m self, function: Metadata<'m>) -> &'m str {
        self.text(function, LINKAGE_NAME)
    }

    /// The last part of a function's name, with the generic arguments that its symbol may lack: `lock<true>`.
    pub fn instance<'m>(&'m self, function: Value<'m>) -> &'m str {
        api::GetSubprogram(function).map_or("", |function| self.text(function, NAME))
    }

    /// The file that it was written in.
    pub fn file<'m>(&'m self, function: Metadata<'m>) -> Option<PathBuf> {
        let (file, mut length) = (api::DIScopeGetFile(function)?, 0);
        let folder = borrowed(api::DIFileGetDirectory(file, &mut length), length as usize);
        Some(Path::new(folder).join(borrowed(api::DIFileGetFilename(file, &mut length), length as usize)))
    }

    fn text<'m>(&'m self, node: Metadata<'m>, index: u32) -> &'m str {
        let mut length = 0;
        self.operand(node, index).map_or("", |text| borrowed(api::GetMDString(text, &mut length), length as usize))
    }

    fn operand<'m>(&'m self, node: Metadata<'m>, index: u32) -> Option<Value<'m>> {
        let node = api::MetadataAsValue(self.context, node);
        (index < api::GetNumOperands(node)).then(|| api::GetOperand(node, index))?
    }
}
