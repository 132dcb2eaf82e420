//! What the nodes of the stack tree stand for, and which memory an address lies in.

use foresee_analysis::{ContextId, ThreadId};
use foresee_runtime::embedding::RawContext;
use foresee_shadow::{Shadow, SpareCaches, StackTree};
use foresee_trace::Detail;

use crate::labels;

/// The most calls in a report's stack.
const DEPTH_LIMIT: usize = 256;
/// A field is named only this far into a heap block, since each offset takes a node.
const NAMED_OFFSETS: usize = 4096;
const VALUE_BITS: u32 = 56;
/// From one kind of key to the next. Its low bits keep the kinds that one function has from meeting in a cache.
const KIND_STEP: u64 = 1 << VALUE_BITS | 0x1_5500;

pub static SHADOW: Shadow = Shadow::new();
pub static TREE: StackTree = StackTree::new();
pub static CACHES: SpareCaches = SpareCaches::new();

/// What a node's key holds.
#[derive(Clone, Copy, PartialEq)]
pub enum Key {
    /// A return address: of a call, or of the hook of a plain access.
    Call,
    /// The same, of these other hooks.
    Atomic,
    Volatile,
    Free,
    /// The size of a heap block or a mapping, under the stack that made it.
    Heap,
    Mapping,
    /// How far into the heap block above it the memory is.
    Offset,
    /// An address in a static.
    Static,
    /// The id of the thread whose stack it is.
    Stack,
    /// The number of a [`labels::Label`].
    Label,
}

impl Key {
    const ALL: [Self; 10] = {
        use Key::*;
        [Call, Atomic, Volatile, Free, Heap, Mapping, Offset, Static, Stack, Label]
    };

    #[inline(always)]
    pub fn with(self, value: usize) -> u64 {
        debug_assert!(value >> (VALUE_BITS - 1) == 0, "addresses and sizes have 47 bits");
        self as u64 * KIND_STEP + value as u64
    }

    fn split(key: u64) -> (Self, u64) {
        let kind = key >> VALUE_BITS;
        (Self::ALL[kind as usize], key - kind * KIND_STEP)
    }
}

/// What a context stands for, if it is a node.
pub fn resolve(id: ContextId) -> Option<RawContext> {
    let (mut raw, mut addresses) = (RawContext::default(), Vec::new());
    for (key, value) in TREE.path(id, DEPTH_LIMIT)?.into_iter().map(Key::split) {
        let detail = match key {
            Key::Call => None,
            Key::Atomic => Some(Detail::Atomic),
            Key::Volatile => Some(Detail::Volatile),
            Key::Free => Some(Detail::Free),
            Key::Heap => Some(Detail::Heap(value)),
            Key::Mapping => Some(Detail::Mapping(value)),
            Key::Offset => {
                raw.offset = Some(value);
                None
            }
            Key::Static => Some(Detail::Static(value)),
            Key::Stack => Some(Detail::Stack(ThreadId(value))),
            Key::Label => {
                labels::apply(value as usize, &mut raw);
                None
            }
        };
        raw.detail = raw.detail.or(detail);
        if matches!(key, Key::Call | Key::Atomic | Key::Volatile | Key::Free) {
            addresses.push(value as usize);
        }
    }
    Some(RawContext { addresses: addresses.into(), ..raw })
}

/// A context for the memory that an address lies in, and the offset into it.
///
/// A static's name and offset take the symbol table, so they are left to the agent.
pub fn locate(address: usize) -> (ContextId, u64) {
    let in_static = || (TREE.child(StackTree::ROOT, Key::Static.with(address)), 0);
    if is_in_executable(address) {
        return in_static();
    }
    let Some(block) = SHADOW.block(address) else { return (ContextId::NONE, 0) };
    let offset = address - block.start;
    let context = match TREE.path(block.context, 1).and_then(|path| Some(Key::split(*path.first()?).0)) {
        Some(Key::Static) => return in_static(),
        Some(Key::Mapping | Key::Stack) => block.context,
        _ => {
            let heap = TREE.child(block.context, Key::Heap.with(block.size));
            if offset < NAMED_OFFSETS { TREE.child(heap, Key::Offset.with(offset)) } else { heap }
        }
    };
    (context, offset as u64)
}

fn is_in_executable(address: usize) -> bool {
    unsafe extern "C" {
        static __executable_start: u8;
        static _end: u8;
    }
    ((&raw const __executable_start).addr()..(&raw const _end).addr()).contains(&address)
}
