//! What ids stand for.

use std::fmt;

use foresee_analysis::{ContextId, ObjectId, ThreadId};
use serde::{Deserialize, Serialize};

/// A place in source code. A site of a foreign trace has only `file`, which is its text.
#[derive(Clone, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct Site {
    /// The path as the compiler saw it.
    pub file: String,
    /// From 1, or 0 if unknown.
    pub line: u32,
    /// From 1, or 0 if unknown.
    pub column: u32,
}

impl fmt::Display for Site {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match (self.line, self.column) {
            (0, _) => f.write_str(&self.file),
            (line, 0) => write!(f, "{}:{line}", self.file),
            (line, column) => write!(f, "{}:{line}:{column}", self.file),
        }
    }
}

/// One call on a stack.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Frame {
    /// The demangled name, or an address if there are no symbols.
    pub function: String,
    /// Where the function is at, if there is debug information.
    pub site: Option<Site>,
}

/// Where an event came from, or where an object was made.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Context {
    /// The call into Foresee.
    pub site: Option<Site>,
    /// Innermost first.
    pub stack: Vec<Frame>,
    /// An event's tracing span, or an object's name.
    pub label: Option<String>,
    /// What a race on the object amounts to.
    pub policy: RacePolicy,
    /// What the hooks know beside the stack.
    pub detail: Option<Detail>,
    /// The field that watched memory is in, such as `Account.balance`, or else its type. It needs a `detail`.
    pub declared_as: Option<String>,
}

/// What the hooks know of an access, or of the memory that it is to.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Detail {
    /// The access is an atomic operation.
    Atomic,
    /// The access is volatile.
    Volatile,
    /// The access frees the memory.
    Free,
    /// The memory is at this offset in a static, which the context's label names.
    Static(u64),
    /// The memory is a heap block of this size, allocated at the context's stack.
    Heap(u64),
    /// The memory is a mapping of this size, made at the context's stack.
    Mapping(u64),
    /// The memory is this thread's stack, or its thread-locals.
    Stack(ThreadId),
    /// The object has no name. The context's label says how it was declared, such as `balance: Mutex<i64>`.
    Declared,
}

/// How much the hooks checked, and what they had to give up.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
pub struct Watched {
    /// Processes.
    pub processes: u64,
    /// Threads.
    pub threads: u64,
    /// Loads, stores, copies, frees and atomic operations.
    pub accesses: u64,
    /// Accesses that were not checked: there was no memory to, or a signal handler had interrupted the hooks.
    pub unchecked: u64,
    /// Accesses that were forgotten because too many threads share their word.
    pub evicted: u64,
    /// Finished threads taken to precede an unrelated new one, which needed their slot.
    pub merged_threads: u64,
    /// Stacks that kept only their innermost frame.
    pub cut_stacks: u64,
}

impl Watched {
    /// Every count, in the order of the fields.
    pub fn counts(&mut self) -> [&mut u64; 7] {
        let Self { processes, threads, accesses, unchecked, evicted, merged_threads, cut_stacks } = self;
        [processes, threads, accesses, unchecked, evicted, merged_threads, cut_stacks]
    }
}

/// What a race on an object amounts to.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub enum RacePolicy {
    /// A fault.
    #[default]
    Tracked = 0,
    /// Nothing: the user says that it is deliberate.
    Accepted = 1,
    /// A suspect: the object is known only by an address, which another may have had before.
    AddressOnly = 2,
}

/// What is known of a thread.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct ThreadInfo {
    /// Its name, if it has one.
    pub name: Option<String>,
    /// The context of its fork.
    pub spawned_at: ContextId,
}

/// Turns the ids of one trace into what people read.
pub trait Names {
    /// The context with this id. An unknown one is empty.
    fn context(&self, id: ContextId) -> Context;

    /// The thread with this id.
    fn thread(&self, id: ThreadId) -> ThreadInfo;

    /// What the hooks checked, once the trace has ended.
    fn watched(&self) -> Option<Watched> {
        None
    }

    /// The name that a foreign trace has for an object.
    fn object(&self, _id: ObjectId) -> Option<String> {
        None
    }
}
