//! Following one thread's calls, to know its stack without unwinding.

use std::cell::Cell;
use std::sync::atomic::Ordering::SeqCst;
use std::sync::atomic::compiler_fence;

use foresee_analysis::ContextId;

use crate::stacks::StackTree;

/// The calls that a thread is in.
///
/// A call only notes its return address. Nodes are looked up when an access needs one, and only for the calls that
/// have changed since. A signal handler may enter and leave calls at any point.
pub struct CallStack {
    frames: Cell<&'static [Frame]>,
    depth: Cell<usize>,
    /// How many frames have the right node.
    known: Cell<usize>,
}

#[derive(Clone, Default)]
struct Frame {
    caller: Cell<usize>,
    node: Cell<ContextId>,
}

impl CallStack {
    /// An empty one, with no room.
    #[expect(clippy::new_without_default, reason = "it is always a thread-local")]
    pub const fn new() -> Self {
        Self { frames: Cell::new(&[]), depth: Cell::new(0), known: Cell::new(0) }
    }

    /// How many calls the thread is in.
    #[inline(always)]
    pub fn depth(&self) -> usize {
        self.depth.get()
    }

    /// Goes back to an earlier depth. A depth that is wrong, as after a `longjmp`, spoils only the stacks.
    #[inline(always)]
    pub fn leave(&self, depth: usize) {
        self.depth.set(depth);
    }

    /// Enters a call, and says whether there was room to note it.
    #[inline(always)]
    pub fn enter(&self, caller: usize) -> bool {
        let depth = self.depth.get();
        self.depth.set(depth + 1);
        compiler_fence(SeqCst);
        let Some(frame) = self.frames.get().get(depth) else { return false };
        if frame.caller.replace(caller) != caller {
            self.known.set(self.known.get().min(depth));
        }
        true
    }

    /// Makes room for the present depth, and returns the new memory.
    ///
    /// # Safety
    /// Each such memory must be kept until [`Self::detach`]: a signal handler may have interrupted a use of the old.
    #[must_use]
    pub unsafe fn grow(&self) -> Box<dyn Send> {
        struct Memory(*mut [Frame]);
        // SAFETY: nothing is done with the frames but to free them.
        unsafe impl Send for Memory {}
        impl Drop for Memory {
            fn drop(&mut self) {
                // SAFETY: it came from a box, and the stack has let go of it.
                drop(unsafe { Box::from_raw(self.0) });
            }
        }

        let mut frames = self.frames.get().to_vec();
        frames.resize((2 * self.depth.get()).max(frames.len()).max(128), Frame::default());
        let memory = Box::into_raw(frames.into_boxed_slice());
        // SAFETY: the caller keeps the memory for as long as it is used.
        self.frames.set(unsafe { &*memory });
        Box::new(Memory(memory))
    }

    /// Lets go of its memory.
    pub fn detach(&self) {
        self.frames.set(&[]);
        self.known.set(0);
    }

    /// The node of the calls that the thread is in, unless `child` cannot give one on the way to it.
    #[inline(always)]
    pub fn node(&self, mut child: impl FnMut(ContextId, u64) -> Option<ContextId>) -> Option<ContextId> {
        let (frames, mut known) = (self.frames.get(), self.known.get());
        let frames = frames.get(..self.depth.get()).unwrap_or(frames);
        let latest = frames.get(known.min(frames.len()).wrapping_sub(1));
        let mut node = latest.map_or(StackTree::ROOT, |frame| frame.node.get());
        while let Some(frame) = frames.get(known) {
            node = child(node, frame.caller.get() as u64)?;
            frame.node.set(node);
            known += 1;
            self.known.set(known);
        }
        Some(node)
    }
}
