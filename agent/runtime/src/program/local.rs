//! What the runtime knows of the current thread.
//!
//! The state has no destructor, so it can be used in an allocator, in a signal handler, and while other thread-locals
//! are destroyed. A pthread key, whose destructor runs after those, cleans up.

use std::cell::Cell;
use std::ffi::{CStr, c_void};
use std::mem::ManuallyDrop;
use std::sync::OnceLock;
use std::sync::atomic::{AtomicU64, Ordering};

use foresee_analysis::{AccessKind, ContextId, ObjectId, Op, ThreadId};

use super::stack_cache::StackCache;
use crate::channel::{Control, GATE};
use crate::common::mute::{Muted, is_muted};
use crate::common::steering::Steered;
use crate::common::{outcome, settings, system};
use crate::link;

/// What a parent hands to the thread that it starts.
#[derive(Clone)]
pub struct Birth {
    pub(super) id: ThreadId,
    pub(super) steered: Option<Steered>,
    /// The agent has its name, or knows that it has none.
    pub(super) introduced: bool,
}

pub(crate) struct Local {
    id: Cell<Option<ThreadId>>,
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

/// The right to send the current thread's events. Whatever the runtime calls meanwhile is not tracked.
pub(crate) struct Hook {
    _muted: Muted,
    pub thread: ThreadId,
}

impl Hook {
    #[inline]
    pub fn enter() -> Option<Self> {
        if is_muted() { None } else { Self::enter_regardless() }
    }

    #[inline]
    pub fn enter_regardless() -> Option<Self> {
        if GATE.is_closed() {
            outcome::mention_fork();
            return None;
        }
        let (muted, local) = (Muted::new(), local());
        match local.id.get() {
            Some(thread) if local.armed.get() && local.amending.get().is_none() => Some(Self { _muted: muted, thread }),
            _ => Some(Self::enter_slowly(muted)),
        }
    }

    #[cold]
    fn enter_slowly(muted: Muted) -> Self {
        let local = local();
        let known = local.id.get();
        let hook = Self { _muted: muted, thread: known.unwrap_or_else(new_thread_id) };
        if known.is_none() {
            local.assume(hook.thread, settings::current().steering.as_ref().map(Steered::new));
            if !system::is_main_thread() {
                hook.send(Op::MaybeAfterAll, ContextId::NONE);
                if !super::SEES_ALL_THREADS {
                    link::control(Control::Stray(hook.thread));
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
        local()
    }

    #[inline]
    pub fn send(&self, op: Op, context: ContextId) {
        link::event(self.thread, op, context);
    }

    /// Tells the agent the thread's name, once it has one.
    #[cold]
    pub fn introduce(&self) {
        let Some(inherited) = self.local().unnamed.get() else { return };
        let own = system::thread_name();
        let name = match CStr::from_bytes_until_nul(&own).map(CStr::to_string_lossy) {
            _ if system::is_main_thread() => "main".to_owned(),
            // std's handle has the whole name, but asking for it is safe only after std has named the thread.
            Ok(name) if own != inherited && name.len() >= 15 => {
                std::thread::current().name().unwrap_or(&name).to_owned()
            }
            Ok(name) if own != inherited => name.into_owned(),
            _ => return,
        };
        self.local().unnamed.take();
        link::control(Control::Name(self.thread, name));
    }
}

/// Sends an event that needs no context.
#[inline]
pub(crate) fn emit(op: Op) {
    if let Some(hook) = Hook::enter() {
        hook.send(op, ContextId::NONE);
    }
}
