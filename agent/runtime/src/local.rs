//! What the runtime knows of the current thread.
//!
//! The state has no destructor, so it can be used in an allocator, in a signal handler, and while other thread-locals
//! are destroyed. A pthread key, whose destructor runs after those, cleans up.

use std::cell::Cell;
use std::ffi::c_void;
use std::mem::ManuallyDrop;
use std::sync::OnceLock;
use std::sync::atomic::{AtomicU64, Ordering};

use foresee_analysis::{AccessKind, ContextId, ObjectId, Op, ThreadId};

use crate::channel::{self, Control, GATE};
use crate::stacks::StackCache;
use crate::steering::Steered;
use crate::track::Birth;
use crate::{process, settings};

pub(crate) struct Local {
    id: Cell<Option<ThreadId>>,
    /// Above zero, the thread's operations are not tracked: it is within the runtime, or holds a lock that is.
    muted: Cell<u32>,
    armed: Cell<bool>,
    pub locks_held: Cell<u32>,
    /// A cell that is being changed in place. Any other operation meanwhile shows that its value was looked at.
    pub amending: Cell<Option<(ObjectId, ContextId)>>,
    pub stacks: Cell<Option<Box<StackCache>>>,
    pub steered: Cell<Option<Steered>>,
    pub is_steered: Cell<bool>,
    /// The system's name for the thread when it began, until the agent has been told its own.
    pub unnamed: Cell<Option<[u8; 16]>>,
    /// The thread that this one is about to start.
    pub expecting: Cell<Option<Birth>>,
}

thread_local! {
    static LOCAL: ManuallyDrop<Local> = const {
        ManuallyDrop::new(Local {
            id: Cell::new(None),
            muted: Cell::new(0),
            armed: Cell::new(false),
            locks_held: Cell::new(0),
            amending: Cell::new(None),
            stacks: Cell::new(None),
            steered: Cell::new(None),
            is_steered: Cell::new(false),
            unnamed: Cell::new(Some([0; 16])),
            expecting: Cell::new(None),
        })
    };
}

#[inline]
pub(crate) fn local() -> &'static Local {
    // SAFETY: the value lasts as long as its thread, and a reference cannot leave the thread as `Local` is not `Sync`.
    LOCAL.with(|local| unsafe { &*std::ptr::from_ref::<Local>(local) })
}

pub(crate) fn new_thread_id() -> ThreadId {
    static NEXT: AtomicU64 = AtomicU64::new(1);
    ThreadId(NEXT.fetch_add(1, Ordering::Relaxed))
}

impl Local {
    #[inline]
    pub fn is_muted(&self) -> bool {
        self.muted.get() > 0
    }

    #[inline]
    pub fn mute(&self) {
        self.muted.set(self.muted.get() + 1);
    }

    #[inline]
    pub fn unmute(&self) {
        self.muted.set(self.muted.get().saturating_sub(1));
    }

    pub fn assume(&self, id: ThreadId, steered: Option<Steered>) {
        self.id.set(Some(id));
        self.steer(steered);
        self.arm();
    }

    pub fn steer(&self, steered: Option<Steered>) {
        self.is_steered.set(steered.is_some());
        self.steered.set(steered);
    }

    fn arm(&self) {
        static KEY: OnceLock<Option<libc::pthread_key_t>> = OnceLock::new();
        let create = || {
            let mut key = 0;
            // SAFETY: `key` is writable, and the destructor takes any pointer.
            (unsafe { libc::pthread_key_create(&raw mut key, Some(leave)) } == 0).then_some(key)
        };
        self.armed.set(true);
        if let Some(key) = *KEY.get_or_init(create) {
            // SAFETY: the key is live, and the value only has to be other than null.
            unsafe { libc::pthread_setspecific(key, std::ptr::dangling()) };
        }
    }
}

extern "C" fn leave(_: *mut c_void) {
    if let Some(hook) = Hook::enter() {
        hook.send(Op::Exit, ContextId::NONE);
    }
    let (_muted, local) = (Muted::new(), local());
    local.stacks.take();
    local.unnamed.take();
    local.steer(None);
    // A later destructor that is tracked arms the key again.
    local.armed.set(false);
}

/// While this lives, the current thread's operations are not tracked.
pub(crate) struct Muted(&'static Local);

impl Muted {
    #[inline]
    pub fn new() -> Self {
        let local = local();
        local.mute();
        Self(local)
    }
}

impl Drop for Muted {
    #[inline]
    fn drop(&mut self) {
        self.0.unmute();
    }
}

/// The right to send the current thread's events. Whatever the runtime calls meanwhile is not tracked.
pub(crate) struct Hook {
    muted: Muted,
    pub thread: ThreadId,
}

impl Hook {
    #[inline]
    pub fn enter() -> Option<Self> {
        if local().is_muted() { None } else { Self::enter_regardless() }
    }

    #[inline]
    pub fn enter_regardless() -> Option<Self> {
        if GATE.is_closed() {
            process::mention_fork();
            return None;
        }
        let muted = Muted::new();
        match muted.0.id.get() {
            Some(thread) if muted.0.armed.get() && muted.0.amending.get().is_none() => Some(Self { muted, thread }),
            _ => Some(Self::enter_slowly(muted)),
        }
    }

    #[cold]
    fn enter_slowly(muted: Muted) -> Self {
        let local = muted.0;
        let known = local.id.get();
        let hook = Self { muted, thread: known.unwrap_or_else(new_thread_id) };
        if known.is_none() {
            local.assume(hook.thread, settings::current().steering.as_ref().map(Steered::new));
            if !process::is_main_thread() {
                hook.send(Op::MaybeAfterAll, ContextId::NONE);
                if !crate::SEES_ALL_THREADS {
                    channel::control(Control::Stray(hook.thread));
                }
            }
        } else if !local.armed.get() {
            local.arm();
        }
        if let Some((cell, context)) = local.amending.take() {
            hook.send(Op::Access(cell, AccessKind::Read), context);
        }
        hook
    }

    #[inline]
    pub fn local(&self) -> &'static Local {
        self.muted.0
    }

    #[inline]
    pub fn send(&self, op: Op, context: ContextId) {
        channel::event(self.thread, op, context);
    }
}

/// Sends an event that needs no context.
#[inline]
pub(crate) fn emit(op: Op) {
    if let Some(hook) = Hook::enter() {
        hook.send(op, ContextId::NONE);
    }
}
