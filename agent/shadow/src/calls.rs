//! Following one thread's calls, to know its stack without unwinding.

use std::cell::Cell;
use std::ptr::NonNull;
use std::slice;
use std::sync::atomic::Ordering::SeqCst;
use std::sync::atomic::compiler_fence;

/// The calls that a thread is in.
///
/// A call notes its return address, and a hash of the whole stack so far. By that an access finds its context with one
/// lookup, however many calls have changed since the last. A signal handler may enter and leave calls at any point.
pub struct CallStack {
    /// The frames. The first stands for the empty stack.
    first: Cell<NonNull<Cell<Frame>>>,
    /// How many there are. It is set apart from `first`, so that a handler never finds it too high.
    length: Cell<usize>,
    /// How many of those a call may use: all, or none while calls are [diverted](Self::divert).
    room: Cell<usize>,
    depth: Cell<u32>,
}

#[derive(Clone, Copy)]
pub(crate) struct Frame {
    pub caller: u64,
    pub stack: StackHash,
}

/// It has 64 bits, so two stacks are as good as never taken for one. If they were, a report would show the other.
#[derive(Clone, Copy)]
pub(crate) struct StackHash(u64);

/// Any odd number with no pattern would do.
const SCATTER: u64 = 0x9E37_79B9_7F4A_7C15;

/// Hashes a number. A product's high bits are the well mixed ones, and tables go by the low.
#[inline(always)]
pub(crate) fn scatter(number: u64) -> u64 {
    number.wrapping_mul(SCATTER).rotate_left(26)
}

/// The line for an address in a table with so many.
#[inline(always)]
pub(crate) fn line_of(address: usize, lines: usize) -> usize {
    (scatter(address as u64) >> 18) as usize % lines
}

impl StackHash {
    pub const EMPTY: Self = Self(SCATTER);

    /// What a child of this stack is cached under.
    #[inline(always)]
    pub fn plus(self, key: u64) -> u64 {
        self.0.wrapping_add(key)
    }

    #[inline(always)]
    pub fn of(number: u64) -> Self {
        Self(scatter(number))
    }
}

impl Frame {
    pub const ROOT: Self = Self { caller: 0, stack: StackHash::EMPTY };

    #[inline(always)]
    pub fn child(self, caller: u64) -> Self {
        Self { caller, stack: StackHash::of(self.stack.plus(caller)) }
    }
}

impl CallStack {
    /// An empty one, with no room.
    #[expect(clippy::new_without_default, reason = "it is always a thread-local")]
    pub const fn new() -> Self {
        Self { first: Cell::new(NonNull::dangling()), length: Cell::new(0), room: Cell::new(0), depth: Cell::new(0) }
    }

    /// How many calls the thread is in.
    #[inline(always)]
    pub fn depth(&self) -> usize {
        self.depth.get() as usize
    }

    /// Goes back to an earlier depth. A depth that is wrong, as after a `longjmp`, spoils only the stacks.
    #[inline(always)]
    pub fn leave(&self, depth: usize) {
        self.depth.set(depth as u32);
    }

    /// Enters a call, and says whether there was room to note it.
    #[inline(always)]
    pub fn enter(&self, caller: usize) -> bool {
        let depth = self.depth();
        self.leave(depth + 1);
        compiler_fence(SeqCst);
        let room = self.room.get();
        compiler_fence(SeqCst);
        // SAFETY: there are at least so many frames, and a signal handler can only add more.
        let frames = unsafe { slice::from_raw_parts(self.first.get().as_ptr(), room) };
        let Some(frame) = frames.get(depth + 1) else { return false };
        frame.set(frames[depth].get().child(caller as u64));
        true
    }

    /// Has [`Self::enter`] find no room, or find it again. So the next call can be caught at no cost to all the others.
    #[inline(always)]
    pub fn divert(&self, is_diverted: bool) {
        self.room.set(if is_diverted { 0 } else { self.length.get() });
    }

    /// Makes room for the present depth, and returns the new memory.
    ///
    /// # Safety
    /// Each such memory must be kept until [`Self::detach`]: a signal handler may have interrupted a use of the old.
    #[must_use]
    pub unsafe fn grow(&self) -> Box<dyn Send> {
        struct Memory(NonNull<[Cell<Frame>]>);
        // SAFETY: nothing is done with the frames but to free them.
        unsafe impl Send for Memory {}
        impl Drop for Memory {
            fn drop(&mut self) {
                // SAFETY: it came from a box, and the stack has let go of it.
                drop(unsafe { Box::from_raw(self.0.as_ptr()) });
            }
        }

        let mut frames = self.all().to_vec();
        while frames.len() < (2 * self.depth()).max(128) {
            // Calls that were entered when there was no room have no address.
            frames.push(Cell::new(frames.last().map_or(Frame::ROOT, |last| last.get().child(0))));
        }
        let memory = NonNull::from(Box::leak(frames.into_boxed_slice()));
        self.first.set(memory.cast());
        compiler_fence(SeqCst);
        self.length.set(memory.len());
        compiler_fence(SeqCst);
        self.divert(false);
        Box::new(Memory(memory))
    }

    /// Lets go of its memory.
    pub fn detach(&self) {
        // In the other order, a handler could find the room again.
        self.length.set(0);
        compiler_fence(SeqCst);
        self.divert(true);
    }

    #[inline(always)]
    fn all(&self) -> &[Cell<Frame>] {
        // SAFETY: whoever made them grow keeps them until their number is 0.
        unsafe { slice::from_raw_parts(self.first.get().as_ptr(), self.length.get()) }
    }

    /// That of all its calls, unless there was no room for the last.
    #[inline(always)]
    pub(crate) fn hash(&self) -> Option<StackHash> {
        self.all().get(self.depth()).map(|frame| frame.get().stack)
    }

    /// The root and the calls that there was room for, or nothing.
    pub(crate) fn frames(&self) -> &[Cell<Frame>] {
        let frames = self.all();
        frames.get(..=self.depth()).unwrap_or(frames)
    }
}
