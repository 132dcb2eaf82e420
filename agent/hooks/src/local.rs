//! The way into a thread's state, which keeps the hooks from watching themselves.

use std::cell::Cell;
use std::ffi::c_int;
use std::mem::ManuallyDrop;
use std::ptr::null_mut;
use std::sync::atomic::Ordering::{Relaxed, SeqCst};
use std::sync::atomic::{AtomicU64, compiler_fence};

use foresee_analysis::ContextId;
use foresee_shadow::{CallStack, Role, Stamp, Window};

use crate::contexts::{Key, SHADOW};
use crate::hangs::sleep::Bed;
use crate::interposed::signals;
use crate::state::State;

#[derive(Clone, Copy, PartialEq)]
#[repr(u8)]
pub enum Status {
    /// It has not been seen before.
    Unknown,
    Watched,
    /// It is inside the hooks.
    Busy,
    /// It is in code that is not checked and orders nothing, such as an allocator.
    Hidden,
    /// It is Foresee's own, or has finished.
    Off,
}

impl Status {
    /// Whether watching goes on only once the code that set this status has ended.
    pub fn is_suspended(self) -> bool {
        matches!(self, Self::Busy | Self::Hidden)
    }
}

/// It has no destructor, so it can be used while other thread-locals are destroyed.
pub struct Local {
    pub stamp: Cell<Stamp>,
    pub window: Cell<Window>,
    /// For [`Place::is_due`](foresee_shadow::Place::is_due).
    pub misses: Cell<u32>,
    /// Written by this thread alone, and read by whoever sums up.
    pub accesses: AtomicU64,
    pub bed: Bed,
    pub calls: CallStack,
    /// Where its own stack starts and ends.
    pub stack: Cell<[usize; 2]>,
    pub status: Cell<Status>,
    pub is_in_allocator: Cell<bool>,
    /// It has gone into one of the [libraries](crate::libraries) with no hooks, and has not come out.
    pub is_in_library: Cell<bool>,
    /// What the next atomic operation on an address is for.
    pub role: Cell<(usize, Role)>,
    /// One bit for each signal that was put off because the thread was busy.
    pub put_off: AtomicU64,
    state: Cell<*mut State>,
    errno: Cell<*mut c_int>,
}

thread_local! {
    static LOCAL: ManuallyDrop<Local> = const {
        ManuallyDrop::new(Local {
            stamp: Cell::new(Stamp::NONE),
            window: Cell::new(Window::NONE),
            misses: Cell::new(0),
            accesses: AtomicU64::new(0),
            bed: Bed::new(None),
            calls: CallStack::new(),
            stack: Cell::new([0; 2]),
            status: Cell::new(Status::Unknown),
            is_in_allocator: Cell::new(false),
            is_in_library: Cell::new(false),
            role: Cell::new((0, Role::None)),
            put_off: AtomicU64::new(0),
            state: Cell::new(null_mut()),
            errno: Cell::new(null_mut()),
        })
    };
}

#[inline(always)]
pub fn local() -> &'static Local {
    // SAFETY: the value lasts as long as its thread, and a reference cannot leave the thread as `Local` is not `Sync`.
    LOCAL.with(|local| unsafe { &*std::ptr::from_ref::<Local>(local) })
}

impl Local {
    #[inline(always)]
    pub fn count(&self) {
        self.accesses.store(self.accesses.load(Relaxed) + 1, Relaxed);
    }

    /// Gives the thread its state. It must be busy.
    pub fn install(&self, state: Box<State>) {
        // SAFETY: it only finds this thread's `errno`.
        self.errno.set(unsafe { libc::__errno_location() });
        self.stamp.set(state.thread.stamp());
        self.state.set(Box::into_raw(state));
    }

    /// Takes the state back. The thread must be busy.
    pub fn uninstall(&self) -> Option<Box<State>> {
        self.stamp.set(Stamp::NONE);
        self.window.set(Window::NONE);
        self.calls.detach();
        let state = self.state.replace(null_mut());
        // SAFETY: it came from `install`, and nothing else is using it.
        (!state.is_null()).then(|| unsafe { Box::from_raw(state) })
    }

    /// Runs `action` on the thread's state, if the thread is watched.
    #[inline(always)]
    pub fn with<R>(&self, action: impl FnOnce(&mut State) -> R) -> Option<R> {
        self.busy()?.end_with(action)
    }

    /// The same for an action that may begin or end machinery.
    #[inline(always)]
    pub fn with_machinery<R>(&self, action: impl FnOnce(&mut State) -> R) -> Option<R> {
        self.with(|state| (action(state), self.fit_window(state)).0)
    }

    /// Comes after machinery has begun or ended.
    #[inline(always)]
    pub fn fit_window(&self, state: &State) {
        self.window.set(state.thread.fit_window(self.window.get()));
    }

    /// Makes the thread busy, if it is watched.
    #[inline(always)]
    pub fn busy(&self) -> Option<Busy> {
        (self.status.get() == Status::Watched).then(|| {
            self.set_status(Status::Busy);
            Busy(self.state.get())
        })
    }

    /// The same, with the context of the hook that returns to `caller`, if that is quickly found.
    #[inline(always)]
    pub fn busy_at(&self, key: Key, caller: usize) -> Option<(Busy, ContextId)> {
        let mut busy = self.busy()?;
        let Some(context) = busy.state().cached_context(&self.calls, key, caller) else {
            // Whoever gets no context goes on to a slower way, which lets signals in as it ends.
            self.set_status(Status::Watched);
            return None;
        };
        Some((busy, context))
    }

    /// Takes up a [`Busy`] again that an earlier hook has not ended.
    ///
    /// # Safety
    /// There must be one, and nothing may be using it.
    #[inline(always)]
    pub unsafe fn still_busy(&self) -> Busy {
        Busy(self.state.get())
    }

    /// Runs `action` on the thread's state, and keeps `errno`: the program may be just about to read it.
    ///
    /// # Safety
    /// The caller must have made a watched thread busy, and not be using the state.
    #[inline(always)]
    unsafe fn resume<R>(&self, action: impl FnOnce(&mut State) -> R) -> R {
        // SAFETY: a watched thread has both, and a signal handler will not touch the state of a busy one.
        let (state, errno) = unsafe { (&mut *self.state.get(), self.errno.get().read()) };
        let result = action(state);
        self.stamp.set(state.thread.stamp());
        // SAFETY: as above.
        unsafe { self.errno.get().write(errno) };
        result
    }

    /// Runs `action` with the thread busy, whether or not it is watched. It does nothing inside the hooks.
    #[inline]
    pub fn with_any<R>(&self, action: impl FnOnce(Option<&mut State>) -> R) -> Option<R> {
        let status = self.status.get();
        if status == Status::Busy || SHADOW.is_stopped() {
            return None;
        }
        self.set_status(Status::Busy);
        let result = match self.state.get().is_null() {
            true => action(None),
            // SAFETY: a thread that has a state is watched, if hidden for now.
            false => unsafe { self.resume(|state| action(Some(state))) },
        };
        self.leave(status);
        Some(result)
    }

    /// Runs the runtime's own code with the thread busy, whatever it was before.
    #[inline(always)]
    pub fn unwatched<R>(&self, action: impl FnOnce() -> R) -> R {
        let status = self.status.get();
        self.set_status(Status::Busy);
        let result = action();
        if status != Status::Busy {
            self.leave(status);
        }
        result
    }

    /// Hides a watched thread. Returns whether [`Self::unhide`] must follow.
    #[inline]
    pub fn hide(&self) -> bool {
        let is_watched = self.status.get() == Status::Watched;
        if is_watched {
            self.set_status(Status::Hidden);
        }
        is_watched
    }

    #[inline]
    pub fn unhide(&self) {
        self.set_status(Status::Watched);
    }

    #[inline(always)]
    pub fn set_status(&self, status: Status) {
        compiler_fence(SeqCst);
        self.status.set(status);
        compiler_fence(SeqCst);
    }

    /// Ends being busy, and lets in the signals that came meanwhile.
    #[inline(always)]
    pub fn leave(&self, status: Status) {
        self.set_status(status);
        if self.put_off.load(Relaxed) != 0 {
            self.let_signals_in();
        }
    }

    #[cold]
    #[inline(never)]
    extern "C" fn let_signals_in(&self) {
        signals::change_mask(libc::SIG_UNBLOCK, self.put_off.swap(0, Relaxed));
    }
}

/// A watched thread that is inside the hooks. It is handed from a quick way of checking to a slower one.
#[must_use]
#[repr(transparent)]
pub struct Busy(*mut State);

impl Busy {
    /// The state, for what calls nothing and so cannot change `errno`.
    #[inline(always)]
    pub fn state(&mut self) -> &mut State {
        // SAFETY: a watched thread has a state, and a signal handler will not touch that of a busy one.
        unsafe { &mut *self.0 }
    }

    /// Ends being busy. Only an access that writes `may_have_ticked`.
    #[inline(always)]
    pub fn end(mut self, may_have_ticked: bool) {
        if may_have_ticked {
            local().stamp.set(self.state().thread.stamp());
        }
        local().leave(Status::Watched);
    }

    /// Runs any action on the state.
    #[inline(always)]
    pub fn run<R>(&mut self, action: impl FnOnce(&mut State) -> R) -> R {
        // SAFETY: the thread was watched, and is busy now.
        unsafe { local().resume(action) }
    }

    /// Runs one unless checking has stopped, and ends being busy.
    #[inline(always)]
    pub fn end_with<R>(mut self, action: impl FnOnce(&mut State) -> R) -> Option<R> {
        let result = if SHADOW.is_stopped() { None } else { Some(self.run(action)) };
        self.end(false);
        result
    }
}

/// The address that the hook will return to. It must be used in the hook's own body.
///
/// Stable Rust cannot ask for that, so the command puts LLVM's intrinsic in place of this function.
#[inline(always)]
pub fn caller() -> usize {
    unsafe extern "C" {
        safe fn foresee_return_address(level: c_int) -> *const u8;
    }
    foresee_return_address(0).addr()
}
